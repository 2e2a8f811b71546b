"""How a real heater's readings stray from even the best model, as a covariance of the blocks.

Least squares takes every reading as independent, and so bends the lags to follow a slow wander of the
mains. Here a slow departure is expected and counts for little, and the turn after a switch counts fully.
A relay may act on a switch only at the start of its next cycle, so each switch may also come a little early
or late: this is *jitter*. Without it, a few late switches bend the lags, and the loss with them.
A stretch that is far off, as when a door opens, counts only by the logarithm of its size.
"""

from functools import cache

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
_JITTER_SIZES = (0.0, 0.005, 0.015, 0.04, 0.1)  # of the reaction time; a longer cycle would show as ripple
_FREEDOM = 4.0  # of Student's distribution; the usual choice for errors with outliers


class Errors:
    """The sensor's noise, the wander of the power, and as much misfit and jitter as the residuals show."""

    def __init__(self, run: Blocks, model: Thermal, residuals: Floats) -> None:
        middles = (run.edges[:-1] + run.edges[1:]) / 2
        rises, slopes = _step_response(model, np.subtract.outer(run.time, run.edges))
        answers = -np.diff(rises, axis=1) * run.input
        wander = POWER_WANDER**2 * answers @ _fading(middles, _WANDER_MEMORY) @ answers.T
        known = np.diag(run.variance) + wander
        misfit = np.ptp(run.output) ** 2 * _fading(run.time, _MISFIT_MEMORY * run.edges[-1])
        # A switch that comes a moment late takes the slope of its step response off the readings.
        shifts = slopes[:, 1:-1] * np.diff(run.input) * model.reaction_time
        jitter = shifts @ shifts.T

        @cache
        def factor(misfit_size: float, jitter_size: float) -> Floats:
            return np.asarray(cholesky(known + misfit_size**2 * misfit + jitter_size**2 * jitter, lower=True))

        # Each size in turn is made the most likely, given the other.
        size = min(_MISFIT_SIZES, key=lambda each: _surprise(factor(each, 0.0), residuals))
        late = min(_JITTER_SIZES, key=lambda each: _surprise(factor(size, each), residuals))
        size = min(_MISFIT_SIZES, key=lambda each: _surprise(factor(each, late), residuals))
        self._factor = factor(size, late)
        self.surprise = _surprise(self._factor, residuals)

    def whiten(self, residuals: Floats) -> Floats:
        """Independent errors with a standard deviation of 1, if the residuals are as expected."""
        return _whitened(self._factor, residuals)


def with_heavy_tails(deviations: Floats) -> Floats:
    """Standard deviations, shrunk so that the sum of their squares is that of Student's distribution."""
    return np.asarray(np.sign(deviations) * np.sqrt((_FREEDOM + 1) * np.log1p(deviations**2 / _FREEDOM)))


def _fading(time: Floats, memory: float) -> Floats:
    return np.asarray(np.exp(-np.abs(np.subtract.outer(time, time)) / memory))


def _whitened(factor: Floats, residuals: Floats) -> Floats:
    """Each block's news, which is the part of its residual that earlier blocks do not foretell."""
    return with_heavy_tails(solve_triangular(factor, residuals, lower=True, check_finite=False))


def _surprise(factor: Floats, residuals: Floats) -> float:
    """The negative log-likelihood."""
    white = _whitened(factor, residuals)
    return float(white @ white / 2 + np.log(np.diag(factor)).sum())


def _step_response(model: Thermal, time: Floats) -> tuple[Floats, Floats]:
    """The rise and its slope for each unit of input, around the working temperature."""
    balance, level = HeatBalance(model), model.temperature
    grid = np.concatenate([[0], np.geomspace(time.max() / 1e4, time.max(), 80)])
    nudge = 1 / (model.heating_rate * grid[-1])
    state, input, rises = balance.steady(level), model.steady_input(level) + nudge, [0.0]
    for length in np.diff(grid).tolist():
        state = balance.step(state, input, length)
        rises.append((state.sensor - level) / nudge)
    since = time - model.delay
    return np.interp(since, grid, rises), np.interp(since, grid, np.gradient(rises, grid), left=0.0)
