"""Tells up to which time nothing is left in the spools, however much has come since."""

from collections.abc import Sequence

from heatloop_edge.link.spool import Spool

_Place = tuple[str, int]  # These are a segment's name and an offset in it, which sort as rows were added.
_NOWHERE: _Place = ("", 0)


class SpoolWatermark:
    def __init__(self, spools: Sequence[Spool]) -> None:
        self.time: int | None = None  # All that was collected by this timestamp (ns) is stored or given up.
        self._spools = spools
        self._awaited: tuple[int, list[_Place]] | None = None

    def note_collection(self, time: int) -> None:
        """Call this once all that was there at `time` has been added to the spools."""
        if self._awaited and all(map(_is_past, self._spools, self._awaited[1])):
            self.time, self._awaited = self._awaited[0], None
        if self._awaited is None:
            self._awaited = time, [_end(spool) for spool in self._spools]


def _end(spool: Spool) -> _Place:
    return max(((batch.segment, batch.span[1]) for batch in spool.pending()), default=_NOWHERE)


def _is_past(spool: Spool, place: _Place) -> bool:
    oldest = next(spool.pending(), None)
    return oldest is None or (oldest.segment, oldest.span[0]) >= place
