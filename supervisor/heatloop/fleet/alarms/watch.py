"""Looks over the fleet for what is wrong now, and tells the alarms."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping

from heatloop.fleet.alarms.book import EDGE, Alarms
from heatloop.fleet.alarms.conditions import (
    OFF_DELAY,
    Found,
    has_stopped,
    is_echo,
    of_edge,
    of_state,
    tripped,
)
from heatloop.fleet.alarms.machines import as_led, drop_echoes
from heatloop.fleet.alarms.missed_stops import is_from_event
from heatloop.fleet.alarms.states import SUPERVISOR, AlarmCondition, Key, urgency
from heatloop.fleet.alarms.temperatures import CODES, DEVIATION, LOW, TemperatureWatch
from heatloop.fleet.alarms.webhook import Webhook
from heatloop.fleet.database import StorageError
from heatloop.fleet.link import Fleet, LiveAgent, LiveLoop
from heatloop.fleet.policies import Policies
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

SHARE = 0.05  # The watch may take this share of one core.

_DELAY = 5.0  # The broker, the store or an agent may be away for this many seconds without an alarm.
# After this many seconds on the broker, a source that has not been heard of is taken to be gone.
_GRACE = 30.0
_SPOOL_ON, _SPOOL_OFF = 0.5, 0.4  # The spool's alarm is raised and cleared at these shares of its capacity.
_SPOOL_FULL = "spool-full"  # The agent gives this warning at 80 %.
_FOLLOW = EDGE + "follow"
# Each of these says that a loop falls short of its setpoint. The one that says most comes first.
_FALLS_SHORT = (EDGE + stops.OUT_OF_REACH, EDGE + "weak-response", DEVIATION)
# Each of these is about one occasion. Once it is gone or has other words, the next is news, however soon.
_OCCASIONS = (
    "trip",
    *(EDGE + code for code in (stops.PROGRAM_WAITS, stops.PROGRAM_ABORTED, stops.EXPERIMENT_ABORTED)),
)


class AlarmWatch:
    def __init__(self, fleet: Fleet, alarms: Alarms, policies: Policies, webhook: Webhook | None) -> None:
        # Each tells what is wrong now with another part of the supervisor. It must not block.
        self.sources: list[Callable[[], Iterable[tuple[Key, AlarmCondition]]]] = []
        self._fleet = fleet
        self._alarms = alarms
        self._policies = policies
        self._webhook = webhook
        self._passing: deque[tuple[LoopId, LoopState]] = deque(maxlen=100_000)
        self._seen: dict[LoopId, LoopState] = {}  # These are the states of the last look.
        self._temperatures: dict[LoopId, TemperatureWatch] = {}
        self._disconnected_at = time.monotonic()
        self._database_problem = ""

    def observe(self, loop: LoopId, state: LoopState) -> None:
        """Remember a state, which may be replaced before the next look."""
        self._passing.append((loop, state))

    def look(self) -> Iterator[None]:
        now = time.monotonic()
        present = {(SUPERVISOR, code): condition for code, condition in self._of_supervisor()}
        for find in self.sources:
            present.update(find())
        present |= self._take_passing()
        is_connected = self._fleet.connected
        if not is_connected:
            self._disconnected_at = now
        # This says for each source whether its state is known. Without the broker none is, and the broker's
        # own alarm says so.
        known = {SUPERVISOR: True}
        unread: set[Key] = set()
        contested = set()
        for agent in self._fleet.agents() if is_connected else ():
            if agent.is_contested:
                contested.add((agent.site, agent.agent))
            source = f"{agent.site}/{agent.agent}"
            known[source] = agent.online
            present |= {(source, code): condition for code, condition in self._of_agent(source, agent)}
        temperatures, self._temperatures = self._temperatures, {}
        loops = self._fleet.loops() if is_connected else []
        self._seen = {live.id: live.state for live in loops}
        of_loops: dict[LoopId, dict[str, AlarmCondition]] = {}
        for live in (as_led(each, each.machine_id and self._seen.get(each.machine_id)) for each in loops):
            source = str(live.id)
            known[source] = live.online
            self._temperatures[live.id] = watch = temperatures.get(live.id) or TemperatureWatch()
            active = {code for code in CODES if self._alarms.is_active((source, code))}
            trip = self._alarms.get((source, "trip"))
            is_trip_seen = trip is not None and trip.active and not trip.awaits_acknowledgement
            found = watch.look(live, self._policies.get(live.id), active, is_trip_seen)
            if live.id[:2] in contested:  # The readings may be those of two plants, of which one is cold.
                found = {code: each for code, each in found.items() if code not in (DEVIATION, LOW)}
            unread.update((source, code) for code in CODES if code not in found)
            if live.online:
                of_loops[live.id] = self._of_loop(live, found)
        for id in (id for id in of_loops if self._seen[id].machine):
            drop_echoes(id, self._seen, of_loops, self._alarms.is_active)
        present |= {(str(id), code): each for id, own in of_loops.items() for code, each in own.items()}
        has_heard_all = now - self._disconnected_at > _GRACE
        self._alarms.update(present, lambda key: key not in unread and known.get(key[0], has_heard_all), now)
        try:
            self._alarms.save()
            self._database_problem = ""
        except StorageError as error:
            self._database_problem = str(error)
        yield

    def _of_loop(
        self, live: LiveLoop, temperatures: Mapping[str, AlarmCondition | None]
    ) -> dict[str, AlarmCondition]:
        """Return a loop's conditions, without those whose cause already has an alarm."""
        source, found = str(live.id), dict(of_state(live.state, max(live.agent.speed, 1.0)))
        self._end_occasions(source, live.state)
        found |= {code: condition for code, condition in temperatures.items() if condition}
        if _FOLLOW in found and self._has_stopped_partner(live.id):
            del found[_FOLLOW]
        told = [
            code for code in (*_FALLS_SHORT, LOW) if code in found and self._alarms.is_active((source, code))
        ]
        for code in _FALLS_SHORT:
            if code in found and code not in told:
                if any(urgency(found[each].priority) >= urgency(found[code].priority) for each in told):
                    del found[code]
                else:
                    told.append(code)
        return found

    def _has_stopped_partner(self, id: LoopId) -> bool:
        """Say whether a loop that this one follows, or that follows it, has stopped with an alarm."""
        kin = {other.loop: state for other, state in self._seen.items() if other[:2] == id[:2]}
        leaders = {name: state.follow.signal.partition(".")[0] for name, state in kin.items() if state.follow}
        if id.loop not in leaders:
            return any(has_stopped(kin[name]) for name, leader in leaders.items() if leader == id.loop)
        name = id.loop
        while (name := leaders.pop(name, "")) in kin:
            if has_stopped(kin[name]):
                return True
        return False

    def _end_occasions(self, source: str, state: LoopState) -> None:
        if standing := [it for code in _OCCASIONS if (it := self._alarms.get((source, code))) and it.active]:
            texts = {code: condition.text for code, condition in of_state(state, 1.0)}
            # An alarm that was raised from an event has other words than the state has for it.
            self._alarms.retire(
                alarm
                for alarm in standing
                if alarm.code not in texts or (texts[alarm.code] != alarm.text and not is_from_event(alarm))
            )

    def _take_passing(self) -> dict[Key, AlarmCondition]:
        trips = {}
        while self._passing:
            loop, state = self._passing.popleft()
            seen = self._seen.get(loop)
            if (
                seen
                and seen.run == state.run
                and (state.revision, state.uptime) > (seen.revision, seen.uptime)
            ):
                self._end_occasions(str(loop), state)
            if state.trip and not (is_echo(state.trip.reason) or self._alarms.is_active((str(loop), "trip"))):
                trips[str(loop), "trip"] = tripped(state.trip)
            if state.trial and state.trial.state == "reverted":
                condition = AlarmCondition("medium", f"A trial was reverted: {state.trial.reason}")
                self._alarms.announce((str(loop), "trial-reverted"), condition, state.trial.id)
        return trips

    def _of_supervisor(self) -> Found:
        for part, problem in self._fleet.health().faults.items():
            yield part, AlarmCondition("high", problem, _DELAY, OFF_DELAY)
        if self._database_problem:
            yield "database", AlarmCondition("high", self._database_problem, 0.0, OFF_DELAY)
        if self._webhook and self._webhook.problem:
            yield "webhook", AlarmCondition("low", f"The webhook fails: {self._webhook.problem}", _DELAY)

    def _of_agent(self, source: str, agent: LiveAgent) -> Found:
        if not agent.online:
            text = "The agent is offline: its loops cannot be seen, and may still be heating."
            if agent.has_stopped:
                text = "The agent is offline: it was stopped, which switches its heaters off."
            yield "offline", AlarmCondition("high", text, _DELAY, OFF_DELAY)
            return
        spool = agent.status.spool
        filled = spool.bytes / spool.capacity if spool.capacity > 0 else 0.0
        key, alarms = (source, "spool"), dict(agent.status.alarms)
        is_nearly_full = alarms.pop(_SPOOL_FULL, None) is not None
        if spool.dropped:
            text = (
                f"{spool.dropped:,} samples and events have been lost since the agent started: "
                "its spool could not keep them until they were stored."
            )
            self._alarms.latch(key, AlarmCondition("high", text), f"{agent.status.run}/{spool.dropped}")
        if is_nearly_full or filled >= (_SPOOL_OFF if self._alarms.is_active(key) else _SPOOL_ON):
            text = f"The spool is {filled:.0%} full: samples are not being stored, and will be lost."
            yield "spool", AlarmCondition("medium" if is_nearly_full else "low", text, 0.0, OFF_DELAY)
        yield from of_edge(alarms)
