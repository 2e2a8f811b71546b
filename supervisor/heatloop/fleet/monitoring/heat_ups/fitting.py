"""How well a cause explains some heat-ups, given what is known of the heater as it was.

The model is not trusted by itself: a heat-up test leaves open, for one, how much heat was lost and how much
soaked into the walls. So one heater must give both the *references*, which are records of it as it was, and,
once changed by the cause, the heat-ups. The unknowns are the changes, the doubts of the model, and the first
state of each record, in that order. Each is counted in standard deviations from what is expected of it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.causes import (
    CHANGES,
    DOUBTS,
    PARTS,
    Cause,
    as_doubts,
    changed,
    changes_by,
)
from heatloop.fleet.monitoring.heat_ups.trace import UNKNOWNS, HeatUpTrace
from heatloop.fleet.monitoring.heat_ups.upsets import Upsets, Weights
from heatloop.identify.thermal.spreads import deviation
from heatloop.logs.log import Floats
from heatloop_edge.protocol.thermal import KELVIN, Thermal

_NUDGE = 1e-4
_MOST_STEPS = 15
_MOST_BENDS = 2  # of one step
_LONGEST_STEP = 1.5  # standard deviations
_FARTHEST = 4.0  # standard deviations
_SETTLED = 0.3  # in log-likelihood
_DAMPINGS = (0.0, 3.0, 30.0, 300.0, 3000.0)
_LATER = (0.3, 1.0)  # lags of further dead time from which a search may start
_Z95 = 1.96
_WIDEST = 99.0  # a factor; an interval this wide says nothing, and a wider one could overflow
_FACTORS = len(CHANGES) + len(DOUBTS)
_DOUBTED = slice(len(CHANGES), _FACTORS)


@dataclass(frozen=True, eq=False)
class Account:
    """The heat-ups, as one cause explains them."""

    cause: Cause
    cost: float  # the negative logarithm of their likelihood, over all values of the unknowns
    values: Floats
    covariance: Floats
    weights: tuple[Weights, ...]  # of each reference, and then of each heat-up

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
    """Start with `of_references`, and add each heat-up by `with_heat_up`."""

    def __init__(self, baseline: Baseline, upsets: Sequence[Upsets], known: Account | None) -> None:
        """`known` is the account of the references by themselves. It is None while they are being fitted."""
        self.baseline, self._upsets, self._known = baseline, upsets, known
        self.traces = [each.trace for each in upsets]
        self.references = len(known.weights) if known else len(upsets)
        # These turn the unknowns into the logarithms of the factors on the model's parts.
        starts = np.zeros((len(upsets) * UNKNOWNS, len(PARTS)))
        self._before = np.vstack([0 * CHANGES, DOUBTS, starts])
        self._after = np.vstack([CHANGES, DOUBTS, starts])

    @classmethod
    def of_references(cls, baseline: Baseline, traces: Sequence[HeatUpTrace]) -> Self:
        upsets = [Upsets(trace, baseline) for trace in traces]
        fitting = cls(baseline, upsets, None)
        known = fitting._descend("none", np.zeros(len(fitting._after)), fitting._vague(()))
        return cls(baseline, upsets, known)

    def with_heat_up(self, trace: HeatUpTrace) -> Self:
        return type(self)(self.baseline, [*self._upsets, Upsets(trace, self.baseline)], self._known)

    def before(self, values: Floats) -> Thermal:
        return changed(self.baseline.thermal, values @ self._before)

    def after(self, values: Floats) -> Thermal:
        return changed(self.baseline.thermal, values @ self._after)

    def start(self, values: Floats, index: int) -> Floats:
        """The unknowns of the first state of one of `traces`."""
        return values[_FACTORS + index * UNKNOWNS :][:UNKNOWNS]

    def factor(self, account: Account, figure: Callable[[Thermal], float]) -> tuple[float, float]:
        """That of the change on this figure, and the factor either way that spans its 95 % interval."""

        def ratio(values: Floats) -> float:
            return figure(self.after(values)) / figure(self.before(values))

        (size,) = deviation(lambda each: np.log([ratio(each)]), account.values, account.covariance)
        return ratio(account.values), math.exp(min(_Z95 * size, math.log(_WIDEST)))

    def account(self, cause: Cause, near: Account | None = None) -> Account:
        """The search may start from `near`, which is an account of these heat-ups or of the first of them."""
        assert self._known
        known = self._padded(self._known.values)
        guesses = [self._padded(near.values)] if near else [known + each for each in self._later()]
        guesses = [np.minimum(each, _FARTHEST) * self._is_free(cause) for each in guesses]
        weights = self._vague((near or self._known).weights)
        values = min(
            [known, *filter(self._is_possible, guesses)],
            key=lambda each: self._cost(weights, each, self._misses(each)),
        )
        return self._descend(cause, values, weights)

    def unchanged(self, several: Account) -> Account:
        """The best account with no change. It is sought from the heater as it was, and as it is now."""
        assert self._known
        # What a change explained may now be a door or a misfit, so this search finds its own weights.
        found = [self._descend("none", self._padded(self._known.values), self._vague(self._known.weights))]
        as_now = several.values * self._is_free("none")
        as_now[_DOUBTED] = np.clip(as_doubts(several.values @ self._after), -_FARTHEST, _FARTHEST)
        if self._is_possible(as_now):
            found.append(self._descend("none", as_now, several.weights))
        return min(found, key=lambda each: each.cost)

    def _descend(self, cause: Cause, values: Floats, weights: tuple[Weights, ...]) -> Account:
        """To the nearest minimum of the cost, by damped Gauss-Newton steps."""
        is_free, misses, ones = self._is_free(cause), self._misses(values), np.eye(len(values))
        for step in range(_MOST_STEPS):
            slopes = self._slopes(values, misses, is_free)
            if step:
                weights = self._likeliest(weights, values, misses, slopes)
            matrix, left = self._whitened(weights, slopes, ones), self._whitened(weights, misses, -values)
            cost, gain = float(left @ left / 2), 0.0
            for damping in _DAMPINGS:
                if better := self._step(weights, values, matrix, left, damping):
                    values, misses = better
                    gain = cost - self._cost(weights, values, misses)
                    break
            # A damped step may gain little though there is far to go.
            if step and gain <= (_SETTLED / 5 if damping else _SETTLED):
                break
        information = matrix.T @ matrix
        cost += np.linalg.slogdet(information)[1] / 2 + sum(each.cost for each in weights) - gain
        cost -= self._known.cost if self._known else 0.0
        return Account(cause, float(cost), values, np.linalg.inv(information) * is_free, weights)

    def _step(
        self, weights: Sequence[Weights], values: Floats, matrix: Floats, left: Floats, damping: float
    ) -> tuple[Floats, list[Floats]] | None:
        """Better values and their misses, if any. `matrix` and `left` are the whitened slopes and misses."""
        information, ones = matrix.T @ matrix, np.eye(len(values))
        move = np.linalg.solve(information + damping * ones, matrix.T @ left)
        move /= max(np.abs(move).max() / _LONGEST_STEP, 1)
        tried, expected = values + move, left - matrix @ move
        for _ in range(1 + _MOST_BENDS):
            tried = np.clip(tried, -_FARTHEST, _FARTHEST)
            if not self._is_possible(tried):
                break
            misses = self._misses(tried)
            then = self._whitened(weights, misses, -tried)
            if then @ then < left @ left:
                return tried, misses
            # The references leave open a narrow, curved valley. A long step must be bent back into it.
            stiffness = information + max(damping, _DAMPINGS[1]) * ones
            bend = np.linalg.solve(stiffness, matrix.T @ (then - expected))
            if not np.abs(bend).max() < np.abs(move).max():
                break
            tried = tried + bend
        return None

    def _is_free(self, cause: Cause) -> NDArray[np.bool_]:
        return np.concatenate([changes_by(cause), np.ones(len(self._after) - len(CHANGES), bool)])

    def _padded(self, values: Floats) -> Floats:
        return np.pad(values, (0, len(self._after) - len(values)))

    def _vague(self, weights: tuple[Weights, ...]) -> tuple[Weights, ...]:
        """These for the first traces, and vague ones for the others."""
        return (*weights, *(upsets.vague() for upsets in self._upsets[len(weights) :]))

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

    def _misses(self, values: Floats) -> list[Floats]:
        """The readings less the model's, in each trace."""
        before, after = self.before(values), self.after(values)
        return [
            trace.blocks.output - trace.run(before if at < self.references else after, self.start(values, at))
            for at, trace in enumerate(self.traces)
        ]

    def _whitened(self, weights: Sequence[Weights], parts: Sequence[Floats], last: Floats) -> Floats:
        white = (each.whitener @ part for each, part in zip(weights, parts, strict=True))
        return np.concatenate([*white, last])

    def _cost(self, weights: Sequence[Weights], values: Floats, misses: Sequence[Floats]) -> float:
        return float(np.sum(self._whitened(weights, misses, values) ** 2) / 2)

    def _likeliest(
        self, weights: Sequence[Weights], values: Floats, misses: Sequence[Floats], slopes: Sequence[Floats]
    ) -> tuple[Weights, ...]:
        """For each trace, given that the fit can use on it what the others leave open.

        The references keep the weights of their own account, which saves the search.
        """
        found = list(self._known.weights if self._known else ())
        for index in range(len(found), len(self.traces)):
            others = [part * (at != index) for at, part in enumerate(slopes)]
            matrix, own = self._whitened(weights, others, np.eye(len(values))), slopes[index]
            covariance = np.linalg.inv(matrix.T @ matrix)
            move = covariance @ matrix.T @ self._whitened(weights, misses, -values)
            found.append(self._upsets[index].likeliest(misses[index] - own @ move, own @ covariance @ own.T))
        return tuple(found)

    def _nudged(self, values: Floats, factors: Floats) -> list[tuple[Thermal, Floats]]:
        """For each part that may change: the model with a little more of it, and each unknown's say in it."""
        model, nudges = self.baseline.thermal, _NUDGE * np.eye(len(PARTS))
        parts = np.flatnonzero(factors.any(axis=0))
        return [(changed(model, values @ factors + nudges[part]), factors[:, part]) for part in parts]

    def _slopes(self, values: Floats, misses: Sequence[Floats], is_free: NDArray[np.bool_]) -> list[Floats]:
        """Of the model's readings in each trace, by each unknown."""
        before = self.before(values), self._nudged(values, self._before)
        after = self.after(values), self._nudged(values, self._after * is_free[:, None])
        slopes = []
        for index, trace in enumerate(self.traces):
            model, nudged = before if index < self.references else after
            start, rows = self.start(values, index), self.start(np.eye(len(values)), index)
            runs = [(trace.run(other, start), row) for other, row in nudged]
            runs += [(trace.run(model, self.start(values + _NUDGE * row, index)), row) for row in rows]
            slopes.append(_differences(runs, trace.blocks.output - misses[index]))
        return slopes


def _differences(runs: Sequence[tuple[Floats, Floats]], readings: Floats) -> Floats:
    nudged, rows = map(np.array, zip(*runs, strict=True))
    return np.asarray((nudged - readings).T @ rows / _NUDGE)
