import json
import os
import pty
import select
import shutil
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from heatloop.enrolment.registry import create, enroll
from heatloop_edge.cli.main import main
from heatloop_edge.devices.drivers import gpio
from heatloop_edge.extras import MissingLibrary, require_extra
from heatloop_edge.link.defaults import LOCAL_BROKER
from tests.support.devices import opened, put_ds18b20

PROBE = "28-0316a2794aff"
VAT = ["--sensor", f"ds18b20:{PROBE}", "--heater", "gpio:17", "--max-temperature", "35"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("HEATLOOP_MQTT", raising=False)
    monkeypatch.setenv("GPIOZERO_PIN_FACTORY", "mock")


@pytest.fixture
def edge(capsys):
    def run(*words, status=0):
        result, printed = main([str(word) for word in words]), capsys.readouterr()
        assert result == status, printed.err
        return printed.out + printed.err

    return run


@pytest.fixture
def machine(tmp_path):
    """The root of a Pi 5 with a sensor of each kind, a board, and a port that nothing may open."""
    root = tmp_path / "machine"
    put_ds18b20(root / "sys", 21.5)
    (root / "sys/bus/w1/devices/w1_bus_master1").mkdir()
    thermocouple = {"name": "maxim_thermocouple", "in_temp_raw": 100, "in_temp_scale": 250}
    chips = [
        thermocouple | {"in_temp_ambient_raw": 400, "in_temp_ambient_scale": 62.5},
        thermocouple,
        {"name": "ads1015", "in_voltage0_raw": 750, "in_voltage0_scale": 1, "in_voltage0-voltage1_raw": 0},
    ]
    for number, files in enumerate(chips):
        (folder := root / f"sys/bus/iio/devices/iio:device{number}").mkdir(parents=True)
        for name, content in files.items():
            (folder / name).write_text(f"{content}\n")
    plug(root, "ttyACM0", "usb-Arduino_Uno_7563-if00", "platform-xhci-hcd.0-usb-0:1:1.0")
    for name in ("spidev0.1", "spidev10.0"):
        os.mkfifo(root / "dev" / name)
    return root


def plug(root, name, by_id, by_path):
    """As udev does it. The port is a FIFO, so whatever opened it would hang."""
    for folder, link in (("by-id", by_id), ("by-path", by_path)):
        (path := root / "dev/serial" / folder / link).parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        path.symlink_to(f"../../{name}")
    os.mkfifo(root / "dev" / name)


def written(path="edge.toml"):
    return tomllib.loads(Path(path).read_text())


def test_with_no_terminal_and_no_flags_it_writes_a_simulated_heater(edge, machine):
    assert "heatloop autotune local/pi/heater --target 220" in edge("init", "--root", machine)
    config = written()
    assert (config["mqtt"], config["loops"]["heater"]["device"]["kind"]) == (
        {"url": LOCAL_BROKER},
        "simulated",
    )
    assert "start" not in config["loops"]["heater"] and "# Above this" in Path("edge.toml").read_text()
    assert json.loads(edge("check", "--config", "edge.toml", "--json"))["ok"]


def test_each_sensor_that_it_lists_makes_a_config_that_check_accepts(edge, machine):
    listing = edge("init", "--list", "--root", machine).splitlines()
    titles, flags = listing[::2], [line.split(" ", 3)[3].strip("'") for line in listing[1::2]]
    assert [title.rpartition(": ")[2] for title in titles[:4]] == ["21.5 °C", "25.0 °C", "25.0 °C", "0.750 V"]
    port = f"{machine}/dev/serial/by-id/usb-Arduino_Uno_7563-if00"
    assert flags[4:] == ["max31865:0.1", f"KIND:{port}"], "a Pi 5's spidev10.0 is its bootloader's memory"
    assert not Path("edge.toml").exists()
    flags[3] += ",scale=100,offset=-50"
    for number, flag in enumerate(flags[:4]):
        rest = ["--heater", f"gpio:{20 + number}", "--max-temperature", "60", "--loop", f"zone{number}"]
        edge("init", "--sensor", flag, *rest, *(["--add"] if number else []))
    loops = json.loads(edge("check", "--config", "edge.toml", "--json"))["loops"].values()
    assert [loop["temperature"] for loop in loops] == pytest.approx([21.5, 25, 25, 25], abs=0.05)
    names = [loop["sensor"].get("name") for loop in written()["loops"].values()]
    assert names == [None, "max31855", "max6675", "ads1015"]


def test_a_chip_that_may_only_be_the_overlays_default_keeps_its_warning(edge, machine):
    shutil.rmtree(machine / "sys/bus/iio/devices/iio:device0")
    flag = edge("init", "--list", "--root", machine).splitlines()[3].split()[1]
    edge("init", *VAT, "--sensor", flag)
    assert "as which a MAX31855 reads half" in edge("check", "--config", "edge.toml")


def test_a_port_gets_a_name_that_lasts_and_twins_are_named_by_their_sockets(edge, machine):
    def port_for(name):
        flags = ["--sensor", f"tclab:{machine}/dev/{name}", "--max-temperature", "80", "--force"]
        edge("init", "--root", machine, *flags)
        return Path(written()["loops"]["heater"]["device"]["port"]).relative_to(machine / "dev/serial")

    assert port_for("ttyACM0") == Path("by-id/usb-Arduino_Uno_7563-if00")
    for number in (0, 1):
        plug(machine, f"ttyUSB{number}", "usb-1a86_USB_Serial-if00-port0", f"usb-0:{number}:1.0-port0")
    assert [port_for(f"ttyUSB{number}") for number in (0, 1)] == [
        Path(f"by-path/usb-0:{number}:1.0-port0") for number in (0, 1)
    ]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (VAT[:4], "give --max-temperature"),
        (VAT[:2] + VAT[4:], "give --heater"),
        (VAT[2:], "simulated device cannot be wired to a real one"),
        ([*VAT, "--heater", "gpio:4"], "while the Pi boots"),
        ([*VAT, "--heater", "gpio:17,active_lwo=true"], "active_lwo: unknown"),
        ([*VAT, "--heater", "gpio:17,pin.x=1"], "both as a value and as a table"),
        ([*VAT, "--heater", "gpio:40"], "GPIO 0 to 27. If 40 is a physical pin"),
        ([*VAT, "--max-temperature", "125"], "a DS18B20 reads at most 125 °C"),
        ([*VAT, "--sensor", "iio:max6675", "--max-temperature", "1200"], "at most 1023.75 °C"),
        ([*VAT, "--sensor", "max31865:0.0,wires=3", "--max-temperature", "900"], "at most 850 °C"),
        ([*VAT, "--max-temperature", "nan"], "not a number"),
        ([*VAT, "--max-temperature", "-80"], "must be below max_temperature"),
        ([*VAT, "--sensor", "iio:ads1115,channel=voltage0"], "needs its scale"),
        ([*VAT, "--sensor", "ds18b21"], "ds18b20"),
        ([*VAT, "--sensor", ""], "--sensor"),
        (["--sensor", "simulated:toaster"], "unknown plant"),
        (["--period", "0"], "period"),
        (["--site", 'a"\nb'], "letters"),
        (["--mqtt", "mqtt://ada:s3cret@broker"], "not in the URL"),
        (["--add"], "cannot read edge.toml"),
    ],
)
def test_a_wrong_or_missing_answer_gets_one_error_and_no_file(edge, flags, cause):
    error = edge("init", *flags, status=2)
    assert cause in error and error.count("\n") == 1 and "s3cret" not in error
    assert list(Path().iterdir()) == []


