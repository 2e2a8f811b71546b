"""Raises an alarm for a stop that the watch never saw in a loop's state.

The loop may have been started again before its state was seen, its alarm may have stood acknowledged since an
earlier stop, or its agent may be of the first release, whose state does not say why a loop is off.
"""

import time
from datetime import UTC, datetime

from heatloop.fleet.alarms.book import EDGE, Alarms
from heatloop.fleet.alarms.conditions import ABORTS_WITH_NO_ALARM, is_echo, priority_of
from heatloop.fleet.alarms.states import Alarm, AlarmCondition
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId

_SKEW = 10.0  # An agent's clock may be this many seconds ahead of the supervisor's.
_TRIP = "trip"
_RECORDED = "the agent recorded this: "
_CODES = {kind: EDGE + code for code, kind in stops.EVENT_KINDS.items()} | {"trip": _TRIP}
# The first release records these aborts only as warnings of the program or the experiment.
_ABORTS = {"program": EDGE + stops.PROGRAM_ABORTED, "experiment": EDGE + stops.EXPERIMENT_ABORTED}


class MissedStops:
    def __init__(self, alarms: Alarms) -> None:
        self._alarms = alarms
        # For each alarm, this holds a time at which it was raised, and that of the event it was raised for.
        self._claims: dict[int, tuple[float, int]] = {}

    def note(self, loop: LoopId, event: Event) -> None:
        """Announce the stop of this event, unless an alarm has been raised for it."""
        if (code := _code_of(event)) is None or is_echo(event.text):
            return
        source = str(loop)
        # One stop may have several events, as when a restart aborts a program. A trip is a cause of its own.
        related = [each for each in _CODES.values() if (each == _TRIP) == (code == _TRIP)]
        known = filter(None, (self._alarms.get((source, each)) for each in related))
        if not any(self._tells_of(alarm, event, code) for alarm in known):
            priority = "high" if code == _TRIP else priority_of(code.removeprefix(EDGE))
            when = datetime.fromtimestamp(event.time // 10**9, UTC)
            text = f"At {when:%Y-%m-%d %H:%M:%S} UTC {_RECORDED}{event.text}"
            self._alarms.announce((source, code), AlarmCondition(priority, text), str(event.time))

    def _tells_of(self, alarm: Alarm, event: Event, code: str) -> bool:
        happened = min(event.time / 1e9, time.time())
        if alarm.raised < happened - _SKEW:
            return False
        if alarm.code != code or event.severity != "alarm" or happened < alarm.raised - _SKEW:
            return True
        raised, claimed = self._claims.get(alarm.id, (None, 0))
        if raised != alarm.raised:
            self._claims[alarm.id] = alarm.raised, event.time
            return True
        # The allowance for the clock covers one event, and not a second stop that follows it.
        return event.time <= claimed or happened <= alarm.raised


def is_from_event(alarm: Alarm) -> bool:
    return _RECORDED in alarm.text


def _code_of(event: Event) -> str | None:
    if event.severity == "alarm":
        return _CODES.get(event.kind)
    _, aborted, reason = event.text.partition(" aborted: ")
    is_unasked = aborted and not event.command and not reason.startswith(ABORTS_WITH_NO_ALARM)
    return _ABORTS.get(event.kind) if is_unasked else None
