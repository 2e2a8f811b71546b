"""The table of modes is safe, and a real loop does what each of its cells says."""

import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.loop.modes import (
    AUTO,
    MANUAL,
    OFF,
    OP_TEST,
    PROGRAM,
    SP_TEST,
    STATES,
    TRANSITIONS,
    TRIPPED,
)
from heatloop_edge.protocol.state import Trip
from tests.support.rigs import PI, Rig

SOAK = {"unit": "C", "steps": [{"target": 60, "soak": 600}]}
DOUBLET = {"kind": "doublet", "centre": 40, "amplitude": 5, "hold": 100}

# How each trigger is brought about.
CAUSES = {
    "off": lambda rig: rig.do("operate", mode="off"),
    "manual": lambda rig: rig.do("operate", mode="manual", input=20),
    "auto": lambda rig: rig.do("operate", mode="auto", setpoint=50),
    "trip": lambda rig: rig.loop.latch(Trip(code="device", reason="The test says so.")),
    "reset": lambda rig: rig.do("reset-trip"),
    "start program": lambda rig: rig.do("start-program", name="soak"),
    "start output test": lambda rig: rig.do("start-experiment", experiment=DOUBLET),
    "start setpoint test": lambda rig: rig.do("start-experiment", experiment=DOUBLET | {"moves": "setpoint"}),
    "adjust": lambda rig: rig.do("operate", setpoint=55),
    "follow": lambda rig: rig.do("follow", follow=None),
    "tune": lambda rig: rig.do("tune", controller=PI | {"period": 1, "kp": 2}),
    "steer program": lambda rig: rig.do("steer-program", move="pause"),
    "end experiment": lambda rig: rig.do("end-experiment"),
}
WAY_IN = {
    OFF: "off",
    MANUAL: "manual",
    AUTO: "auto",
    PROGRAM: "start program",
    OP_TEST: "start output test",
    SP_TEST: "start setpoint test",
    TRIPPED: "trip",
}


def row(trigger):
    return dict(zip(STATES, TRANSITIONS[trigger], strict=True))


def rig_in(state):
    rig = Rig(start={"mode": "auto", "setpoint": 50}, programs={"soak": SOAK})
    rig.run(3)
    CAUSES[WAY_IN[state]](rig)
    rig.run(3)
    assert seen(rig.loop) == state
    return rig


def seen(loop):
    """The state, judged only by what the loop reports."""
    [state] = [
        each
        for each in STATES
        if each.mode == loop.mode
        and (each == TRIPPED) == bool(loop.trip)
        and (each == PROGRAM) == bool(loop.program)
        and (each in (OP_TEST, SP_TEST)) == bool(loop.experiment)
    ]
    return state


def test_off_and_a_trip_are_never_refused():
    assert {after.mode for after in row("off").values()} == {"off"}
    assert set(row("trip").values()) == {TRIPPED}


def test_only_a_reset_ends_a_trip_and_it_leaves_the_loop_off():
    ways_out = {trigger: row(trigger)[TRIPPED] for trigger in TRANSITIONS}
    assert {key: after for key, after in ways_out.items() if after not in (None, TRIPPED)} == {"reset": OFF}


def test_both_kinds_of_experiment_start_in_the_same_states():
    assert [after is None for after in TRANSITIONS["start output test"]] == [
        after is None for after in TRANSITIONS["start setpoint test"]
    ]


@pytest.mark.parametrize("state", STATES, ids=lambda state: state.name)
@pytest.mark.parametrize("trigger", TRANSITIONS)
def test_a_loop_does_what_the_table_says(trigger, state):
    rig, expected = rig_in(state), row(trigger)[state]
    before = rig.loop.state()
    if expected is None:
        with pytest.raises(InputError, match=r"tripped|is running"):
            CAUSES[trigger](rig)
        assert rig.loop.state() == before
    else:
        CAUSES[trigger](rig)
        # An experiment that is ended goes on to select the mode that it started from.
        assert seen(rig.loop) == (row("auto")[expected] if trigger == "end experiment" else expected)


@pytest.mark.parametrize("state", [MANUAL, AUTO, PROGRAM, OP_TEST, SP_TEST], ids=lambda state: state.name)
@pytest.mark.parametrize("trigger", ["off", "trip"])
def test_the_heater_output_is_zero_before_the_next_tick(trigger, state):
    rig = rig_in(state)
    before = rig.loop.snapshot()
    CAUSES[trigger](rig)
    assert before.input > 0
    assert rig.loop.snapshot().input == 0


def test_the_loop_obeys_a_changed_table(monkeypatch):
    rig = rig_in(OFF)
    monkeypatch.setitem(TRANSITIONS, "manual", (None,) * len(STATES))
    with pytest.raises(InputError):
        CAUSES["manual"](rig)
    assert rig.loop.mode == "off"


@pytest.mark.parametrize("name", ["mode", "operation", "input", "trip", "tuning", "trial", "program"])
def test_the_state_can_be_read_but_not_set_from_outside(name):
    loop = rig_in(AUTO).loop
    value = getattr(loop, name)
    with pytest.raises(AttributeError):
        setattr(loop, name, value)
