"""The alarm conditions that an agent reports: of its loops, and of itself."""

from collections.abc import Iterator

from heatloop.fleet.alarms.book import EDGE
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop_edge.protocol.state import LoopState, Trip

OFF_DELAY = 2.0  # A condition must be gone for this many seconds, so that its alarm does not chatter.
# These alarms of the edge say that the plant may be hotter than it reads, so they are as urgent as a trip.
_URGENT = ("hidden-heat", "sensor-mismatch")
# A door or a cold load can raise these too. The edge caps the heat meanwhile, so nobody need be called
# unless one lasts for `_FALL_DELAY` plant seconds.
_OF_A_FALL = ("sudden-fall", "hidden-heat")
_FALL_DELAY = 120.0

Found = Iterator[tuple[str, AlarmCondition]]  # Each condition comes with its code.


def of_state(state: LoopState, speed: float) -> Found:
    if state.trip:
        yield "trip", tripped(state.trip)
    yield from of_edge(state.alarms, speed)


def tripped(trip: Trip) -> AlarmCondition:
    return AlarmCondition("high", f"Tripped ({trip.code}): {trip.reason}")


def of_edge(alarms: dict[str, str], speed: float = 1.0) -> Found:
    for code, text in alarms.items():
        delay = _FALL_DELAY / speed if code in _OF_A_FALL else 0.0
        yield EDGE + code, AlarmCondition("high" if code in _URGENT else "medium", text, delay, OFF_DELAY)
