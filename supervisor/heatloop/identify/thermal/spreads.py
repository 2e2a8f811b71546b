"""How far a fitted thermal model may be off where feedback acts."""

import math
from collections.abc import Callable

import numpy as np

from heatloop.identify.thermal.errors import POWER_WANDER
from heatloop.logs.log import Floats
from heatloop_edge.protocol.thermal import Spread, Thermal

_CROSSOVER_PHASE = -0.75 * math.pi  # about where a well tuned loop's gain passes 1
_NUDGE = 1e-4
_Z95 = 1.96


def deviation(figure: Callable[[Floats], Floats], values: Floats, covariance: Floats) -> Floats:
    """The standard deviation of figures that follow from the fit's values."""
    middle = figure(values)
    slopes = np.array([figure(values + nudge) - middle for nudge in _NUDGE * np.eye(len(values))]) / _NUDGE
    return np.asarray(np.sqrt(np.maximum(np.einsum("ik,ij,jk->k", slopes, covariance, slopes), 0)))


def spread_at(
    temperature: float, build: Callable[[Floats], Thermal], values: Floats, covariance: Floats
) -> Spread:
    frequency = np.array([crossover(build(values), temperature)])
    gain, phase = _Z95 * deviation(
        lambda each: _response(build(each), temperature, frequency).ravel(), values, covariance
    )
    return Spread(
        at=temperature,
        gain=math.exp(min(math.hypot(gain, POWER_WANDER), math.log(99))),
        delay=min(phase, math.pi) / frequency[0],
    )


def crossover(model: Thermal, temperature: float) -> float:
    """Where feedback acts at this temperature, rad/s."""
    linear = model.linearise(temperature)
    grid = np.geomspace(0.1 / linear.lags[0], 10 / min(max(linear.delay, 1e-3), linear.lags[1]), 400)
    return float(grid[np.argmax(_response(model, temperature, grid)[1] < _CROSSOVER_PHASE)])


def response_doubt(model: Thermal) -> float:
    """The relative error that the response may have at the crossover, at the working temperature."""
    spread = model.spread(model.temperature)
    if spread is None:
        return math.inf
    return math.hypot(math.log(spread.gain), spread.delay * crossover(model, model.temperature))


def _response(model: Thermal, temperature: float, frequency: Floats) -> Floats:
    """The logarithm of the gain, and the phase."""
    linear = model.linearise(temperature)
    factors = np.log(1 + 1j * np.outer([linear.lead, *linear.lags], frequency))
    total = math.log(abs(linear.gain)) + factors[0] - factors[1:].sum(axis=0) - 1j * frequency * linear.delay
    return np.array([total.real, total.imag])
