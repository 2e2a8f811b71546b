"""How a real heater's readings stray from even the best model, as a covariance of the blocks.

Least squares takes every reading as independent, and so bends the lags to follow a slow wander of the
mains. Here a slow departure is expected and counts for little, and the turn after a switch counts fully.
A stretch that is far off, as when a door opens, counts only by the logarithm of its size.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from heatloop.identify.thermal.blocks import Blocks
from heatloop.logs.log import Floats
from heatloop_edge.dynamics.thermal import HeatBalance
from heatloop_edge.protocol.thermal import Thermal

POWER_WANDER = 0.02  # as a share; mains that wander by 1 % do this to a resistor
_WANDER_MEMORY = 600.0  # s
_MISFIT_SIZES = np.geomspace(1e-4, 0.1, 7)  # of the log's span of temperature
_MISFIT_MEMORY = 0.25  # of the log's length
_FREEDOM = 4.0  # of Student's distribution; the usual choice for errors with outliers


class Errors:
    """The sensor's noise, the wander of the power, and as much misfit as the residuals show."""

    def __init__(self, run: Blocks, model: Thermal, residuals: Floats) -> None:
        middles = (run.edges[:-1] + run.edges[1:]) / 2
        answers = -np.diff(_step_response(model, np.subtract.outer(run.time, run.edges)), axis=1) * run.input
        wander = POWER_WANDER**2 * answers @ _fading(middles, _WANDER_MEMORY) @ answers.T
        known = np.diag(run.variance) + wander
        misfit = np.ptp(run.output) ** 2 * _fading(run.time, _MISFIT_MEMORY * run.edges[-1])
        factors = (cholesky(known + size**2 * misfit, lower=True) for size in _MISFIT_SIZES)
        self._factor = min(factors, key=lambda factor: _surprise(factor, residuals))

    def whiten(self, residuals: Floats) -> Floats:
        """Independent errors with a standard deviation of 1, if the residuals are as expected."""
        return _whitened(self._factor, residuals)


def _fading(time: Floats, memory: float) -> Floats:
    return np.asarray(np.exp(-np.abs(np.subtract.outer(time, time)) / memory))


def _whitened(factor: Floats, residuals: Floats) -> Floats:
    """Each block's news, shrunk so that the sum of squares is that of Student's distribution."""
    news = solve_triangular(factor, residuals, lower=True, check_finite=False)
    return np.asarray(np.sign(news) * np.sqrt((_FREEDOM + 1) * np.log1p(news**2 / _FREEDOM)))


def _surprise(factor: Floats, residuals: Floats) -> float:
    """The negative log-likelihood."""
    white = _whitened(factor, residuals)
    return float(white @ white / 2 + np.log(np.diag(factor)).sum())


def _step_response(model: Thermal, time: Floats) -> Floats:
    """For each unit of input, around the working temperature."""
    balance, level = HeatBalance(model), model.temperature
    grid = np.concatenate([[0], np.geomspace(time.max() / 1e4, time.max(), 80)])
    nudge = 1 / (model.heating_rate * grid[-1])
    state, input, rises = balance.steady(level), model.steady_input(level) + nudge, [0.0]
    for length in np.diff(grid).tolist():
        state = balance.step(state, input, length)
        rises.append((state.sensor - level) / nudge)
    return np.asarray(np.interp(time - model.delay, grid, rises))
