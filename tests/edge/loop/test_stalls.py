"""Loops that wait at full output, on physical heaters."""

from dataclasses import replace

import pytest

from benchmarks.proving.rig import Rig
from heatloop.fleet.alarms.conditions import of_state
from heatloop_edge.plants import find_heater, network
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.programs import Program

HOUR = 3600
GAINS = {
    "pottery-kiln": {"kp": 5, "ti": 400},
    "hotend": {"kp": 8, "ti": 35},
    "mash-tun": {"kp": 40, "ti": 280},
    "reflow-oven": {"kp": 3, "ti": 300},
    "chiller-1": {"kp": -30, "ti": 240},
}


def tuned(name, top=None, load=1, period=None, **settings):
    """`top` is where the heater's full power levels off."""
    heater = find_heater(name)
    heater = heater.loaded(load).scaled(gain=network.steady(heater, top)[1] if top else 1)
    rig = Rig(replace(heater, period=period or heater.period), **settings)
    controller = {"kind": "pid", "period": rig.heater.period} | GAINS[name]
    rig.do(parse(commands.Tune, {"controller": controller}))
    return rig


def start(rig, *steps, **program):
    rig.do(commands.StoreProgram(name="fire", program=Program(unit="C", steps=steps, **program)))
    rig.do(commands.StartProgram(name="fire"))


def raised(rig):
    return [code for code, _ in of_state(rig.loop.state(), 1.0)]


def until_alarm(rig, seconds):
    rig.run(seconds, lambda: "out-of-reach" in rig.alarms)
    return raised(rig)


@pytest.mark.slow
@pytest.mark.parametrize("timeout", [7200, None])
def test_a_worn_kiln_says_so_soon_and_creeping_on_does_not_put_off_its_time_out(timeout):
    rig = tuned("pottery-kiln", top=1210, start=1100, max_temperature=1300)
    start(rig, {"target": 1222, "rate_per_hour": 60, "timeout": timeout}, holdback=10)
    assert until_alarm(rig, 2 * HOUR) == ["edge:out-of-reach"]
    rig.run(4.2 * HOUR - rig.now, lambda: rig.loop.program is None)
    assert raised(rig) == ["edge:program-aborted" if timeout else "edge:out-of-reach"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "top", "within", "settings"),
    [
        ("hotend", 200, 1200, {}),
        ("hotend", None, 2400, {"max_input": 25, "protection": {"heater_checks": False}}),
        ("chiller-1", 3, 2 * HOUR, {}),
    ],
)
def test_a_plain_setpoint_out_of_reach_is_one_alarm_until_a_nearer_one_is_set(name, top, within, settings):
    rig = tuned(name, top, **settings)
    rig.hold(rig.heater.job.target, 1)
    assert until_alarm(rig, within) == ["edge:out-of-reach"]
    rig.run(within / 4, lambda: raised(rig) != ["edge:out-of-reach"] and pytest.fail("the alarm chatters"))
    rig.hold((rig.plant.temperature + rig.heater.ambient) / 2, 5)
    assert "edge:out-of-reach" not in raised(rig)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [{"target": 220, "soak": 60}, {"target": 220, "until": {"above": 215}}], ids=["soak", "until"]
)
def test_a_step_that_waits_for_too_much_says_so(step):
    rig = tuned("hotend", top=200)
    start(rig, step)
    assert until_alarm(rig, 1200) == ["edge:out-of-reach"]


@pytest.mark.slow
def test_a_rolling_boil_is_no_alarm_unless_a_program_waits_for_more():
    rig = tuned("mash-tun", start=97, max_temperature=120, protection={"boiling_point": 100})
    rig.hold(105, HOUR)
    assert "out-of-reach" not in rig.alarms
    start(rig, {"target": 105, "soak": 600})
    assert until_alarm(rig, HOUR) == ["edge:out-of-reach"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "settings", "holdback"),
    [
        ("pottery-kiln", {"load": 3, "period": 10}, None),
        ("pottery-kiln", {"period": 10}, 10),
        ("mash-tun", {"top": 73, "period": 10}, None),
        ("reflow-oven", {"load": 3}, 5),
        ("hotend", {"top": 250}, None),
    ],
)
def test_a_slow_healthy_heater_raises_no_alarm(name, settings, holdback):
    rig = tuned(name, **settings)
    target = rig.heater.job.target
    if holdback:
        start(rig, {"target": target, "rate_per_hour": 9999, "soak": 60}, holdback=holdback)
    else:
        rig.hold(target, 1)
    rig.run(24 * HOUR, lambda: rig.plant.temperature > target - 1 or rig.loop.mode == "off")
    assert (rig.plant.temperature > target - 5, "out-of-reach" in rig.alarms, raised(rig)) == (
        True,
        False,
        [],
    )
