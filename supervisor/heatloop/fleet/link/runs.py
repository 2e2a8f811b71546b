"""Tells two agents with one name from one agent that restarts.

Each start of an agent is a run with a new id. After a restart the old run is never heard again, however often
the agent crashes. Clones take turns, so a run that speaks again after another has spoken gives them away.
`now` is in monotonic seconds.
"""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from heatloop_edge.protocol.state import AgentStatus

_GONE_AFTER = 12.0  # s; a run has then missed two of its statuses
# Clones share a client id, so each throws the other off the broker. The other is back within this many
# seconds, and until then it cannot be told from a run that has crashed.
_RECONNECTS_WITHIN = 4.0
# A bridge may replay one old retained status, so a single return proves nothing.
_RETURNS_OF_CLONES = 2
_MOST_RUNS = 16


@dataclass(slots=True)
class _HeardRun:
    uptime: float
    heard: float
    displaced: float = math.inf  # Another run has been the last to speak since this time.


class RecentRuns:
    """The runs that have lately spoken under one agent's name."""

    def __init__(self) -> None:
        self._runs: dict[str, _HeardRun] = {}  # The last to speak comes last.
        self._returns: deque[float] = deque(maxlen=_RETURNS_OF_CLONES)

    def note(self, status: AgentStatus, now: float) -> None:
        if not status.online:
            # An agent that stops gives its uptime. A last will has none, and an evicted clone leaves one too.
            if status.uptime > 0:
                self._runs.pop(status.run, None)
            return
        known = self._runs.pop(status.run, None)
        if known and known.displaced < math.inf and status.uptime > known.uptime:
            self._returns.append(now)
        for run in self._runs.values():
            run.displaced = min(run.displaced, now)
        self._runs[status.run] = _HeardRun(status.uptime, now)
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]

    def recall(self, clones: Iterable[str], now: float) -> None:
        """Take these runs for clones, as they were before the supervisor restarted."""
        self._runs = {run: _HeardRun(0.0, now, now) for run in clones}
        self._returns.extend([now] * _RETURNS_OF_CLONES if self._runs else [])

    def clones(self, now: float) -> frozenset[str]:
        """Return the runs that are known to be alive side by side, or none."""
        if len(self._returns) < _RETURNS_OF_CLONES or now - self._returns[0] > _GONE_AFTER:
            return frozenset()
        return self._several(now, math.inf)

    def rivals(self, now: float) -> frozenset[str]:
        """Return the runs that may be alive side by side: clones, or both runs of a very recent restart."""
        return self.clones(now) or self._several(now, _RECONNECTS_WITHIN)

    def _several(self, now: float, patience: float) -> frozenset[str]:
        runs = frozenset(
            id
            for id, run in self._runs.items()
            if now - run.heard < _GONE_AFTER and now - run.displaced < patience
        )
        return runs if len(runs) > 1 else frozenset()
