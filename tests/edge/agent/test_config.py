import pytest

from heatloop_edge.agent.config import assemble, load_config
from heatloop_edge.cli.main import main

LEAST = """
site = "plant1"
agent = "pi-07"
state_dir = "state"

[mqtt]
url = "mqtt://127.0.0.1:1883"

[loops.oven]
period = 0.5
device = { kind = "simulated", plant = "kettle" }
limits = { max_temperature = 90 }
start = { mode = "auto", setpoint = 50 }
controller = { kind = "pid", kp = 4.0, ti = 120, td = 0 }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_least_config(tmp_path, encoding):
    (tmp_path / "edge.toml").write_text(LEAST, encoding, newline="\r\n")
    config = load_config(tmp_path / "edge.toml")
    [(loop, _)] = assemble(config)
    assert config.state_dir == tmp_path / "state"
    assert (loop.mode, loop.tuning.controller.period, loop.limits.max_input) == ("auto", 0.5, 700)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("period", "peroid", "loops.oven.peroid: unknown setting"),
        ("td = 0", "kd = 0", "loops.oven.controller.kd: unknown setting"),
        ("kp = 4.0", "kp = nan", "loops.oven.controller.kp: Input should be a finite number"),
        ("kp = 4.0", "kp = true", "loops.oven.controller: kp cannot be true"),
        ("td = 0", "period = 12.5", "loops.oven.controller: the controller is for a period of 12.5 s"),
        ("period = 0.5", "period = 0", "loops.oven.period: "),
        ("max_temperature = 90", "", "loops.oven.limits.max_temperature: required"),
        ("= 90", "= 90, max_input = 900", "within the device's 0 to 700 W"),
        ("setpoint = 50", "setpoint = 95", "loops.oven.start: the setpoint 95 °C is not below"),
        (", setpoint = 50", "", "loops.oven.start: auto needs a setpoint"),
        ('"kettle"', '"toaster"', "loops.oven.device: unknown plant 'toaster'"),
        ('"pi-07"', '"pi/#"', "agent: "),
        ("mqtt://", "tcp://", "mqtt.url: "),
        ("[mqtt]", "[mqtt", "line 6"),
        ('"state"', '"edge.toml"', "is not a folder"),
        ('"plant1"', "[" * 5000, "nested too deeply"),
    ],
    ids=lambda text: text[:20],
)
def test_a_wrong_setting_is_named_and_nothing_runs(tmp_path, capsys, old, new, message):
    (tmp_path / "edge.toml").write_text(LEAST.replace(old, new))
    assert main(["run", "--config", str(tmp_path / "edge.toml")]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


def test_a_real_heater_cannot_be_accelerated(tmp_path, capsys):
    real = LEAST.replace('"simulated", plant = "kettle"', f'"tclab", port = "{tmp_path}/ttyACM0"')
    (tmp_path / "edge.toml").write_text("speed = 10\n" + real)
    assert main(["run", "--config", str(tmp_path / "edge.toml")]) == 2
    assert "speed is for simulations" in capsys.readouterr().err
