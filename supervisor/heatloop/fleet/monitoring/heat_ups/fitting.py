"""How well a cause explains some heat-ups, given that the model is only known from a heat-up test.

One heater must give both the test and, once changed by the cause, the heat-ups. The unknowns are the changes,
the doubts of the model, and the first state of each heat-up, in that order. Each is counted in standard
deviations from what is expected of it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.causes import CHANGES, DOUBTS, PARTS, Cause, changed, changes_by
from heatloop.fleet.monitoring.heat_ups.trace import UNKNOWNS, HeatUpTrace
from heatloop.fleet.monitoring.heat_ups.upsets import Upsets, Weights
from heatloop.identify.thermal.spreads import deviation
from heatloop.logs.log import Floats
from heatloop_edge.dynamics.thermal import Temperatures
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_NUDGE = 1e-4
_MOST_STEPS = 15
_LONGEST_STEP = 1.5  # standard deviations
_FARTHEST = 4.0  # standard deviations
_SETTLED = 0.3  # in log-likelihood
_DAMPINGS = (0.0, 3.0, 30.0, 300.0, 3000.0)
_LATER = (0.3, 1.0)  # lags of further dead time from which a search may start
_Z95 = 1.96
_WIDEST = 99.0  # a factor; an interval this wide says nothing, and a wider one could overflow
_FACTORS = len(CHANGES) + len(DOUBTS)


@dataclass(frozen=True, eq=False)
class Account:
    """The heat-ups, as one cause explains them."""

    cause: Cause
    cost: float  # the negative logarithm of their likelihood, over all values of the unknowns
    values: Floats
    covariance: Floats
    weights: tuple[Weights, ...]

    @property
    def power(self) -> float:
        """The factor on the element's power."""
        changes = self.values[: len(CHANGES)] * changes_by(self.cause)
        return float(np.exp(changes @ CHANGES)[PARTS.index("power")])

    def only(self, cause: Cause) -> "Account":
        """What this cause alone would give, estimated from an account of several with no further fit."""
        dropped = np.flatnonzero(~changes_by(cause))
        own, shared = self.covariance[np.ix_(dropped, dropped)], self.covariance[:, dropped]
        pull = np.linalg.solve(own, self.values[dropped])
        cost = self.cost + float(self.values[dropped] @ pull + np.linalg.slogdet(own)[1]) / 2
        values = np.clip(self.values - shared @ pull, -_FARTHEST, _FARTHEST)
        return Account(
            cause, cost, values, self.covariance - shared @ np.linalg.solve(own, shared.T), self.weights
        )


