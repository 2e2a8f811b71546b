"""Live values from the store, for a supervisor that leaves ingest to workers."""

import time

from heatloop.fleet.link.directory import Directory
from heatloop.history.store import History
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.protocol.topics import LoopId

_SECOND = 10**9
_RECENT = 30 * _SECOND
_FAR = 24 * 3600 * _SECOND
_STRAGGLERS = 20  # Each round looks up this many loops one by one, of those that have no recent sample.


class Readback:
    def __init__(self, history: History, directory: Directory) -> None:
        self._history = history
        self._directory = directory
        self._turn = 0

    def refresh(self) -> None:
        now = time.time_ns()
        loops = {loop.id: loop for loop in self._directory.loops(time.monotonic())}
        if not loops:
            return
        latest = self._history.latest(now - _RECENT, now + _FAR)
        # A slow loop has no recent sample, and neither has one whose agent's clock is wrong.
        missing = [id for id, loop in loops.items() if id not in latest and (loop.online or not loop.sample)]
        self._turn = self._turn + _STRAGGLERS if self._turn + _STRAGGLERS < len(missing) else 0
        for id in missing[self._turn : self._turn + _STRAGGLERS]:
            latest |= self._history.latest(now - _FAR, now + _FAR, id)
        for id, sample in latest.items():
            if id in loops:
                self._note(id, sample, is_first=loops[id].sample is None, now=now)

    def _note(self, id: LoopId, sample: Sample, is_first: bool, now: int) -> None:
        # A new sample came since the last round. Of the first one, only its timestamp tells the age.
        age = max(0, now - sample.time) / _SECOND if is_first else 0.0
        row = (*sample[:7], dict(sample.extras) if sample.extras else None)
        self._directory.note_samples(id[:2], [row], time.monotonic() - age)
