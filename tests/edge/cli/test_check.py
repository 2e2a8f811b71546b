import json

import pytest

from heatloop_edge.cli.main import main
from tests.support.devices import put_ds18b20
from tests.support.tclab_emulator import TclabEmulator

AGENT = 'site = "plant1"\nagent = "pi-07"\nstate_dir = "state"\n[mqtt]\nurl = "mqtt://127.0.0.1:1883"\n'
LOOP = """[loops.{}]
period = 0.5
device = {{ {} }}
limits = {{ max_temperature = 90 }}
start = {{ mode = "auto", setpoint = 50 }}
controller = {{ kind = "pid", kp = 4.0, ti = 120, td = 0 }}
"""
OVEN = 'kind = "simulated", plant = "oven", noise = 0'


@pytest.fixture
def check(tmp_path, capsys):
    def run(*flags, **devices):
        config = tmp_path / "edge.toml"
        config.write_text(AGENT + "".join(LOOP.format(*loop) for loop in devices.items()))
        return main(["check", "--config", str(config), *flags]), *capsys.readouterr()

    return run


def test_probes_both_channels_without_heating(check, tmp_path):
    with TclabEmulator(boot=0) as board:
        lab = f'kind = "tclab", port = "{board.port}", timeout = 10, open_timeout = 30'
        status, out, _ = check("--json", left=lab, right=f"{lab}, channel = 2")
    loops = json.loads(out)["loops"]
    assert status == 0
    assert [loops[name]["temperature"] for name in ("left", "right")] == pytest.approx([21, 21], abs=0.5)
    assert {command for command in board.commands if command[0] == "Q"} == {"Q1 0.000", "Q2 0.000"}
    assert not (tmp_path / "state").exists()


def test_reports_every_loop_and_fails_if_one_does(check, tmp_path):
    status, out, err = check(
        gone=f'kind = "tclab", port = "{tmp_path}/gone"', hot=f"{OVEN}, initial = 95", fine=OVEN
    )
    assert status == 1
    assert f"gone: cannot open {tmp_path}/gone" in err
    assert "95 °C is outside its limits" in out
    assert "fine: ok, 32.54 °C, valve 100" in out


def test_a_ds18b20_that_stays_at_85_fails(tmp_path, capsys):
    put_ds18b20(tmp_path, 85)
    sensor = f'sensor = {{ kind = "ds18b20", root = "{tmp_path}", timeout = 10 }}\nactuator = {{ {OVEN} }}'
    config = tmp_path / "edge.toml"
    config.write_text(AGENT + LOOP.format("oven", "").replace("device = {  }", sensor))
    assert main(["check", "--config", str(config)]) == 1
    assert "keeps giving 85 °C" in capsys.readouterr().err


def test_names_a_missing_overlay_a_signal_s_fault_and_a_driver_s_doubt(tmp_path, capsys):
    put_ds18b20(tmp_path, 20, crc="NO")
    chip = tmp_path / "bus/iio/devices/iio:device0"
    chip.mkdir(parents=True)
    for name, text in {"name": "maxim_thermocouple", "in_temp_raw": "100", "in_temp_scale": "250"}.items():
        (chip / name).write_text(text)
    sysfs = f'root = "{tmp_path}", timeout = 10'
    loops = [
        LOOP.format(loop, OVEN) + f"signals.wall = {{ {sysfs}, {sensor} }}\n"
        for loop, sensor in [
            ("kiln", 'kind = "iio", name = "max31855"'),
            ("oven", 'kind = "iio", name = "maxim_thermocouple"'),
            ("vat", 'kind = "ds18b20"'),
        ]
    ]
    config = tmp_path / "edge.toml"
    config.write_text(AGENT + "".join(loops))
    assert main(["check", "--config", str(config), "--json"]) == 1
    found = json.loads(capsys.readouterr().out)["loops"]
    assert "dtoverlay=maxtherm,max31855" in found["kiln"]["problems"][0]
    assert found["oven"]["ok"] and "set up as a MAX6675" in found["oven"]["warnings"][0]
    assert found["vat"]["problems"] == [
        "no value for the signal wall: DS18B20 28-0316a2794aff failed its CRC"
    ]


def test_no_probe_only_validates(check, tmp_path):
    lab = f'kind = "tclab", port = "{tmp_path}/gone"'
    assert check("--no-probe", oven=lab)[0] == 0
    status, _, err = check("--no-probe", oven=lab, twin=lab)
    assert status == 2 and "both claim heater 1" in err
    status, _, err = check("--no-probe", oven=f"{lab}, chanel = 2")
    assert status == 2 and "loops.oven.device.chanel: unknown setting" in err


def test_finds_what_is_wrong_only_beside_the_device(tmp_path, capsys):
    config = tmp_path / "edge.toml"
    config.write_text(AGENT + LOOP.format("oven", OVEN).replace("= 90", "= 90, max_input = 150"))
    assert main(["check", "--config", str(config), "--no-probe"]) == 2
    assert "loops.oven.limits" in capsys.readouterr().err


def test_names_every_unknown_key_at_once(tmp_path, capsys):
    config = tmp_path / "edge.toml"
    loops = (
        LOOP.format("oven", OVEN) + "perod = 1\n" + LOOP.format("kiln", f"{OVEN}, sede = 1") + "limit = 1\n"
    )
    for head, keys in [("", []), ("sped = 2\n", ["sped"])]:
        config.write_text(head + AGENT + loops + LOOP.format("sound", OVEN))
        assert main(["check", "--config", str(config), "--no-probe"]) == 2
        err = capsys.readouterr().err
        for key in ["loops.oven.perod", "loops.kiln.device.sede", "loops.kiln.limit", *keys]:
            assert err.count(f"{key}: unknown setting") == 1
