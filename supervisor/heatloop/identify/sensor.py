"""What a log shows of its sensor: spikes, steps and noise."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from heatloop.logs.log import Floats

_SPIKE = 6.0  # standard deviations
_WINDOWS = (9, 41)  # rows; a median hides a burst of under half its window
_SAMPLE = 50_000  # rows enough for a statistic


def quantisation(output: Floats) -> float:
    """The step of the lattice that the readings lie on, or 0."""
    gaps = np.diff(np.unique(output[:_SAMPLE]))
    gaps = gaps[gaps > 1e-9 * np.abs(output[:_SAMPLE]).max()]
    if len(gaps) < 4:
        return 0.0
    least = np.quantile(gaps, 0.1, method="lower")
    step = float(gaps[(gaps > 0.7 * least) & (gaps < 1.4 * least)].mean())
    multiples = np.sort(gaps)[: max(len(gaps) * 3 // 4, 4)] / step
    on_lattice = (np.abs(multiples - np.rint(multiples)) < 0.15) & (multiples > 0.5)
    repeats = len(gaps) < 0.95 * min(len(output), _SAMPLE)
    return step if repeats and on_lattice.mean() > 0.9 else 0.0


def white_noise(residuals: Sequence[Floats]) -> float:
    """The standard deviation of the part of the residuals that changes from row to row."""
    changes = np.concatenate([np.diff(each) for each in residuals])
    return float(np.sqrt(changes @ changes / (2 * len(changes))))


def spread(values: Floats) -> float:
    """The standard deviation about 0, unmoved by up to a tenth of wild values."""
    sizes = np.abs(values[:: len(values) // _SAMPLE + 1])
    rank = int(0.85 * len(sizes))
    return float(np.partition(sizes, rank)[rank] / 1.44)


def without_wild_readings(output: Floats) -> Floats:
    """Before there is a model: without readings so far off that they would mislead the search."""
    for window in _WINDOWS:
        if len(output) < 4 * window:
            break
        smooth = _median(output, window)
        departure = output - smooth
        limit = max(10 * spread(departure), 0.3 * float(np.ptp(smooth)))
        output = np.where(np.abs(departure) > limit, smooth, output)
    return output


def mend_spikes(output: Floats, predicted: Floats, step: float) -> tuple[Floats, NDArray[np.bool_]]:
    """The output with each spike replaced by what the model and its neighbours say, and where they were.

    A spike stands out of the readings as well as out of the residuals: the edge of a step that the model
    misses is no spike.
    """
    residual = output - predicted
    spikes = np.zeros(len(output), bool)
    for window in _WINDOWS:
        if len(output) < 2 * window:
            break
        smooth = _median(residual, window)
        departure = np.abs(residual - smooth)
        found = departure > max(_SPIKE * spread(departure), 2 * step, 0.01 * float(np.ptp(predicted)))
        if found.any():
            found &= np.abs(output - _median(output, window)) > departure / 2
            residual, spikes = np.where(found, smooth, residual), spikes | found
    return np.where(spikes, predicted + residual, output), spikes


def _median(values: Floats, window: int) -> Floats:
    return np.asarray(median_filter(values, window, mode="mirror"))
