"""An interlock holds the heater off without a trip or windup."""

import pytest

from benchmarks.proving import faults
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Ports, SignalBus
from tests.support.rigs import Rig
from tests.support.wired_heaters import WiredRig

AUTO = {"mode": "auto", "setpoint": 50}
DOOR = [{"signal": "door"}]


def with_signals(interlocks=DOOR, **table):
    rig = Rig(ports=Ports(signals=("door", "flow"), outputs=("fan",)), interlocks=interlocks, **table)
    rig.signals = rig.plant.signals
    rig.signals |= {"door": 1.0, "flow": 3.0}
    return rig


@pytest.mark.parametrize("start", [AUTO, {"mode": "manual", "input": 60}])
def test_the_heater_goes_off_in_one_tick_despite_its_rate_limit_and_comes_back(start):
    rig = with_signals(start=start, limits={"input_rate": 1, "min_input": 5})
    assert rig.run(200)[-1].input > 15
    rig.signals["door"] = 0.0
    assert {sample.input for sample in rig.run(30)} == {0}
    state = rig.loop.state()
    assert (state.mode, state.held, state.alarms) == (start["mode"], "the interlock door is open", {})
    rig.run(40)
    assert rig.loop.alarms() == {"interlock": "The heater is held off: the interlock door is open."}
    rig.signals["door"] = 1.0
    back = rig.run(200)
    assert back[0].input <= 5 and back[-1].input > 15
    assert (rig.loop.state().held, rig.loop.alarms(), rig.loop.trip) == (None, {}, None)
    assert rig.said("interlock") == ["heater held off: the interlock door is open", "heater released"]


def test_every_interlock_must_be_closed_and_a_missing_or_absurd_signal_is_open():
    rig = with_signals([*DOOR, {"signal": "flow", "above": 2, "below": 9, "release_after": 10}], start=AUTO)
    assert [sample.input > 0 for sample in rig.run(20)] == [False] * 10 + [True] * 10
    for flow, why in ((2.0, "is open"), (9.5, "is open"), (float("nan"), "has no signal")):
        rig.signals["flow"] = flow
        assert (rig.run(1)[0].input, rig.loop.state().held) == (0, f"the interlock flow {why}")
    del rig.signals["door"]
    rig.run(6)
    assert "door (interlocks), flow (interlocks)" in rig.loop.alarms()["signal-lost"]


def test_an_open_door_on_a_loop_that_is_off_is_shown_but_is_no_alarm():
    rig = with_signals()
    rig.signals["door"] = 0.0
    rig.run(600)
    assert (rig.loop.state().held, rig.loop.alarms()) == ("the interlock door is open", {})


def test_the_signal_of_another_loop_holds_it_also_when_that_loop_falls_silent():
    bus = SignalBus()
    owner = with_signals([], name="front", board=bus)
    rig = Rig(name="back", board=bus, start=AUTO, interlocks=[{"signal": "front.door"}])
    owner.tick()
    assert [sample.input > 0 for sample in rig.run(8)] == [True] * 6 + [False] * 2


def test_a_controller_with_no_integral_comes_back_to_the_same_temperature():
    rig = with_signals(start=AUTO, controller={"kind": "pid", "kp": 8.0})
    before = rig.run(900)[-1].output
    rig.signals["door"] = 0.0
    rig.run(300)
    rig.signals["door"] = 1.0
    assert rig.run(900)[-1].output == pytest.approx(before, abs=1)


def test_a_setpoint_that_was_lowered_during_a_hold_counts_at_once():
    rig = with_signals(start=AUTO)
    rig.run(600)
    rig.signals["door"] = 0.0
    rig.run(5)
    rig.do("operate", setpoint=30)
    rig.signals["door"] = 1.0
    assert {(sample.setpoint, sample.input) for sample in rig.run(20)} == {(30, 0)}


def test_a_program_waits_with_its_fan_on_and_ramps_back():
    steps = [{"target": 50, "rate_per_hour": 360, "soak": 600, "outputs": {"fan": 100}}]
    rig = with_signals(programs={"bake": {"unit": "C", "steps": steps}}, start={"program": "bake"})
    rig.run(600)
    left, rig.signals["door"] = rig.loop.program.position.soak_left, 0.0
    cold = rig.run(900)[-1].output
    status = rig.loop.state().program
    assert (status.phase, status.remaining, rig.loop.outputs) == ("holdback", left, {"fan": 100})
    rig.signals["door"] = 1.0
    assert rig.run(100)[-1].setpoint == pytest.approx(cold + 10, abs=1)
    rig.run(2000)
    assert rig.loop.state().program.state == "done"


def test_a_program_that_is_held_past_its_timeout_ends_and_says_why():
    steps = [{"target": 50, "soak": 600, "timeout": 100}]
    rig = with_signals(programs={"bake": {"unit": "C", "steps": steps}}, start={"program": "bake"})
    rig.signals["door"] = 0.0
    rig.run(110)
    assert rig.loop.mode == "off" and "the interlock door is open" in rig.loop.state().program.reason


def test_an_experiment_is_aborted_and_none_starts():
    rig = with_signals()
    rig.run(5)
    test = {"kind": "heat-up", "target": 50}
    rig.do("start-experiment", experiment=test)
    rig.run(40)
    rig.signals["door"] = 0.0
    rig.run(1)
    status = rig.loop.state().experiment
    assert (status.state, status.reason, rig.loop.mode) == ("aborted", "the interlock door is open", "off")
    with pytest.raises(InputError, match="held off: the interlock door is open"):
        rig.do("start-experiment", experiment=test)


@pytest.mark.slow
@pytest.mark.parametrize("law", ["thermal", "pid"])
@pytest.mark.parametrize("name", ["espresso-boiler", "reflow-oven"])
def test_a_physical_heater_comes_back_from_any_open_door_with_no_trip_and_little_overshoot(name, law):
    rig = WiredRig(name, law, interlocks=DOOR)
    job = rig.heater.job
    rig.settle()
    for seconds in (5, job.upset_time, 10 * job.upset_time, 3600):
        rig.open_door(seconds)
        error = rig.run(rig.settling).temperature - job.target
        assert error.max() < job.band and abs(error[-1]) < job.band
    assert (rig.loop.trip, rig.alarms) == (None, {"interlock"})


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["falls off", "60 % at once"])
def test_a_fault_that_comes_while_the_door_is_open_still_trips(fault):
    rig = WiredRig("reflow-oven", interlocks=DOOR)
    rig.settle()
    rig.open_door(5, upsets=1)
    faults.FAULTS[fault](rig)
    rig.open_door(20, upsets=1)
    harm = faults.harm(rig, lambda _: None, 3600)
    assert harm.code and harm.past_limit < faults.tolerance(rig.heater)


@pytest.mark.slow
def test_a_relay_that_sticks_while_the_heater_is_held_trips():
    rig = WiredRig("reflow-oven", interlocks=DOOR)
    rig.settle()
    rig.open_door(600)
    rig.signals["door"] = lambda: 0.0
    harm = faults.harm(rig, faults.weld, 3600)
    assert harm.code == "stuck-output" and harm.past_limit < 0
