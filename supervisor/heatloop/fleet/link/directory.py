"""The agents and loops that are known, and the latest message from each.

It reads no clock: the caller gives `now`, in monotonic seconds.
"""

import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from heatloop.fleet.link.cardinality import MAX_AGENTS, MAX_LOOP_NAMES
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.telemetry import Sample, SampleRow
from heatloop_edge.protocol.topics import LoopId

# An agent that is silent for this many seconds is offline. It reports every 5 s, and behind a broken bridge
# no last will arrives.
SILENT_AFTER = 20.0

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


class LiveLoop(NamedTuple):
    id: LoopId
    state: LoopState
    agent: AgentStatus
    online: bool
    sample: Sample | None
    age: float | None  # The sample came this many seconds ago.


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

    def is_online(self, now: float) -> bool:
        return self.status is not None and self.status.online and now - self.heard < SILENT_AFTER

    def live_loop(self, id: LoopId, is_online: bool, now: float) -> LiveLoop | None:
        state, status = self.states.get(id.loop), self.status
        if state is None or status is None:
            return None
        if status.loops and state.run != status.run and id.loop not in status.loops:
            return None  # The loop was taken out of the agent's file, but its state is still retained.
        sample, came = self.samples.get(id.loop, (None, now))
        return LiveLoop(id, state, status, is_online, sample, max(now - came, 0.0) if sample else None)


class Directory:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._agents: dict[AgentKey, _Agent] = {}

    def note_status(self, key: AgentKey, status: AgentStatus, now: float) -> None:
        with self._lock:
            agent = self._agent(key)
            before = agent.status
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
            agent.status, agent.heard = status, now

    def note_state(self, key: AgentKey, state: LoopState) -> bool:
        """Keep a state unless a newer one is known. Return True if it differs from the last."""
        with self._lock:
            agent = self._agent(key)
            before = agent.states.get(state.loop)
            if before is None and len(agent.states) >= MAX_LOOP_NAMES:
                raise DirectoryFull(f"over {MAX_LOOP_NAMES} loops")
            agent.confirmed.add(state.loop)
            if before and before.run == state.run:
                if (state.revision, state.uptime) < (before.revision, before.uptime):
                    return False
            elif before and state.run in agent.past_runs and agent.status and state.run != agent.status.run:
                return False
            agent.states[state.loop] = state
            return state != before

    def note_samples(self, key: AgentKey, rows: Iterable[SampleRow], came: float) -> None:
        """Keep each loop's newest sample, so that a backlog never displaces it."""
        last = {row[0]: row for row in rows}
        with self._lock:
            agent = self._agent(key)
            for loop, row in last.items():
                before = agent.samples.get(loop)
                if before is None:
                    is_news = len(agent.samples) < MAX_LOOP_NAMES
                else:
                    # An agent that lost its files may start again from an earlier timestamp.
                    is_news = row[1] > before[0][1] or (loop in agent.outdated and row[1] != before[0][1])
                if is_news:
                    agent.samples[loop] = (Sample._make(row), came)
                    agent.outdated.discard(loop)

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
        """Drop a loop, or with None the whole agent, because its retained message was cleared."""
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
                LiveAgent(*key, agent.status, agent.is_online(now), now - agent.heard)
                for key, agent in sorted(self._agents.items())
                if agent.status
            ]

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
