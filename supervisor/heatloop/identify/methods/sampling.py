"""Choosing a sample period, and checking the sampled model against the continuous one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy import linalg

from heatloop.logs.log import Floats
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics

_LEAST_SAMPLES, _MOST_SAMPLES = 12, 200_000
_POINTS = 400


class PeriodAdvice(NamedTuple):
    suggested: float
    least: float
    most: float


class StepComparison(NamedTuple):
    """Unit step responses: of the difference equation at its samples, and of the continuous model."""

    time: Floats
    discrete: Floats
    continuous: Floats
    fine_time: Floats
    fine: Floats

    @property
    def error(self) -> float:
        """The largest difference at a sample, as a share of the largest value."""
        return float(np.abs(self.discrete - self.continuous).max() / (np.abs(self.continuous).max() or 1.0))


def suggest_period(model: Dynamics) -> PeriodAdvice | None:
    """8 to 14 samples in the response time. None for a bare integrator, which has no time scale."""
    if not (time := model.response_time):
        return None
    unit = 10.0 ** math.floor(math.log10(time / 140))
    rounded = (
        step * round(time / 10.5 / step) for step in (100 * unit, 50 * unit, 10 * unit, 5 * unit, unit)
    )
    return PeriodAdvice(
        next(float(f"{each:.3g}") for each in rounded if time / 14 <= each <= time / 8), time / 14, time / 8
    )


def compare_steps(model: Dynamics, b: Sequence[float], a: Sequence[float], period: float) -> StepComparison:
    """Until the transient is over, at up to 400 of the samples."""
    ringing = model.resonance.time_constant / model.resonance.damping if model.resonance else 0.0
    duration = model.delay + 5 * max(model.response_time - model.delay, ringing)
    count = int(min(max(duration / period + 4, _LEAST_SAMPLES), _MOST_SAMPLES))
    rows = np.arange(0, count, count // _POINTS + 1)
    taps = np.trim_zeros(np.array(b), "f")
    discrete = np.append(np.zeros(len(b) - len(taps)), scipy.signal.lfilter(taps, a, np.ones(count)))[rows]
    fine_time = np.linspace(0.0, rows[-1] * period, _POINTS)
    time = period * rows.astype(np.float64)
    return StepComparison(time, discrete, _step(model, time), fine_time, _step(model, fine_time))


def _step(model: Dynamics, time: Floats) -> Floats:
    """From the transfer function, so that it is a check on the zero-order-hold form."""
    unit = (model.response_time - model.delay) or 1.0  # as the unit of time it keeps the coefficients near 1
    denominator = np.append(1.0, np.zeros(model.integrators))
    for lag in model.lags:
        denominator = np.convolve(denominator, [lag / unit, 1.0])
    if swing := model.resonance:
        ratio = swing.time_constant / unit
        denominator = np.convolve(denominator, [ratio**2, 2 * swing.damping * ratio, 1.0])
    with np.errstate(all="ignore"):
        system = linalg.companion(np.append(denominator, 0.0)) if denominator[0] else np.full((1, 1), np.nan)
        states = linalg.expm(system * (np.maximum(time - model.delay, 0.0) / unit)[:, None, None])[:, :, 0]
        response = (states[:, -1] + model.lead / unit * states[:, len(system) - 2]) / denominator[0]
    if not np.isfinite(response).all():
        raise InputError("the model's time constants and the period are too far apart to compute with")
    return np.asarray(model.gain * unit**model.integrators * response)


def difference_equation(b: Sequence[float], a: Sequence[float]) -> str:
    """y(k) = …, with six significant digits."""
    terms = [(-value, f"y(k-{lag})") for lag, value in enumerate(a) if lag and value]
    terms += [(value, f"u(k-{lag})") for lag, value in enumerate(b) if value]
    text = " ".join(f"{'-' if value < 0 else '+'} {abs(value):.6g} {name}" for value, name in terms)
    return "y(k) = " + text.removeprefix("+ ")
