"""Second sensors, interlocks and the heater current, from edge.toml to the simulated device."""

import pytest
import tomli_w

from heatloop_edge.agent.config import assemble, load_config
from heatloop_edge.cli.main import main
from heatloop_edge.errors import InputError
from tests.support.agents import simulated_loop

DEVICE = {
    "kind": "simulated",
    "plant": "lab-heater",
    "switches": {"door": 1},
    "probes": {"spare": 2},
    "amps": 4,
}
INPUTS = {
    "interlocks": [{"signal": "door"}],
    "second_sensor": {"signal": "spare", "fallback": True},
    "heater_current": {"signal": "current", "rated": 4, "reads": "mean", "lag": 0},
}


def write(folder, **table):
    loops = {"oven": simulated_loop(**{"device": DEVICE} | table), "other": simulated_loop()}
    path = folder / "edge.toml"
    path.write_text(tomli_w.dumps({"site": "a", "agent": "b", "state_dir": "state", "loops": loops}))
    return path


@pytest.mark.parametrize(
    ("change", "found"),
    [
        ({"gain": 1}, set()),
        ({"signals": {"door": 0}}, {"interlock"}),
        ({"lost": ["current"]}, {"signal-lost"}),
        ({"signals": {"spare": -15}}, {"sensor-mismatch"}),
        ({"fault": "sensor-error"}, {"fallback-sensor", "reading-skipped"}),
        ({"gain": 0.67}, {"low-current"}),
        ({"fault": "heater-dead"}, {"no-current"}),
        ({"fault": "heater-stuck"}, {"stuck-output"}),
    ],
)
def test_each_can_be_tried_on_a_simulated_plant(tmp_path, change, found):
    device = DEVICE | {"changes": [{"at": 300, **change}]}
    table = {"start": {"mode": "auto", "setpoint": 45}, "limits": {"max_temperature": 90, "max_input": 80}}
    loop, device = assemble(load_config(write(tmp_path, device=device, **table, **INPUTS)))[0]
    device.open()
    for now in range(370):
        device.write(loop.tick(now, device.read(now)).input, {})
    assert ({loop.trip.code} if loop.trip else set(loop.alarms())) == found


def test_the_relay_and_the_full_output_come_from_the_device(tmp_path):
    coil = {"kind": "modbus", "host": "127.0.0.1", "coil": {"address": 0, "cycle": 30, "min_on": 5}}
    path = write(
        tmp_path, device=None, sensor=DEVICE, actuator=coil, limits={"max_temperature": 90, "max_input": 50}
    )
    ports = assemble(load_config(path))[0][0].ports
    assert (ports.relay, ports.full_input) == ((30, 5, 0), 100)


@pytest.mark.parametrize(
    ("table", "error"),
    [
        (
            {"interlocks": [{"signal": "door"}, {"signal": "lid"}]},
            "oven.interlocks.1: there is no signal 'lid'",
        ),
        ({"second_sensor": {"signal": "other.spare"}}, "oven.second_sensor: there is no signal"),
        ({"second_sensor": {"signal": "oven.output"}}, "oven.output is of this loop"),
        ({"load_sensors": [{"signal": "other.setpoint", "max_temperature": 9}]}, "is not a measurement"),
        ({"heater_current": {"signal": "amp", "rated": 1}}, "oven.heater_current: there is no signal"),
        ({"heater_current": {"signal": "current", "rated": 1, "reads": "mean"}}, "needs its time constant"),
        (
            {"second_sensor": {"signal": "door"}, "interlocks": [{"signal": "door"}]},
            "and a switch",
        ),
        ({"interlocks": [{"signal": "door", "above": 2, "below": 1}]}, "can never close"),
    ],
)
def test_a_wrong_setting_is_one_error_at_the_start_and_in_check(tmp_path, capsys, table, error):
    path = write(tmp_path, **table)
    with pytest.raises(InputError, match=error):
        assemble(load_config(path))
    assert main(["check", "--config", str(path)]) == 2
    assert error in capsys.readouterr().err
