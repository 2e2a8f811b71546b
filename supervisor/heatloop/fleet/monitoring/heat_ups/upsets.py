"""What besides a change of the heater sets a heat-up apart from its model, as a covariance of the blocks.

That is the sensor's noise, the wander of the mains, the unknown input in a gap, an open door, the slow misfit
of any model of a real heater, and *jitter*: a relay may act on a switch only at the start of its next cycle.
In a zone it is also the doubt of the heat that the model says it got from its neighbours.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.trace import HeatUpTrace
from heatloop.identify.thermal.errors import POWER_WANDER
from heatloop.logs.log import Floats
from heatloop_edge.dynamics.thermal import HeatBalance

_WANDER_MEMORY = 600.0  # s over which the mains wander
_GAP_MEMORY = 3.0  # lags over which the input in a gap may change
_MISFITS = (0.0007, 0.002, 0.006, 0.02)  # of the rise
_JITTERS = (0.005, 0.02, 0.08)  # of the lag; a longer cycle would show as ripple
_MISFIT_MEMORY = 0.25  # of the heat-up's length
_SHARED_DOUBT = 0.6  # of the heat from neighbours; a fit has been seen with half of the true flow
_MOST_DOORS = 2
_LONGEST_DOOR = 0.4  # of the heat-up's length
_UNEVEN_DOOR = 0.1  # the variance of its loss in one block, as a share of that loss squared
_DOOR_COST = 10.0  # in log-likelihood: the best of some thousand places would reach 7 by chance


class Roughness(NamedTuple):
    """How far a heater strays from even its best model, as standard deviations."""

    misfit: float  # of the rise
    jitter: float  # of the lag


# A model's own run has neither, but the data that it was fitted to had. Any relay may have switched them.
_OF_UNSEEN_DATA = Roughness(0.002, _JITTERS[-1])


@dataclass(frozen=True, eq=False)
class Weights:
    whitener: Floats  # it turns the misses into independent errors with a standard deviation of 1
    cost: float  # in log-likelihood, of expecting so much


class _Trial(NamedTuple):
    cost: float
    roughness: Roughness
    factor: Floats  # Cholesky's, of the covariance
    white: Floats  # the misses, whitened by it


class Upsets:
    def __init__(self, trace: HeatUpTrace, baseline: Baseline) -> None:
        self.trace, blocks = trace, trace.blocks
        since = np.subtract.outer(blocks.time, blocks.edges)
        rises, slopes = _step_response(baseline, since, is_load=False)
        answers = -np.diff(rises, axis=1)
        powers, gaps = answers * blocks.input, answers * trace.doubt
        middles = (blocks.edges[:-1] + blocks.edges[1:]) / 2
        wander = POWER_WANDER**2 * powers @ _fading(middles, _WANDER_MEMORY) @ powers.T
        self._known = (
            np.diag(blocks.variance) + wander + gaps @ _fading(middles, _GAP_MEMORY * baseline.lag) @ gaps.T
        )
        self._misfit = baseline.rise**2 * _fading(blocks.time, _MISFIT_MEMORY * blocks.edges[-1])
        # A switch that comes a moment late takes the slope of its step response off the readings.
        shifts = slopes[:, :-1] * np.diff(blocks.input, prepend=trace.input_before) * baseline.lag
        self._jitter = shifts @ shifts.T
        lengths = -np.subtract.outer(blocks.edges, blocks.edges)
        self._may_be_door = (lengths > 0) & (lengths <= _LONGEST_DOOR * blocks.edges[-1])
        # A door takes heat in proportion to the rise.
        shares = (np.interp(middles, blocks.time, blocks.output) - baseline.thermal.ambient) / baseline.rise
        falls = np.diff(_step_response(baseline, since, is_load=True)[0])
        self._losses = falls * shares * baseline.full
        if blocks.shared:
            shared = (
                falls * blocks.shared.loads(baseline.thermal, blocks.edges) / baseline.thermal.heating_rate
            )
            self._known += _SHARED_DOUBT**2 * shared @ _fading(middles, blocks.edges[-1]) @ shared.T

    def weights(self, roughness: Roughness, doors: Floats | float = 0.0, count: int = 0) -> Weights:
        factor = cholesky(self._covariance(roughness) + doors, lower=True)
        whitener = solve_triangular(factor, np.eye(len(factor)), lower=True)
        return Weights(whitener, float(np.log(np.diag(factor)).sum()) + count * _DOOR_COST)

    def vague(self) -> Weights:
        """For a model that has not been fitted yet."""
        return self.weights(Roughness(_MISFITS[-1], _JITTERS[-1]))

    def likeliest(self, misses: Floats, freedom: Floats) -> Weights:
        """For these readings less the model's. `freedom` is the covariance that the fit can still take up."""
        if self.trace.is_simulated:
            return self.weights(_OF_UNSEEN_DATA)

        def tried(roughness: Roughness, doors: Floats, count: int) -> _Trial:
            factor = cholesky(self._covariance(roughness) + freedom + doors, lower=True, check_finite=False)
            white = solve_triangular(factor, misses, lower=True, check_finite=False)
            cost = white @ white / 2 + np.log(np.diag(factor)).sum() + count * _DOOR_COST
            return _Trial(float(cost), roughness, factor, white)

        found = []
        for misfit in _MISFITS:
            doors = np.zeros_like(freedom)
            for count in range(_MOST_DOORS + 1):
                trials = (tried(Roughness(misfit, jitter), doors, count) for jitter in _JITTERS)
                best = min(trials, key=lambda each: each.cost)
                found.append((best.cost, best.roughness, doors, count))
                if count == _MOST_DOORS or (door := self._door(best.factor, best.white)) is None:
                    break
                doors = doors + door
        return self.weights(*min(found, key=lambda each: each[0])[1:])

    def _covariance(self, roughness: Roughness) -> Floats:
        return np.asarray(
            self._known + roughness.misfit**2 * self._misfit + roughness.jitter**2 * self._jitter
        )

    def _door(self, factor: Floats, white: Floats) -> Floats | None:
        """The covariance of the loss between two edges that explains most, if that is enough."""
        if white @ white / 2 < _DOOR_COST:
            return None
        losses = self._losses
        totals = np.cumsum(np.insert(solve_triangular(factor, losses, lower=True), 0, 0, axis=1), axis=1)
        products, gram = white @ totals, totals.T @ totals
        fits = -np.subtract.outer(products, products)
        sizes = np.add.outer(np.diag(gram), np.diag(gram)) - 2 * gram
        gains = np.where(self._may_be_door & (fits > 0), fits**2 / (np.abs(sizes) + 1) / 2, 0)
        if gains.max() < _DOOR_COST:
            return None
        first, end = np.unravel_index(gains.argmax(), gains.shape)
        size = fits[first, end] / (sizes[first, end] + 1)
        # It opens and shuts somewhere inside a block, and its loss is not quite even.
        inside, near = losses[:, first:end].sum(axis=1), losses[:, max(first - 1, 0) : end + 1]
        return np.asarray(size**2 * (np.outer(inside, inside) + _UNEVEN_DOOR * near @ near.T))


def _fading(time: Floats, memory: float) -> Floats:
    return np.asarray(np.exp(-np.abs(np.subtract.outer(time, time)) / memory))


def _step_response(baseline: Baseline, since: Floats, is_load: bool) -> tuple[Floats, Floats]:
    """The rise and its slope after a unit step of the input, or of as much heat given straight to the body.

    `since` is the time from each edge to each reading.
    """
    model, longest = baseline.thermal, since.max()
    balance, level = HeatBalance(model), model.temperature
    grid = np.concatenate([[0], np.geomspace(min(baseline.lag, longest) / 50, longest, 50)])
    nudge = 1 / (model.heating_rate * longest)
    input = model.steady_input(level) + (0.0 if is_load else nudge)
    state, rises = balance.steady(level), [0.0]
    for length in np.diff(grid).tolist():
        state = balance.step(state, input, length, model.heating_rate * nudge if is_load else 0.0)
        rises.append((state.sensor - level) / nudge)
    since = since - model.delay
    return np.interp(since, grid, rises), np.interp(since, grid, np.gradient(rises, grid), left=0.0)
