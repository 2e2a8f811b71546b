"""The agents and loops that are known, and the latest message from each.

It reads no clock: the caller gives `now`, in monotonic seconds.
"""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from heatloop.fleet.link.cardinality import MAX_AGENTS, MAX_LOOP_NAMES
from heatloop.fleet.link.runs import RecentRuns
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.telemetry import Sample, SampleRow
from heatloop_edge.protocol.topics import LoopId

# An agent that is silent for this many seconds is offline. It reports every 5 s, and behind a broken bridge
# no last will arrives.
SILENT_AFTER = 20.0
# A sample is live if, by the agent's uptime, it was taken within this many seconds. The rest are backlog.
_LIVE_WITHIN = 10.0
_SPOOL_GROWTH = 1024  # bytes; the fill of a spool that is being emptied wavers by less
_DAY = 86_400 * 10**9  # ns; an agent's timestamps go back only after they were ahead by more than this

AgentKey = tuple[str, str]  # A key is a site and an agent.


class UnknownLoop(InputError):
    """No agent has announced this loop."""


class DirectoryFull(Exception):
    """There is no room for another agent, or another loop of this agent."""


@dataclass(frozen=True, slots=True)
class LiveAgent:
    site: str
    agent: str
    status: AgentStatus
    online: bool
    age: float  # The status came this many seconds ago.
    clones: frozenset[str] = frozenset()  # These runs, two or more, use its name at once.
    missing_loops: tuple[str, ...] = ()  # It once had these loops, and no longer lists them.
    time: float | None = None  # Its timestamps now read this many seconds since 1970, if that is known.
    unstored_for: float = 0.0  # Its spool has grown, and never shrunk, for this many seconds.
    is_contested: bool = False  # It has clones, or has only just come back from a crash and may have.
    has_stopped: bool = False  # It went offline by a clean stop, which switches the heaters off.
    unreported_loops: tuple[str, ...] = ()  # It is online and lists these loops, but no state has come.
    machines: tuple[str, ...] = ()  # These of its loops are machines.


class LiveLoop(NamedTuple):
    id: LoopId
    state: LoopState
    agent: AgentStatus
    online: bool
    sample: Sample | None
    age: float | None  # The sample came this many seconds ago.

    @property
    def machine_id(self) -> LoopId | None:
        """The machine that it is a zone of."""
        return self.id._replace(loop=self.state.zone_of) if self.state.zone_of else None


@dataclass(slots=True)
class _Agent:
    status: AgentStatus | None = None
    heard: float = 0.0
    past_runs: deque[str] = field(default_factory=lambda: deque(maxlen=8))
    states: dict[str, LoopState] = field(default_factory=dict)
    # The state of these loops came over the present connection.
    confirmed: set[str] = field(default_factory=set)
    samples: dict[str, tuple[Sample, float]] = field(default_factory=dict)
    # The sample of these loops is from before the present run.
    outdated: set[str] = field(default_factory=set)
    runs: RecentRuns = field(default_factory=RecentRuns)
    # The status, and the states of these loops, are from before the supervisor started.
    is_recalled: bool = False
    recalled_loops: set[str] = field(default_factory=set)
    # Its last live sample had a timestamp (s) this far above the monotonic time of its arrival.
    clock_offset: float | None = None
    spool_low: tuple[int, float] = (0, 0.0)  # The spool last shrank to so many bytes, at this uptime.
    has_stopped: bool = False

    def is_online(self, now: float) -> bool:
        is_heard = not self.is_recalled and now - self.heard < SILENT_AFTER
        return self.status is not None and self.status.online and is_heard

    def is_missing(self, loop: str) -> bool:
        """Say whether the agent has dropped a loop. A last will lists no loops, so it tells nothing."""
        state, status = self.states[loop], self.status
        if status is None or not status.loops or loop in status.loops:
            return False
        return state.run != status.run or state.uptime <= status.uptime

    def is_live(self, elapsed: float, came: float) -> bool:
        if self.status is None or self.status.speed <= 0:
            return False
        uptime = self.status.uptime + came - self.heard
        return abs(elapsed / self.status.speed - uptime) < _LIVE_WITHIN

    def is_newer(self, row: SampleRow, came: float) -> bool:
        before = self.samples.get(row[0])
        if before is None:
            return len(self.samples) < MAX_LOOP_NAMES
        last = before[0]
        # An agent that lost its files may start again from an earlier timestamp.
        if row[1] > last.time or (row[0] in self.outdated and row[1] != last.time):
            return True
        has_clock_returned = row[1] < last.time - _DAY and row[2] > last.elapsed
        return self.is_live(row[2], came) and (
            has_clock_returned or not self.is_live(last.elapsed, before[1])
        )

    def live_agent(self, key: AgentKey, status: AgentStatus, now: float) -> LiveAgent:
        is_online = self.is_online(now)
        missing = tuple(loop for loop in self.states if self.is_missing(loop))
        time = None if self.clock_offset is None else now + self.clock_offset
        low, since = self.spool_low
        unstored_for = status.uptime - since if status.spool.bytes > low + _SPOOL_GROWTH else 0.0
        return LiveAgent(
            *key,
            status,
            is_online,
            now - self.heard,
            self.runs.clones(now),
            missing,
            time,
            unstored_for,
            is_contested=bool(self.runs.rivals(now)),
            has_stopped=self.has_stopped,
            unreported_loops=tuple(each for each in status.loops if is_online and each not in self.states),
            machines=tuple(name for name, state in self.states.items() if state.machine),
        )

    def live_loop(self, id: LoopId, is_online: bool, now: float) -> LiveLoop | None:
        state, status = self.states.get(id.loop), self.status
        if state is None or status is None:
            return None
        sample, came = self.samples.get(id.loop, (None, now))
        is_online = is_online and not self.is_missing(id.loop)
        return LiveLoop(id, state, status, is_online, sample, max(now - came, 0.0) if sample else None)


