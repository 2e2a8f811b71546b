"""Where a plant leaves its linear model: a bent characteristic, or heating that is unlike cooling."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heatloop.identify.diagnosis.static import CURVE_POINTS, curve_through
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.projection import CandidateFit, inverse, joined, without
from heatloop.identify.linear.response import respond
from heatloop.identify.linear.runs import reduced, scale_of
from heatloop.logs.log import Floats
from heatloop_edge.protocol.models import Curve, Dynamics

_MOST_STEPS = 40
_ROWS = 1500
_LEAST_SLOPE = 0.02  # of the mean slope: a curve must be invertible


@dataclass(frozen=True)
class Directions:
    """The answers to steps that raise and that lower the temperature, fitted apart."""

    heating: Dynamics
    cooling: Dynamics
    rmse_ratio: float  # apart over together
    differ: bool

    def summary(self) -> dict[str, Any]:
        return vars(self) | {
            side: getattr(self, side).model_dump(mode="json") for side in ("heating", "cooling")
        }


def compare_directions(trial: CandidateFit) -> Directions | None:
    """For step tests that show the answer to steps both ways; None for any other log."""
    moves = [np.diff(run.signals[0], prepend=0.0) for run in trial.runs]
    pairs = list(zip(trial.runs, moves, strict=True))
    dynamics = trial.dynamics()
    wait = (dynamics.delay + dynamics.response_time) / 2
    # A step in the last rows, such as switching off, has no answer yet: any gain would fit it.
    answered = [each * (run.time + wait < run.time[-1]) for run, each in pairs]
    if not _both_ways(answered) or sum(map(np.count_nonzero, moves)) > _MOST_STEPS:
        return None
    # A free initial state can mimic an early first step. If no other goes its way, start from rest.
    telling = [
        each * (run.at_rest or run.time > min(run.first_move, wait))
        for run, each in zip(trial.runs, answered, strict=True)
    ]
    from_rest = not _both_ways(telling)
    sign = np.sign(trial.flat_weights[0])
    split = []
    for run, each in pairs:
        warming = np.cumsum(np.where(each * sign > 0, each, 0.0))
        signals = np.vstack([warming, run.signals[0] - warming, run.signals[1:]])
        split.append(replace(run, signals=signals))
    view = reduced(split, _ROWS)
    if scale_of(view).step > max(dynamics.response_time / 4, trial.scale.step):
        view = reduced(split, 20 * _ROWS)
    both = [replace(run, signals=np.vstack([run.signals[:2].sum(axis=0), run.signals[2:]])) for run in view]
    together = descend(CandidateFit(both, trial.channels), 1e-2, 12)
    start = together
    if from_rest:
        view, both = ([replace(run, at_rest=True, earlier=0) for run in runs] for runs in (view, both))
        start = descend(CandidateFit(both, together.channels), 1e-2, 12)
    apart = descend(CandidateFit(view, [start.channels[0], *start.channels]), 1e-2, 12)
    if from_rest and apart.cost > 1.1 * together.cost:  # it was not at rest
        return None
    heating, cooling = apart.dynamics(0), apart.dynamics(1)
    differ = _unlike(heating, cooling) and explains(together.cost, apart.residual)
    return Directions(heating, cooling, float(np.sqrt(apart.cost / (together.cost or 1e-300))), differ)


def _both_ways(moves: Sequence[Floats]) -> bool:
    every = np.concatenate(moves)
    return bool(every.min(initial=0) < 0 < every.max(initial=0))


def _unlike(heating: Dynamics, cooling: Dynamics) -> bool:
    """In gain or speed, or widely in the delay and short lags, which limit a tuning."""
    gains = heating.gain / (cooling.gain or 1e-30)
    speeds = heating.response_time / (cooling.response_time or 1e-30)
    short, long = sorted(each.delay + sum(each.lags[1:]) for each in (heating, cooling))
    return gains > 0 and (long > 1.5 * short or any(not 0.87 < each < 1.15 for each in (gains, speeds)))


def explains(cost: float, left: Floats) -> bool:
    """Whether getting from `cost` down to the residual `left` is far beyond what its correlation allows."""
    remaining = float(left @ left)
    spectrum = np.abs(np.fft.rfft(left, 1 << int(2 * len(left)).bit_length())) ** 2
    correlation = np.fft.irfft(spectrum)[: len(left)] / (remaining + 1e-300)
    independent = len(left) / max(2 * correlation[: np.argmax(correlation < 0.1)].sum() - 1, 1.0)
    return bool(cost > 1.25 * remaining and (cost - remaining) * independent > 30 * remaining)


def bends(trial: CandidateFit) -> Floats:
    """The residual that is left if the gain may change with the input and with the temperature."""
    inputs = _normalised([run.signals[0] for run in trial.runs])
    levels = _normalised(trial.predicted)
    return _regress(trial, [[u**2, u**3, y**2] for u, y in zip(inputs, levels, strict=True)])[1]


def bent_further(
    trial: CandidateFit, inputs: Sequence[Floats], befores: Sequence[float], curve: Curve | None
) -> Curve:
    """One Gauss–Newton step of a monotone polynomial in front of the dynamics."""
    every = np.concatenate([*inputs, befores])
    low, high = float(every.min()), float(every.max())
    powers = range(2, min(len(np.unique(np.rint((every - low) / (high - low) * 20))), 5))

    def terms(values: Floats) -> Floats:
        x = (2 * values - low - high) / (high - low)
        return np.array([x**power - x ** (power % 2) for power in powers]).reshape(-1, len(x))

    extra = [terms(each) - terms(np.array([before])) for each, before in zip(inputs, befores, strict=True)]
    grid = np.linspace(low, high, CURVE_POINTS)
    known = np.array([curve(each) for each in grid]) if curve else grid
    return effective_input(grid, known + _regress(trial, extra, relative=False)[0] @ terms(grid))


def effective_input(x: Floats, y: Floats) -> Curve:
    """The curve of this shape that leaves both ends where they are, so that the gain is the mean slope."""
    rises = np.maximum(np.diff(y) * (x[-1] - x[0]) / (y[-1] - y[0]), _LEAST_SLOPE * np.diff(x))
    return curve_through(x, x[0] + np.append(0.0, np.cumsum(rises)) * (x[-1] - x[0]) / rises.sum())


def _regress(trial: CandidateFit, extra: Sequence[Any], relative: bool = True) -> tuple[Floats, Floats]:
    """The weights of further signals that pass the same dynamics, and the residual that they leave."""
    dynamics, blocks = trial.dynamics(), []
    for run, part, signals in zip(trial.runs, trial.parts, extra, strict=True):
        rows = [respond(dynamics, run, each - each[0] if relative else each) for each in signals]
        blocks.append(without(np.vstack([*rows, trial.jacobian(part)]), part.own))
    matrix = joined(blocks)
    weights = inverse(matrix @ matrix.T, 1e-9) @ matrix @ trial.residual
    return weights[: len(extra[0])], trial.residual - weights @ matrix


def _normalised(signals: Sequence[Floats]) -> list[Floats]:
    every = np.concatenate(signals)
    return [(each - every.mean()) / (every.std() + 1e-100) for each in signals]
