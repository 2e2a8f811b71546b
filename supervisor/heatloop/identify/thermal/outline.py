"""A first, coarse look at the logs: the sign, the heating rate and two time scales to start the fit from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.

from heatloop.identify.thermal.blocks import Blocks
from heatloop.logs.log import Floats

_POINTS = 2000
_SCALES = 14


class Outline(NamedTuple):
    rate: float  # K/s for each unit of input
    slow: float  # s, the time constant of cooling
    quick: float  # s, all other lags and the delay together


def outline(runs: Sequence[Blocks]) -> Outline:
    """The best of a grid of linear models with one slow lag and two equal quick ones."""
    longest = max(float(run.edges[-1]) for run in runs)
    step = longest / _POINTS
    inputs, rises = [], []
    for run in runs:
        time = np.arange(0, run.edges[-1] + step / 2, step)
        energy = np.concatenate([[0], np.cumsum(run.input * np.diff(run.edges))])
        inputs.append(np.diff(np.interp(time, run.edges, energy), prepend=0) / step)
        rises.append(np.interp(time, run.time, run.output) - run.output[0])
    best, least = Outline(0.0, longest, step), np.inf
    for slow in np.geomspace(longest / 300, longest * 10, _SCALES):
        for quick in np.geomspace(2 * step, min(slow, longest / 3), _SCALES):
            answers = [
                lagged(lagged(lagged(each, slow / step), quick / step / 2), quick / step / 2)
                for each in inputs
            ]
            # The fit is to the slopes, where the quick lags show, and a start that is not at rest fades.
            fading = [np.exp(-np.arange(len(each)) * step / slow) for each in inputs]
            answer, rise = (_without(_slopes(part), _slopes(fading), runs) for part in (answers, rises))
            gain = float(answer @ rise / max(float(answer @ answer), 1e-300))
            if (error := float(np.sum((rise - gain * answer) ** 2))) < least:
                best, least = Outline(gain / slow, float(slow), float(quick)), error
    return best


def lagged(values: Floats, samples: float) -> Floats:
    pole = np.exp(-1 / samples)
    return np.asarray(scipy.signal.lfilter([1 - pole], [1, -pole], values))


def _slopes(signals: Sequence[Floats]) -> list[Floats]:
    """Changes over a fiftieth of the longest log, which is long enough to rise above the noise."""
    span = _POINTS // 50
    return [each - np.concatenate([np.full(span, each[0]), each])[: len(each)] for each in signals]


def _without(signals: Sequence[Floats], shapes: Sequence[Floats], runs: Sequence[Blocks]) -> Floats:
    """The signals end to end. In a run that starts warm, whatever has the shape of cooling is taken out."""
    parts = [
        signal - shape * (shape @ signal) / max(float(shape @ shape), 1e-300) if run.may_be_warm else signal
        for signal, shape, run in zip(signals, shapes, runs, strict=True)
    ]
    return np.concatenate(parts)