def test_a_file_is_replaced_only_when_asked_and_a_copy_stays(edge):
    edge("init", "--site", "works", "--mqtt", "none")
    path = Path("edge.toml")
    path.chmod(0o600)
    first = path.read_text()
    assert "--force" in edge("init", *VAT, status=2)
    assert "has a loop heater already" in edge("init", "--add", status=2)
    assert "speed is for simulations" in edge("init", "--add", "--loop", "vat", *VAT, status=2)
    assert path.read_text() == first
    edge("init", "--force", *VAT)
    assert written().keys() == {"site", "agent", "state_dir", "loops"} and written()["site"] == "works"
    path.write_text("not TOML")
    assert "--force replaces it" in edge("init", status=2)
    edge("init", "--force")
    copies = sorted(Path().glob("*.bak"))
    assert [copy.read_text() for copy in copies] == [first, "not TOML"]
    assert {stat.S_IMODE(each.stat().st_mode) for each in (path, *copies)} == {0o600}


def test_it_completes_the_file_of_an_enrolled_agent(edge):
    create(Path("broker"), ["localhost"], 8883)
    enroll(Path("broker"), "plant1/pi-07", Path("pi"))
    before = written("pi/edge.toml")
    assert "another agent" in edge("init", "--config", "pi/edge.toml", "--agent", "pi-08", *VAT, status=2)
    assert "plant1/pi-07/vat" in edge("init", "--config", "pi/edge.toml", "--loop", "vat", *VAT)
    after = written("pi/edge.toml")
    assert (list(before.pop("loops")), list(after.pop("loops")), after) == (["trial"], ["vat"], before)
    edge("check", "--config", "pi/edge.toml", "--no-probe")