class Directory:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._agents: dict[AgentKey, _Agent] = {}

    def recall_agent(self, key: AgentKey, status: AgentStatus, clones: Iterable[str], now: float) -> None:
        """List an agent that was known before the supervisor started. It is offline until it is heard."""
        with self._lock:
            agent = self._agent(key)
            agent.status, agent.heard, agent.is_recalled = status, now, True
            agent.runs.recall(clones, now)

    def recall_state(self, key: AgentKey, state: LoopState) -> None:
        with self._lock:
            agent = self._agent(key)
            agent.states[state.loop] = state
            agent.recalled_loops.add(state.loop)

    def note_status(self, key: AgentKey, status: AgentStatus, now: float, is_retained: bool = False) -> None:
        with self._lock:
            agent = self._agent(key)
            before = agent.status
            if before and is_retained and status.online and status.run == before.run:
                # A broker that was down when the agent died has kept its last status, and sent no will.
                was_online = agent.is_recalled and before.online
                if status.uptime <= before.uptime and not was_online:
                    return
            agent.runs.note(status, now)
            agent.has_stopped = not status.online and status.uptime > 0  # A last will has no uptime.
            if before and not status.online:
                if status.run != before.run and agent.is_online(now):
                    return  # This is the last will of an earlier run, published late.
                if status.uptime < before.uptime and status.run == before.run:
                    # A last will is composed on connecting, so its figures are older than those that are
                    # known.
                    status = before.model_copy(update={"online": False})
            if before and before.run != status.run:
                agent.past_runs.append(before.run)
                agent.outdated = set(agent.samples)
            is_continued = before and before.run == status.run and agent.is_online(now)
            if not (before and is_continued and 0 < before.spool.bytes <= status.spool.bytes):
                agent.spool_low = (status.spool.bytes, status.uptime)
            agent.status, agent.heard, agent.is_recalled = status, now, False

    def note_state(self, key: AgentKey, state: LoopState, now: float = 0.0) -> bool:
        """Keep a state unless a newer one is known. Return True if it differs from the last one heard."""
        with self._lock:
            agent = self._agent(key)
            before = agent.states.get(state.loop)
            if before is None and len(agent.states) >= MAX_LOOP_NAMES:
                raise DirectoryFull(f"over {MAX_LOOP_NAMES} loops")
            agent.confirmed.add(state.loop)
            if before and before.run == state.run:
                if (state.revision, state.uptime) < (before.revision, before.uptime):
                    return False
            elif before and {before.run, state.run} <= agent.runs.clones(now):
                # Clones take turns every second, so the one that most needs attention is shown.
                if _urgency(state) <= _urgency(before):
                    return False
            elif before and state.run in agent.past_runs and agent.status and state.run != agent.status.run:
                return False
            agent.states[state.loop] = state
            was_recalled = state.loop in agent.recalled_loops
            agent.recalled_loops.discard(state.loop)
            return state != before or was_recalled

    def note_samples(self, key: AgentKey, rows: Iterable[SampleRow], came: float) -> None:
        """Keep each loop's newest sample, so that a backlog never displaces it."""
        last = {row[0]: row for row in rows}
        with self._lock:
            agent = self._agent(key)
            for loop, row in last.items():
                if agent.is_newer(row, came):
                    agent.samples[loop] = (Sample._make(row), came)
                    agent.outdated.discard(loop)
                    if agent.is_live(row[2], came):
                        agent.clock_offset = row[1] / 1e9 - came

    def rivals(self, key: AgentKey, now: float) -> frozenset[str]:
        """Return the runs that may be using an agent's name at once, or none."""
        with self._lock:
            agent = self._agents.get(key)
            return agent.runs.rivals(now) if agent else frozenset()

    def loops_to_forget(self, key: AgentKey, now: float) -> set[str]:
        """Return every loop of an offline agent that may have a retained state."""
        with self._lock:
            agent = self._agents.get(key)
            if agent is None:
                raise UnknownLoop(f"there is no agent {'/'.join(key)[:200]}")
            if agent.is_online(now):
                raise InputError(f"{'/'.join(key)} is online: stop it first")
            return {*agent.states, *(agent.status.loops if agent.status else ())}

    def forget(self, key: AgentKey, loop: str | None) -> None:
        """Drop a loop, or with None the whole agent."""
        with self._lock:
            if loop is None:
                self._agents.pop(key, None)
            elif agent := self._agents.get(key):
                agent.states.pop(loop, None)
                agent.samples.pop(loop, None)
                agent.confirmed.discard(loop)

    def note_reconnection(self) -> None:
        """Mark every state as unconfirmed, since it may have changed while the connection was down."""
        with self._lock:
            for agent in self._agents.values():
                agent.confirmed.clear()

    def note_missed(self, id: LoopId) -> None:
        """Mark a loop's state as unconfirmed, because one was dropped unread."""
        with self._lock:
            if agent := self._agents.get(id[:2]):
                agent.confirmed.discard(id.loop)

    def lacking_states(self) -> list[AgentKey]:
        """Return the agents with a loop whose present state has not arrived."""
        with self._lock:
            return [
                key
                for key, agent in self._agents.items()
                if agent.status
                and not agent.is_recalled
                and any(
                    loop not in agent.confirmed or agent.states[loop].run != agent.status.run
                    for loop in agent.status.loops
                )
            ]

    def clock(self, id: LoopId, now: float) -> tuple[str, float]:
        """Estimate the agent's run and uptime (s) from its last status.

        That took time to come, so it errs early.
        """
        with self._lock:
            agent = self._agents.get(id[:2])
            if agent is None or agent.status is None:
                raise UnknownLoop(f"there is no loop {id}")
            return agent.status.run, agent.status.uptime + now - agent.heard

    def agents(self, now: float) -> list[LiveAgent]:
        with self._lock:
            return [
                agent.live_agent(key, agent.status, now)
                for key, agent in sorted(self._agents.items())
                if agent.status
            ]

    def agent(self, key: AgentKey, now: float) -> LiveAgent:
        with self._lock:
            agent = self._agents.get(key)
            if agent is None or agent.status is None:
                raise UnknownLoop(f"there is no agent {'/'.join(key)[:200]}")
            return agent.live_agent(key, agent.status, now)

    def loops(self, now: float) -> list[LiveLoop]:
        with self._lock:
            agents = sorted(self._agents.items())
        loops: list[LiveLoop] = []
        for (site, name), agent in agents:
            # The lock is taken for one agent at a time, or ingest would wait for the whole fleet.
            with self._lock:
                is_online = agent.is_online(now)
                found = [
                    agent.live_loop(LoopId(site, name, loop), is_online, now) for loop in sorted(agent.states)
                ]
            loops += filter(None, found)
        return loops

    def loop(self, id: LoopId, now: float) -> LiveLoop:
        with self._lock:
            agent = self._agents.get(id[:2])
            loop = agent.live_loop(id, agent.is_online(now), now) if agent else None
        if loop is None:
            raise UnknownLoop(f"there is no loop {str(id)[:200]}")
        return loop

    def _agent(self, key: AgentKey) -> _Agent:
        agent = self._agents.get(key)
        if agent is None:
            if len(self._agents) >= MAX_AGENTS:
                raise DirectoryFull(f"over {MAX_AGENTS:,} agents")
            agent = self._agents[key] = _Agent()
        return agent


def _urgency(state: LoopState) -> tuple[bool, bool]:
    return state.mode != "off", state.trip is not None
