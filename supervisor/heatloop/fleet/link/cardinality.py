"""Limits on what is costly for the whole store: new series, new fields and new shards."""

import threading
import time
from dataclasses import dataclass, field

from heatloop.history.store import Delivery
from heatloop_edge.protocol.state import MAX_LOOPS

MAX_AGENTS = 20_000
MAX_LOOP_NAMES = 2 * MAX_LOOPS
MAX_EXTRA_NAMES = 256
MAX_WEEKS = 128

_WEEK = 7 * 86400 * 10**9
_RENEWAL = 3600.0  # The counts start afresh after this many seconds.


@dataclass(slots=True)
class _Used:
    loops: set[str | None] = field(default_factory=set)
    extras: set[str] = field(default_factory=set)
    weeks: set[int] = field(default_factory=set)


class CardinalityLimit:
    """Counts the names and weeks that each agent has used this hour.

    The counts start afresh each hour, so a refusal only ever delays an honest agent.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._agents: dict[tuple[str, str], _Used] = {}
        self._renewed = time.monotonic()

    def refusal(self, delivery: Delivery) -> str | None:
        """Say why this delivery may not be stored now. If it may, count it and return None."""
        site, agent, samples, events = delivery
        loops = {row[0] for row in samples} | {event.loop for event in events}
        weeks = {row[1] // _WEEK for row in samples} | {event.time // _WEEK for event in events}
        extras = {name for row in samples if row[7] for name in row[7]}
        with self._lock:
            if time.monotonic() > self._renewed + _RENEWAL:
                self._agents, self._renewed = {}, time.monotonic()
            used = self._agents.get((site, agent))
            if used is None:
                if len(self._agents) >= MAX_AGENTS:
                    return f"over {MAX_AGENTS:,} agents in an hour"
                used = self._agents[site, agent] = _Used()
            if loops <= used.loops and weeks <= used.weeks and extras <= used.extras:
                return None
            wanted = _Used(used.loops | loops, used.extras | extras, used.weeks | weeks)
            for count, most, what in (
                (len(wanted.loops), MAX_LOOP_NAMES, "loops"),
                (len(wanted.extras), MAX_EXTRA_NAMES, "names of extras"),
                (len(wanted.weeks), MAX_WEEKS, "different weeks"),
            ):
                if count > most:
                    return f"over {most} {what} in an hour"
            self._agents[site, agent] = wanted
        return None
