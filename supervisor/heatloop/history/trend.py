"""A loop's history reduced to what a chart can show, with every peak kept."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from heatloop.history.envelope import FIELDS, ROLLUPS
from heatloop_edge.errors import InputError

MAX_POINTS = 10_000
END_OF_TIME = 2**63 - 2  # This is the last timestamp that InfluxDB takes, in ns.

_MILLISECOND = 10**6
_WIDEST = 2**62


class TimeGrid(NamedTuple):
    """Buckets of `width` ns, counted from 1970 so that they stay put as a window slides."""

    start: int
    end: int
    width: int
    rollup: int | None  # This is the width of the rollup to read, or None to read the samples.

    @classmethod
    def over(cls, start: int, end: int, points: int) -> Self:
        if not 2 <= points <= MAX_POINTS:
            raise InputError(f"points must be from 2 to {MAX_POINTS:,}")
        # A range that does not start on a boundary touches one bucket more.
        least = min(-((start - end) // (points - 1)), _WIDEST)
        rollup = max((width for width in ROLLUPS if width <= 2 * least), default=None)
        step = rollup or _MILLISECOND
        width = max(least + -least % step, step)
        if rollup is None:
            return cls(start, end, width, None)
        return cls(start - start % rollup, min(end + -end % rollup, END_OF_TIME), width, rollup)


class Band(NamedTuple):
    """A signal's least and greatest value in each bucket; NaN where it had none."""

    low: NDArray[np.float64]
    high: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Trend:
    """The range of each signal in each bucket. Buckets without a sample are left out."""

    time: NDArray[np.int64]  # Each bucket starts at this timestamp, in ns.
    width: int  # It is in ns.
    output: Band
    input: Band
    setpoint: Band

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]], width: int) -> Self:
        """Build a trend from rows of a time and an envelope, in order of time.

        Those of one time are merged.
        """
        time, firsts = np.unique(np.array([row[0] for row in rows], dtype=np.int64), return_index=True)
        values = np.array([row[1:] for row in rows], dtype=np.float64).reshape(-1, len(FIELDS)).T
        values[np.isinf(values)] = np.nan
        lows = np.fmin.reduceat(values[0::2], firsts, axis=1)
        highs = np.fmax.reduceat(values[1::2], firsts, axis=1)
        return cls(time, width, *map(Band, lows, highs))

    def __len__(self) -> int:
        return len(self.time)
