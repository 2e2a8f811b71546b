"""Finds the ends of programs in the loops' states, each once, also over a restart."""

from collections import deque
from collections.abc import Iterator
from typing import Literal

from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.programs import ProgramStatus


class SeenPrograms(Report):
    version: Literal[1] = 1
    # A loop goes on reporting its last program's end. This holds that end for each loop, or an empty string.
    ends: dict[str, str] = {}


class ProgramEnds:
    def __init__(self, saved: SeenPrograms) -> None:
        self.has_changed = False
        self._ends = dict(saved.ends)
        self._reports: deque[tuple[str, ProgramStatus | None]] = deque(maxlen=100_000)

    def saved(self) -> SeenPrograms:
        return SeenPrograms(ends=self._ends)

    def offer(self, loop: str, status: ProgramStatus | None) -> None:
        """Any thread may call this."""
        self._reports.append((loop, status))

    def take(self) -> Iterator[tuple[str, ProgramStatus]]:
        """Yield the new ends. What a loop reports when it is first seen is old news."""
        while self._reports:
            loop, status = self._reports.popleft()
            end = ""
            if status and status.state in ("done", "aborted"):
                end = f"{status.name} {status.state} {status.step}"
            before = self._ends.get(loop)
            if end != before:
                self._ends[loop], self.has_changed = end, True
                if status and end and before is not None:
                    yield loop, status