class CauseEvidence:
    def __init__(self, baseline: Baseline, traces: Sequence[HeatUpTrace]) -> None:
        self.baseline, self.traces = baseline, traces
        self._upsets = [Upsets(trace, baseline) for trace in traces]
        time, input, output = baseline.known_run()
        test = HeatUpTrace.of(
            time, input, output, baseline.noise * (baseline.period / time[1]) ** 0.5, baseline
        )
        self._test, self._test_whitener = test.blocks, Upsets(test, baseline).weights().whitener
        self._tested = self._run_test(baseline.thermal)
        # These turn the unknowns into the logarithms of the factors on the model's parts.
        starts = np.zeros((len(traces) * UNKNOWNS, len(PARTS)))
        self._before = np.vstack([0 * CHANGES, DOUBTS, starts])
        self._after = np.vstack([CHANGES, DOUBTS, starts])
        slopes = self._test_whitener @ self._test_slopes(np.zeros(len(self._after)), self._tested)
        self._test_cost = np.linalg.slogdet(slopes.T @ slopes + np.eye(len(self._after)))[1] / 2

    def before(self, values: Floats) -> Thermal:
        return changed(self.baseline.thermal, values @ self._before)

    def after(self, values: Floats) -> Thermal:
        return changed(self.baseline.thermal, values @ self._after)

    def start(self, values: Floats, index: int) -> Floats:
        """The unknowns of the first state of one heat-up."""
        return values[_FACTORS + index * UNKNOWNS :][:UNKNOWNS]

    def factor(self, account: Account, figure: Callable[[Thermal], float]) -> tuple[float, float]:
        """That of the change on this figure, and the factor either way that spans its 95 % interval."""

        def ratio(values: Floats) -> float:
            return figure(self.after(values)) / figure(self.before(values))

        (size,) = deviation(lambda each: np.log([ratio(each)]), account.values, account.covariance)
        return ratio(account.values), math.exp(min(_Z95 * size, math.log(_WIDEST)))

    def account(self, cause: Cause, near: Account | None = None) -> Account:
        """The search may start from `near`, which is an account of these heat-ups or of the first of them."""
        is_free = np.concatenate([changes_by(cause), np.ones(len(self._after) - len(CHANGES), bool)])
        weights = near.weights if near else ()
        weights += tuple(upsets.vague() for upsets in self._upsets[len(weights) :])
        guesses = [np.pad(near.values, (0, len(is_free) - len(near.values)))] if near else self._later()
        guesses = [np.zeros(len(is_free)), *(np.minimum(each, _FARTHEST) * is_free for each in guesses)]
        guesses = [guesses[0], *filter(self._is_possible, guesses[1:])]
        values, misses = min(
            ((each, self._misses(each)) for each in guesses), key=lambda each: self._cost(weights, *each)
        )
        ones = np.eye(len(values))
        for step in range(_MOST_STEPS):
            slopes = self._slopes(values, misses, is_free)
            if step:
                weights = self._likeliest(weights, values, misses, slopes)
            matrix, left = self._whitened(weights, slopes, ones), self._whitened(weights, misses, -values)
            information, cost, gain = matrix.T @ matrix, float(left @ left / 2), 0.0
            for damping in _DAMPINGS:
                move = np.linalg.solve(information + damping * ones, matrix.T @ left)
                move /= max(np.abs(move).max() / _LONGEST_STEP, 1)
                tried = np.clip(values + move, -_FARTHEST, _FARTHEST)
                if not self._is_possible(tried):
                    continue
                then = self._misses(tried)
                if (gain := cost - self._cost(weights, tried, then)) > 0:
                    values, misses, cost = tried, then, cost - gain
                    break
            if step and not gain > _SETTLED:
                break
        cost += np.linalg.slogdet(information)[1] / 2 - self._test_cost + sum(each.cost for each in weights)
        return Account(cause, float(cost), values, np.linalg.inv(information) * is_free, weights)

    def _later(self) -> list[Floats]:
        """With far more dead time a loop swings, and a search from the old one may lock on a wrong swing."""
        model, unknown = self.baseline.thermal, np.eye(len(self._after))[len(CHANGES) - 1]
        growth = (self.after(_NUDGE * unknown).delay - model.delay) / _NUDGE
        return [np.log1p(each * self.baseline.lag / growth) * unknown for each in _LATER]

    def _is_possible(self, values: Floats) -> bool:
        """Whether a cooler's element stays above absolute zero."""
        return all(
            model.ambient + model.heating_rate * self.baseline.full / model.element_conduction > -KELVIN
            for model in (self.before(values), self.after(values))
        )

    def _run_test(self, model: Thermal) -> Floats:
        return self._test.run(model, Temperatures(*[model.ambient] * 4))

    def _misses(self, values: Floats) -> list[Floats]:
        """The readings less the model's, in the test and in each heat-up."""
        model = self.after(values)
        return [self._tested - self._run_test(self.before(values))] + [
            trace.blocks.output - trace.run(model, self.start(values, index))
            for index, trace in enumerate(self.traces)
        ]

    def _whitened(self, weights: Sequence[Weights], parts: Sequence[Floats], last: Floats) -> Floats:
        whiteners = (self._test_whitener, *(each.whitener for each in weights))
        return np.concatenate([*(each @ part for each, part in zip(whiteners, parts, strict=True)), last])

    def _cost(self, weights: Sequence[Weights], values: Floats, misses: Sequence[Floats]) -> float:
        return float(np.sum(self._whitened(weights, misses, values) ** 2) / 2)

    def _likeliest(
        self, weights: Sequence[Weights], values: Floats, misses: Sequence[Floats], slopes: Sequence[Floats]
    ) -> tuple[Weights, ...]:
        """For each heat-up, given that the fit can use on it what the test and the others leave open."""
        found = []
        for index, upsets in enumerate(self._upsets, 1):
            others = [part * (at != index) for at, part in enumerate(slopes)]
            matrix, own = self._whitened(weights, others, np.eye(len(values))), slopes[index]
            covariance = np.linalg.inv(matrix.T @ matrix)
            move = covariance @ matrix.T @ self._whitened(weights, misses, -values)
            found.append(upsets.likeliest(misses[index] - own @ move, own @ covariance @ own.T))
        return tuple(found)

    def _nudged(self, values: Floats, factors: Floats) -> list[tuple[Thermal, Floats]]:
        """For each part that may change: the model with a little more of it, and each unknown's say in it."""
        model, nudges = self.baseline.thermal, _NUDGE * np.eye(len(PARTS))
        parts = np.flatnonzero(factors.any(axis=0))
        return [(changed(model, values @ factors + nudges[part]), factors[:, part]) for part in parts]

    def _test_slopes(self, values: Floats, readings: Floats) -> Floats:
        return _differences(
            [(self._run_test(it), row) for it, row in self._nudged(values, self._before)], readings
        )

    def _slopes(self, values: Floats, misses: Sequence[Floats], is_free: NDArray[np.bool_]) -> list[Floats]:
        """Of the model's readings in the test and in each heat-up, by each unknown."""
        slopes = [self._test_slopes(values, self._tested - misses[0])]
        model, nudged = self.after(values), self._nudged(values, self._after * is_free[:, None])
        for index, trace in enumerate(self.traces):
            start, rows = self.start(values, index), self.start(np.eye(len(values)), index)
            runs = [(trace.run(other, start), row) for other, row in nudged]
            runs += [(trace.run(model, self.start(values + _NUDGE * row, index)), row) for row in rows]
            slopes.append(_differences(runs, trace.blocks.output - misses[index + 1]))
        return slopes


def _differences(runs: Sequence[tuple[Floats, Floats]], readings: Floats) -> Floats:
    nudged, rows = map(np.array, zip(*runs, strict=True))
    return np.asarray((nudged - readings).T @ rows / _NUDGE)
