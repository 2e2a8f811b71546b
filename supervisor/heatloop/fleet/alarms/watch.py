"""Looks over the fleet for what is wrong now, and tells the alarms."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.conditions import OFF_DELAY, Found, of_edge, of_state, tripped
from heatloop.fleet.alarms.states import SUPERVISOR, AlarmCondition, Key
from heatloop.fleet.alarms.temperatures import CODES, TemperatureWatch
from heatloop.fleet.alarms.webhook import Webhook
from heatloop.fleet.database import StorageError
from heatloop.fleet.link import Fleet, LiveAgent
from heatloop.fleet.policies import Policies
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

SHARE = 0.05  # The watch may take this share of one core.

_DELAY = 5.0  # The broker, the store or an agent may be away for this many seconds without an alarm.
# After this many seconds on the broker, a source that has not been heard of is taken to be gone.
_GRACE = 30.0
_SPOOL_ON, _SPOOL_OFF = 0.5, 0.4  # The spool's alarm is raised and cleared at these shares of its capacity.


class AlarmWatch:
    def __init__(self, fleet: Fleet, alarms: Alarms, policies: Policies, webhook: Webhook | None) -> None:
        # Each tells what is wrong now with another part of the supervisor. It must not block.
        self.sources: list[Callable[[], Iterable[tuple[Key, AlarmCondition]]]] = []
        self._fleet = fleet
        self._alarms = alarms
        self._policies = policies
        self._webhook = webhook
        self._passing: deque[tuple[LoopId, LoopState]] = deque(maxlen=100_000)
        self._temperatures: dict[LoopId, TemperatureWatch] = {}
        self._disconnected_at = time.monotonic()
        self._database_problem = ""

    def observe(self, loop: LoopId, state: LoopState) -> None:
        """Remember a trip or a reverted trial, which may be reset or replaced before the next look."""
        if state.trip or (state.trial and state.trial.state == "reverted"):
            self._passing.append((loop, state))

    def look(self) -> Iterator[None]:
        now = time.monotonic()
        present = {(SUPERVISOR, code): condition for code, condition in self._of_supervisor()}
        for find in self.sources:
            present.update(find())
        is_connected = self._fleet.connected
        if not is_connected:
            self._disconnected_at = now
        # This says for each source whether its state is known. Without the broker none is, and the broker's
        # own alarm says so.
        known = {SUPERVISOR: True}
        unread: set[Key] = set()
        for agent in self._fleet.agents() if is_connected else ():
            source = f"{agent.site}/{agent.agent}"
            known[source] = agent.online
            present |= {(source, code): condition for code, condition in self._of_agent(source, agent)}
        temperatures, self._temperatures = self._temperatures, {}
        for live in self._fleet.loops() if is_connected else ():
            source = str(live.id)
            known[source] = live.online
            for code, condition in of_state(live.state, max(live.agent.speed, 1.0)) if live.online else ():
                present[source, code] = condition
            self._temperatures[live.id] = watch = temperatures.get(live.id) or TemperatureWatch()
            active = {code for code in CODES if self._alarms.is_active((source, code))}
            found = watch.look(live, self._policies.get(live.id), active)
            present |= {(source, code): condition for code, condition in found.items() if condition}
            unread.update((source, code) for code in CODES if code not in found)
        present |= self._take_passing()
        has_heard_all = now - self._disconnected_at > _GRACE
        self._alarms.update(present, lambda key: key not in unread and known.get(key[0], has_heard_all), now)
        try:
            self._alarms.save()
            self._database_problem = ""
        except StorageError as error:
            self._database_problem = str(error)
        yield

    def _take_passing(self) -> dict[Key, AlarmCondition]:
        trips = {}
        while self._passing:
            loop, state = self._passing.popleft()
            if state.trip:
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
            yield "offline", AlarmCondition("high", text, _DELAY, OFF_DELAY)
            return
        spool = agent.status.spool
        filled = spool.bytes / spool.capacity if spool.capacity > 0 else 0.0
        if filled >= (_SPOOL_OFF if self._alarms.is_active((source, "spool")) else _SPOOL_ON):
            text = f"The spool is {filled:.0%} full: samples are not being stored, and will be lost."
            yield "spool", AlarmCondition("low", text, 0.0, OFF_DELAY)
        yield from of_edge(agent.status.alarms)
