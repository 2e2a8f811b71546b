"""A range of samples in brief: the envelope of any signal, and statistics."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from heatloop.history.series import Series
from heatloop.history.trend import Band
from heatloop.logs.log import Floats
from heatloop_edge.protocol.base import Report

_LONGEST_STEP = 5  # A sample stands for at most so many periods. A longer step is a gap in the data.


class SignalStatistics(Report):
    least: float
    most: float
    mean: float
    deviation: float  # It is the standard deviation.

    @classmethod
    def of(cls, values: Floats) -> Self | None:
        """Return None for a signal that has no value, or one too large to square."""
        present = values[np.isfinite(values)]
        with np.errstate(all="ignore"):
            if not (present.size and np.isfinite(deviation := present.std())):
                return None
        return cls(least=present.min(), most=present.max(), mean=present.mean(), deviation=deviation)


def envelopes(series: Series, names: list[str], width: int) -> tuple[NDArray[np.int64], dict[str, Band]]:
    """Return the start (ns) of each bucket that has a sample, and the named extras' range in each."""
    starts, firsts = np.unique(series.time - series.time % width, return_index=True)
    return starts, {
        name: Band(*(end.reduceat(series.extras[name], firsts) for end in (np.fmin, np.fmax)))
        for name in names
    }


def kilowatt_hours(series: Series, watts: float) -> float:
    """Add up the energy of a heater of `watts` whose output is in %. A gap in the data adds none."""
    steps = np.diff(series.seconds())
    if not steps.size:
        return 0.0
    steps[steps > _LONGEST_STEP * np.median(steps)] = 0.0
    return float(np.nansum(series.input[:-1].clip(0, 100) / 100 * steps)) * watts / 3.6e6
