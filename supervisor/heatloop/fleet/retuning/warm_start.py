"""Whether an experiment began on a plant that was still cooling or warming.

An experiment watches the plant for only a short time before it moves the heater output, and noise hides a
slow trend for that long. The loop's history from before the experiment shows it.
"""

import math

import numpy as np

from heatloop.history import Series
from heatloop.identify import Doubt
from heatloop_edge.protocol.models import PlantModel

# What is left of a trend passes for gain, so it matters from this share of the experiment's span.
_NOTABLE = 0.02
_SIGMAS = 3.0  # A trend must exceed its standard error by this factor, so that noise raises no warning.
_LEAST_SAMPLES = 10  # for a trend and its error
_MOST_SAMPLES = 20_000  # of history; more would show the trend no better


def look_back(model: PlantModel, period: float) -> float:
    """Return the seconds of history from before the experiment that `warm_start` can use."""
    longest = _MOST_SAMPLES * period
    return longest if model.integrators else min(model.response_time, longest)


def warm_start(series: Series, started: int, model: PlantModel, period: float) -> Doubt | None:
    """Judge the experiment that began at the timestamp `started` (ns) and runs to the end of `series`."""
    first, seconds = int(np.searchsorted(series.time, started)), series.seconds()
    moves = np.flatnonzero(np.diff(series.input)) + 1
    # The output may change as the experiment takes over. Its own first move is the next one.
    earlier, later = moves[moves <= first + 1], moves[moves > first + 1]
    if not len(later):
        return None
    held_since, moved_at = seconds[earlier[-1] if len(earlier) else 0], seconds[later[0]]
    lag = seconds[-1] - moved_at if model.integrators else model.response_time
    if not model.thermal and moved_at - seconds[first] > lag:
        return None  # The experiment itself has watched the trend die away, so the fit follows it.
    # Just after a cut the temperature still rises, so only the later half of the wait shows the trend.
    since = moved_at - min(moved_at - held_since, look_back(model, period)) / 2
    rows = (seconds >= since) & (seconds < moved_at) & np.isfinite(series.output)
    if rows.sum() < _LEAST_SAMPLES:
        return None
    (rate, _), covariance = np.polyfit(seconds[rows] - moved_at, series.output[rows], 1, cov=True)
    span = np.nanmax(series.output[first:]) - np.nanmin(series.output[first:])
    if abs(rate) < _SIGMAS * math.sqrt(covariance[0, 0]) or abs(rate) * lag < _NOTABLE * span:
        return None
    return Doubt(
        "not_at_rest",
        f"The temperature was still {'rising' if rate > 0 else 'falling'}, by {abs(rate) * 60:.2g} K/min, "
        "when the test began, so the model's gain and slowest lag may be off.",
        "For the best model, run autotune again once the temperature is steady, or from cold.",
    )
