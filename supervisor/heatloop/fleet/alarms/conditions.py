"""The alarm conditions that an agent reports: of its loops, and of itself.

An agent reports every symptom that it sees. One cause is to raise one alarm, so a symptom gives way here to
the alarm that explains it.
"""

import re
from collections.abc import Iterator, Mapping

from heatloop.fleet.alarms.book import EDGE
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop.fleet.monitoring.scales import is_experimenting
from heatloop.fleet.policies import Priority
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.state import LoopState, Trip
from heatloop_edge.safety.thresholds import SKIP_ALARM_TIME, STALE_PERIODS

OFF_DELAY = 2.0  # A condition must be gone for this many seconds, so that its alarm does not chatter.
# These alarms of the edge are as urgent as a trip.
_URGENT = (
    # The plant may be hotter than it reads.
    *("hidden-heat", "sensor-mismatch"),
    # A heater has stopped that was meant to run.
    *(stops.PROGRAM_ABORTED, stops.STAYS_OFF, stops.SUPERVISOR_LOST),
)
# A door or a cold load can raise these too. The edge caps the heat meanwhile, so nobody need be called
# unless one lasts for `_FALL_DELAY` plant seconds.
_OF_A_FALL = ("sudden-fall", "hidden-heat")
_FALL_DELAY = 120.0
# These come with a gap in the readings, which ends in a trip if it lasts. They wait for that trip for
# `_GAP_DELAY` plant seconds, which is six times the usual `sensor_timeout`.
_OF_A_GAP = ("device", "reading-skipped", "signal-lost")
_GAP_DELAY = 30.0

_OF_NO_READINGS = {*_OF_A_GAP, "fallback-sensor", "interlock", "controller"}
# These are about how the plant answers its heater, which a trip of any kind has switched off.
_OF_HEATING = {*_OF_A_FALL, "weak-response", stops.OUT_OF_REACH, "low-current", "sensor-mismatch"}
_EXPLAINED_BY_ANY_TRIP = {*_OF_HEATING, "reading-skipped"}
_TRIPS_OF_NO_READINGS = ("sensor-fault", "device", "hung")
# Each alarm of the edge here explains the others that are listed for it.
_EXPLAINS: Mapping[str, set[str]] = {
    "fallback-sensor": {"reading-skipped", "device"},
    # It quotes the device's fault, and unlike `device` it lasts through a fault that comes and goes.
    "reading-skipped": {"device"},
    "device": {"signal-lost", "interlock", "controller"},
    "signal-lost": {"interlock"},
    "low-current": {"weak-response", stops.OUT_OF_REACH},
    "hidden-heat": {"sudden-fall", "weak-response", stops.OUT_OF_REACH},
    "sensor-mismatch": {*_OF_A_FALL, "weak-response", stops.OUT_OF_REACH},
    stops.OUT_OF_REACH: {"weak-response"},
    stops.STAYS_OFF: {stops.SETTING_DROPPED},
    "state-disk": {"spool-disk"},
}
# An agent of the first release gives these reasons for an abort by an operator, or by a trip.
ABORTS_WITH_NO_ALARM = ("stopped by ", "the mode was set", "the loop was switched off", "the loop tripped")
_OF_A_ZONES_TRIP = re.compile(r"its zone [\w-]+ tripped", re.IGNORECASE)

Found = Iterator[tuple[str, AlarmCondition]]  # Each condition comes with its code.


def of_state(state: LoopState, speed: float) -> Found:
    alarms, gap_delay = state.alarms, max(_GAP_DELAY, (STALE_PERIODS + 1) * state.period)
    if stops.STOP_ALARMS not in state.features:
        # Such an agent goes on reporting a skipped reading after its trip has been reset.
        alarms, gap_delay = _stops_of_an_old_agent(state) | alarms, gap_delay + SKIP_ALARM_TIME
    elif state.mode == "auto" and state.controller and not state.controller.action().is_proportional:
        # Such a loop goes to full output, where `out-of-reach` can tell a stall from a slow heater.
        alarms = {code: text for code, text in alarms.items() if code != "weak-response"}
    if is_experimenting(state):
        # A test drives the heater as it likes, and aborts with an alarm if the plant does not follow.
        alarms = {code: text for code, text in alarms.items() if code != "weak-response"}
    if state.trip:
        yield "trip", tripped(state.trip)
        has_no_readings = state.trip.code in _TRIPS_OF_NO_READINGS
        explained = _EXPLAINED_BY_ANY_TRIP | (_OF_NO_READINGS if has_no_readings else set())
        alarms = {code: text for code, text in alarms.items() if code not in explained}
    yield from of_edge(alarms, speed, gap_delay)


def has_stopped(state: LoopState) -> bool:
    """Say whether a loop is off, with a high alarm that says why."""
    return state.mode == "off" and any(each.priority == "high" for _, each in of_state(state, 1.0))


def is_echo(text: str) -> bool:
    """Say whether a machine's trip or abort, by its text, only follows from the trip of one of its zones."""
    return _OF_A_ZONES_TRIP.search(text) is not None


def tripped(trip: Trip) -> AlarmCondition:
    return AlarmCondition("high", f"Tripped ({trip.code}): {trip.reason}")


def of_edge(alarms: Mapping[str, str], speed: float = 1.0, gap_delay: float = _GAP_DELAY) -> Found:
    explained = {symptom for code in alarms for symptom in _EXPLAINS.get(code, ())}
    for code, text in alarms.items():
        if code not in explained:
            delay = _FALL_DELAY if code in _OF_A_FALL else gap_delay if code in _OF_A_GAP else 0.0
            yield EDGE + code, AlarmCondition(priority_of(code), text, delay / speed, OFF_DELAY)


def priority_of(code: str) -> Priority:
    return "high" if code in _URGENT else "medium"


def _stops_of_an_old_agent(state: LoopState) -> dict[str, str]:
    """Work out the alarms from the status of the last program.

    The state does not tell whether anyone has acted on an abort, so its alarm lasts until the next program.
    """
    status = state.program
    if status and status.state == "aborted" and not status.reason.startswith(ABORTS_WITH_NO_ALARM):
        return {stops.PROGRAM_ABORTED: stops.aborted_text(status.name, status.step, status.reason)}
    if status and status.state == "paused" and not status.remaining:
        program = state.programs.get(status.name)
        # The running copy may have been replaced or deleted since, and then the pause may be the step's.
        if (
            program is None
            or not 0 < status.step <= len(program.steps)
            or program.steps[status.step - 1].pause
        ):
            return {stops.PROGRAM_WAITS: stops.waiting_text(status.name, status.step)}
    return {}
