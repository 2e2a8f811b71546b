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
        if len(output) < 3 * window:
            break
        smooth = _median(output, window)
        departure = output - smooth
        wild = np.abs(departure) > max(10 * spread(departure), 0.3 * float(np.ptp(smooth)))
        output = np.where(_abrupt(wild, departure), smooth, output)
    return output


def mend_spikes(output: Floats, predicted: Floats) -> Floats:
    """The output with each spike replaced by what the model and its neighbours say.

    A spike stands out of the readings as well as the residuals, and by more than the model moves in a row:
    a sharp turn that the model misses is no spike.
    """
    least = np.abs(np.gradient(predicted)) + max(2 * quantisation(output), 0.01 * float(np.ptp(predicted)))
    for window in _WINDOWS:
        residual = output - predicted
        if len(output) < 2 * window or np.ptp(residual) < _SPIKE * white_noise([residual]):
            break
        smooth = _median(residual, window)
        departure = residual - smooth
        found = _abrupt(np.abs(departure) > np.maximum(_SPIKE * spread(departure), least), departure)
        if found.any():
            found &= np.abs(output - _median(output, window)) > np.abs(departure) / 2
            output = np.where(found, predicted + smooth, output)
    return output


def _abrupt(flagged: NDArray[np.bool_], departure: Floats) -> NDArray[np.bool_]:
    """Those flagged stretches that come and go within one row, as no temperature does."""
    edges = np.flatnonzero(np.diff(flagged, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2).tolist():
        sides = [(first, first - 1)] * (first > 0) + [(end - 1, end)] * (end < len(flagged))
        size = np.median(np.abs(departure[first:end])) if end - first > 2 else 0.0
        for inside, outside in sides:
            if abs(departure[inside] - departure[outside]) < 0.6 * max(size, abs(departure[inside])):
                flagged[first:end] = False
    return flagged


def _median(values: Floats, window: int) -> Floats:
    return np.asarray(median_filter(values, window, mode="mirror"))
