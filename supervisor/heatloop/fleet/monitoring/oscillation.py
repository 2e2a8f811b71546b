"""Finds a lasting, regular swing of the control error that the setpoint does not account for."""

import math
from typing import NamedTuple

import numpy as np

from heatloop.fleet.monitoring.scales import block_means
from heatloop.logs.log import Floats

_POINTS = 512  # A span is averaged into at most this many blocks, which bounds the cost of its spectrum.
_LEAST_POINTS = 48  # A span of fewer rows is too short to judge.
_PADDING = 8  # The spectrum is padded by this factor, to locate its peak between the bins.
_LEAST_CYCLES = 2.0
_LEAST_SAMPLES_A_CYCLE = 3
_LEAST_SHARE = 0.5  # At least this share of the error's power must lie near one frequency.
_LEAST_LASTING = 0.6  # The last cycle must have this share of the usual size, or the swing is dying away.
# A span's swing is real if it has this share of the largest amplitude that any span shows.
_NOT_AN_ALIAS = 0.7
# Two cycles must correlate by the first value. Each further cycle eases that by the second, down to the
# third.
_REGULARITY, _EASING, _LEAST_REGULARITY = 0.98, 0.04, 0.6


class Oscillation(NamedTuple):
    regularity: float  # This is the correlation of each cycle with the next.
    period: float  # It is in seconds.
    amplitude: float  # It is half of peak to peak, in K.


def find_oscillation(error: Floats, setpoint: Floats, period: float, least: float) -> Oscillation | None:
    """Find a swing of at least `least` K that lasts to the end of rows that are `period` seconds apart.

    Ever shorter spans are tried, so that it is found soon after it begins, and behind a warm-up.
    """
    rows, swings = len(error), []
    while rows >= _LEAST_POINTS:
        size = math.ceil(rows / _POINTS)
        found = _in_span(block_means(error[-rows:], size), block_means(setpoint[-rows:], size), period * size)
        if found and found.amplitude >= least:
            swings.append(found)
        rows = rows * 2 // 3
    # The longest span gives the best figures, unless its means have left only an alias of a fast swing.
    largest = max((swing.amplitude for swing in swings), default=0.0)
    return next((swing for swing in swings if swing.amplitude >= _NOT_AN_ALIAS * largest), None)


def _in_span(error: Floats, setpoint: Floats, step: float) -> Oscillation | None:
    count, error = len(error), _detrended(error)
    spectrum = _spectrum(error)
    peak = int(spectrum.argmax())
    cycles = peak / _PADDING
    if not _LEAST_CYCLES <= cycles <= count / _LEAST_SAMPLES_A_CYCLE:
        return None
    width = round(max(1.5 * _PADDING, 0.15 * peak))
    if spectrum[peak - width : peak + width + 1].sum() < _LEAST_SHARE * spectrum.sum():
        return None
    # A sound loop's error is at most twice its setpoint's own swing, so a smaller one is the setpoint's
    # doing.
    if np.ptp(setpoint) and 4 * _spectrum(_detrended(setpoint))[peak] > spectrum[peak]:
        return None
    lag = round(count / cycles)
    blur = max(lag // 12, 1)
    error = np.convolve(error, np.full(blur, 1 / blur), "same")
    regularity = _correlation(error[lag:], error[:-lag])
    sizes = error[count % lag :].reshape(-1, lag).std(axis=1)
    # Chance makes a few cycles look alike far more easily than many.
    if regularity < max(_REGULARITY - _EASING * (cycles - _LEAST_CYCLES), _LEAST_REGULARITY):
        return None
    if len(sizes) < 2 or sizes[-1] < _LEAST_LASTING * np.median(sizes[:-1]):
        return None
    return Oscillation(regularity, count / cycles * step, math.sqrt(2) * float(np.median(sizes)))


def _detrended(values: Floats) -> Floats:
    line = np.linspace(-1, 1, len(values))
    return np.asarray(values - values.mean() - line * (line @ values) / (line @ line))


def _spectrum(values: Floats) -> Floats:
    return np.abs(np.fft.rfft(values * np.hanning(len(values)), _PADDING * len(values))) ** 2


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one - one.mean(), other - other.mean()
    scale = math.sqrt((one @ one) * (other @ other))
    return min(float(one @ other) / scale, 1.0) if scale else 0.0
