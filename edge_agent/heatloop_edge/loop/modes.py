"""The states of a loop, and what may follow each.

An operator sees three modes: off, manual and auto. A state is a mode together with the reason why the loop
is in it. A loop changes its state only through `next_state`, and its mode is always that of its state.

A trial of a new tuning is not a state, because it carries on through changes of mode.
"""

from typing import Literal, NamedTuple

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.state import Mode, Trip


class State(NamedTuple):
    name: str
    mode: Mode


OFF = State("off", "off")
MANUAL = State("manual", "manual")
AUTO = State("auto", "auto")
PROGRAM = State("program", "auto")  # A program of ramps and soaks moves the setpoint.
OP_TEST = State("output test", "manual")  # An experiment moves the heater output, in open loop.
SP_TEST = State("setpoint test", "auto")  # An experiment moves the setpoint, in closed loop.
TRIPPED = State("tripped", "off")

Trigger = Literal[
    "off",
    "manual",
    "auto",
    "trip",
    "reset",
    "start program",
    "start output test",
    "start setpoint test",
    "adjust",
    "follow",
    "tune",
    "steer program",
    "end experiment",
]

# A cell holds the state that follows when the trigger of its row occurs in the state of its column.
# None means that the trigger is refused.
# fmt: off
STATES =                   (OFF,     MANUAL,  AUTO,    PROGRAM, OP_TEST, SP_TEST, TRIPPED)
TRANSITIONS: dict[Trigger, tuple[State | None, ...]] = {
    # A mode is selected by a command, or by the loop itself when a program or an experiment ends.
    "off":                 (OFF,     OFF,     OFF,     OFF,     OFF,     OFF,     TRIPPED),
    "manual":              (MANUAL,  MANUAL,  MANUAL,  MANUAL,  MANUAL,  MANUAL,  None),
    "auto":                (AUTO,    AUTO,    AUTO,    AUTO,    AUTO,    AUTO,    None),
    "trip":                (TRIPPED, TRIPPED, TRIPPED, TRIPPED, TRIPPED, TRIPPED, TRIPPED),
    "reset":               (None,    None,    None,    None,    None,    None,    OFF),
    "start program":       (PROGRAM, PROGRAM, PROGRAM, None,    None,    None,    None),
    "start output test":   (OP_TEST, OP_TEST, OP_TEST, None,    None,    None,    None),
    "start setpoint test": (SP_TEST, SP_TEST, SP_TEST, None,    None,    None,    None),
    # These commands select no mode. "adjust" sets the setpoint or the manual output. Where one of them ends
    # a program, an experiment or control itself, the loop then selects its next mode by a row above.
    "adjust":              (OFF,     MANUAL,  AUTO,    None,    None,    None,    TRIPPED),
    "follow":              (OFF,     MANUAL,  AUTO,    None,    None,    None,    TRIPPED),
    "tune":                (OFF,     MANUAL,  AUTO,    PROGRAM, None,    None,    TRIPPED),
    "steer program":       (None,    None,    None,    PROGRAM, None,    None,    None),
    "end experiment":      (None,    None,    None,    None,    OP_TEST, SP_TEST, None),
}
# fmt: on

# These triggers act on something that only some states have, so their refusal says what is missing.
_MISSING: dict[Trigger, str] = {
    "reset": "the loop is not tripped",
    "steer program": "no program is running",
    "end experiment": "no experiment is running",
}


def next_state(state: State, trigger: Trigger, trip: Trip | None = None) -> State:
    """Return the state that follows, or raise an InputError that says why the trigger is refused.

    `trip` is the latched trip, which the refusal quotes.
    """
    following = TRANSITIONS[trigger][STATES.index(state)]
    if following is not None:
        return following
    if trigger in _MISSING:
        raise InputError(_MISSING[trigger])
    if trip:
        raise InputError(f"the loop is tripped and needs a reset: {trip.reason}")
    raise InputError(f"{'a program' if state is PROGRAM else 'an experiment'} is running: stop it first")


class Operation(NamedTuple):
    """A mode, with the setpoint in °C and the manual heater output in the device's unit."""

    mode: Mode = "off"
    setpoint: float | None = None
    input: float = 0.0