def test_a_missing_extra_is_named_and_the_file_is_still_written(edge, monkeypatch):
    monkeypatch.setitem(sys.modules, "gpiozero", None)
    assert "[pi]" in edge("init", *VAT)
    assert written()["loops"]["heater"]["actuator"] == {"kind": "gpio", "pin": 17}


def test_a_boot_line_that_would_switch_the_heater_on_is_warned_of(tmp_path, monkeypatch):
    monkeypatch.setattr(gpio, "_BOOT_CONFIG", tmp_path / "config.txt")
    for lines, count in [("gpio=24=op,dh\ngpio=24=op,dl\n", 0), ("#gpio=24=op,dl\ngpio=24=op,dh\n", 1)]:
        (tmp_path / "config.txt").write_text(lines)
        with opened(
            sensor={"kind": "simulated", "plant": "oven"}, actuator={"kind": "gpio", "pin": 24}
        ) as pin:
            assert ["gpio=24=op,dl" in warning for warning in pin.warnings] == [True] * count


def converse(machine, *dialogue):
    """Run init on a pseudo-terminal. Wait for each question, answer it, and return the exit status."""
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "heatloop_edge", "init", "--root", machine]
    process = subprocess.Popen(command, stdin=theirs, stdout=theirs, stderr=theirs)
    try:
        for question, answer in dialogue:
            shown = b""
            while not (question.encode() in shown and shown.endswith(b": ")):
                assert select.select([ours], [], [], 60)[0], f"no {question!r} in {shown.decode()}"
                shown += os.read(ours, 4096)
            os.write(ours, answer.encode() + b"\n" * (answer != "\x04"))
        return process.wait(60)
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)


@pytest.mark.slow
def test_in_a_terminal_it_asks_and_asks_again_after_a_wrong_answer(machine, edge):
    status = converse(
        machine,
        (f"1. 1-Wire thermometer {PROBE}: 21.5 °C", "9"),
        ("Answer with 1 to 7", "1"),
        ("What switches the heater?", "17"),
        ("on while that pin is", "low"),
        ("can be low while the Pi boots", "17"),
        ("on while that pin is", "h"),
        ("highest temperature", ""),
        ("no default", "hot"),
        ("not a number", "35.5"),
        ("loop's name [heater]", "vat"),
        ("site's name", ""),
        ("machine's name", "cellar"),
        ("The broker", "none"),
    )
    config = written()
    assert (status, config["agent"], "mqtt" in config) == (0, "cellar", False)
    assert config["loops"]["vat"]["limits"] == {"max_temperature": 35.5}
    assert "vat: ok, 21.50 °C" in edge("check", "--config", "edge.toml")

    modbus = [("Its number", "6"), ("What is on that port?", "modbus"), ("unit", "3"), ("Baud", "")]
    modbus += [("register", "0"), ("table", ""), ("each count", "0.1"), ("What switches", "coil")]
    modbus += [("The coil", "2"), ("highest", "180"), ("loop's name", "dryer")]
    assert converse(machine, ("exists", "add"), *modbus) == 0
    assert written()["loops"]["vat"] == config["loops"]["vat"]
    dryer = written()["loops"]["dryer"]
    assert (dryer["sensor"]["read"]["scale"], dryer["actuator"]["coil"]) == (0.1, {"address": 2})
    edge("check", "--config", "edge.toml", "--no-probe")

    before = Path("edge.toml").read_text()
    assert converse(machine, ("exists", "replace"), ("Its number", "5"), ("pt100/pt1000", "\x04")) == 1
    assert Path("edge.toml").read_text() == before


def test_a_loop_that_it_replaces_is_named_for_the_supervisor_to_forget(edge):
    create(Path("broker"), ["localhost"], 8883)
    enroll(Path("broker"), "plant1/pi-07", Path())
    assert "  heatloop forget plant1/pi-07/trial\n" in edge("init", *VAT)
    assert "forget" not in edge("init", "--force", *VAT)
    assert "heatloop forget plant1/pi-07/heater" in edge("init", "--force", "--loop", "vat", *VAT)


def test_on_a_pi_the_remedy_for_mpc_is_the_script(tmp_path, monkeypatch):
    (tmp_path / "installed").touch()
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    with pytest.raises(MissingLibrary, match="setup-pi --mpc"):
        require_extra("mpc", "no_such_solver")
