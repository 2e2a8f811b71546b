"""Simulation error by variable projection: given the shapes, the weights, offsets and states are linear."""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from heatloop.identify.linear.response import Modes, modes, numerators, real_span, step_modes
from heatloop.identify.linear.runs import Run, scale_of
from heatloop.identify.linear.structures import ModelStructure, Numbers, Poles
from heatloop.logs.log import Floats
from heatloop_edge.protocol.models import Dynamics


class SignalPath(NamedTuple):
    """The path from one signal to the output."""

    structure: ModelStructure
    shape: Floats

    def recast(self, structure: ModelStructure) -> "SignalPath":
        """The nearest shape in another structure; lags that are dropped go into the delay."""
        rate, fast, third, delay = self.structure.expand(self.shape)
        delay += (fast if structure.order < 2 else 0.0) + (third if structure.order < 3 else 0.0)
        return SignalPath(structure, structure.shape(rate, fast, third, delay))


def inverse(gram: Floats, ridge: float = 1e-12) -> Floats:
    """Of a Gram matrix whose columns may differ wildly in size, repeat each other or vanish."""
    size = np.sqrt(np.abs(gram.diagonal())) + 1e-60
    scaling = size[:, None] * size
    return np.asarray(np.linalg.inv(gram / scaling + ridge * np.eye(len(gram))) / scaling)


def without(rows: Floats, basis: Floats) -> Floats:
    """What is left of each row after least squares on the rows of `basis`."""
    return np.asarray(rows - rows @ basis.T @ inverse(basis @ basis.T) @ basis)


class RunProjection:
    """One run's share of a trial. Its `own` rows, the offset first, have weights that no other run shares."""

    def __init__(self, run: Run, channels: Sequence[SignalPath], poles: Sequence[Poles]) -> None:
        self._channels, self._poles = channels, poles
        self._driven: list[Modes] = []
        self._free: list[Modes] = []
        # A known start leaves no offset to estimate, and a row of zeros gets no weight.
        shared, own, settled = [], [np.full((1, len(run)), 0.0 if run.start else 1.0)], [np.ones(1)]
        for signal, (structure, shape), each in zip(run.signals, channels, poles, strict=True):
            self._driven.append(modes(run, signal, each.times, shape[-1]))
            shared.append((numerators(each, structure.zero) @ self._driven[-1].values).real)
            if not run.at_rest:
                self._free.append(step_modes(run, each.times))
                own.append(real_span(self._free[-1].values))
                settled.append(real_span(np.ones_like(each.times)))
        self._drift = slice(sum(map(len, own)), sum(map(len, own)) + run.drift)
        own += [(run.time[None] / run.time[-1]) ** (power + 1) for power in range(run.drift)]
        settled.append(np.zeros(run.drift))
        # A step arrives at the end of each piece of the delay.
        self._arrivals = np.arange(1, run.earlier + 1) / max(run.earlier, 1)
        self._earlier = [
            step_modes(run, poles[0].times, each * channels[0].shape[-1]) for each in self._arrivals
        ]
        own += [(poles[0].shares @ each.values).real[None] for each in self._earlier]
        settled.append(np.full(run.earlier, poles[0].shares.sum().real))
        self.settled = np.concatenate(settled)  # where each own row ends up
        self.own, self.rows = np.concatenate(own), np.concatenate([*shared, run.unexplained[None]])
        self._inverse = inverse(self.own @ self.own.T)
        self._loadings = self.rows @ self.own.T @ self._inverse
        self.projected = self.rows - self._loadings @ self.own

    def own_weights(self, weights: Floats) -> Floats:
        return np.asarray(self._loadings[-1] - weights @ self._loadings[:-1])

    def drift(self, weights: Floats) -> Floats:
        """What the surroundings have added to the output since the first row."""
        return np.asarray(self.own_weights(weights)[self._drift] @ self.own[self._drift])

    def project(self, rows: Floats) -> Floats:
        return np.asarray(rows - rows @ self.own.T @ self._inverse @ self.own)

    def derivatives(self, weights: Sequence[Floats]) -> Floats:
        """Of the prediction by every parameter of every shape."""
        amounts = self.own_weights(np.concatenate(weights))
        blocks, position = [], 1
        for index, ((structure, _), poles) in enumerate(zip(self._channels, self._poles, strict=True)):
            shares = weights[index] @ numerators(poles, structure.zero)
            block = _derivatives(self._driven[index], poles, shares, self._channels[index])
            pieces = zip(
                self._earlier, self._arrivals, amounts[len(amounts) - len(self._earlier) :], strict=True
            )
            for each, arrival, amount in pieces if index == 0 else ():
                rows = _derivatives(each, poles, amount * poles.shares, self._channels[0])
                rows[-1] *= arrival
                block += rows
            if self._free:
                amount = amounts[position : position + structure.order]
                position += structure.order
                if np.iscomplexobj(poles.times):
                    amount = np.array([[0.5, -0.5j], [0.5, 0.5j]]) @ amount
                block[:-1] += ((poles.slopes.T * amount) @ self._free[index].stretches).real
            blocks.append(block)
        return joined(blocks, axis=0)


class CandidateFit:
    """The best fit to some runs that these shapes allow."""

    def __init__(self, runs: Sequence[Run], channels: Sequence[SignalPath]) -> None:
        self.runs, self.scale = runs, scale_of(runs)
        self.channels = [SignalPath(each, each.clip(shape, self.scale)) for each, shape in channels]
        self.poles = [structure.poles(shape, self.scale) for structure, shape in self.channels]
        self.parts = [RunProjection(run, self.channels, self.poles) for run in runs]
        projected = joined([part.projected for part in self.parts])
        self._shared, gram = projected[:-1], projected @ projected.T
        self._inverse = inverse(gram[:-1, :-1])
        self.flat_weights: Floats = self._inverse @ gram[:-1, -1]
        self.residual: Floats = projected[-1] - self.flat_weights @ self._shared
        self.cost = float(self.residual @ self.residual)

    @property
    def structure(self) -> ModelStructure:
        return self.channels[0].structure

    @property
    def shapes(self) -> Floats:
        return np.concatenate([shape for _, shape in self.channels])

    @property
    def weights(self) -> list[Floats]:
        return _split(self.flat_weights, [1 + structure.zero for structure, _ in self.channels])

    @property
    def residuals(self) -> list[Floats]:
        return _split(self.residual, [len(run) for run in self.runs])

    @property
    def predicted(self) -> list[Floats]:
        return [run.output - each for run, each in zip(self.runs, self.residuals, strict=True)]

    @property
    def drifts(self) -> list[Floats]:
        return [part.drift(self.flat_weights) for part in self.parts]

    @cached_property
    def spread(self) -> float:
        """The cost of offsets alone."""
        return sum(len(run) * float(run.output.var()) for run in self.runs)

    def dynamics(self, index: int = 0) -> Dynamics:
        structure, shape = self.channels[index]
        return structure.dynamics(self.weights[index].tolist(), shape)

    def unpack(self, point: Floats) -> list[tuple[Floats, SignalPath]]:
        """Each channel's weights and shape, from all the weights followed by all the shapes."""
        sizes = [*map(len, self.weights), *(len(shape) for _, shape in self.channels)]
        pieces, count = _split(point, sizes), len(self.channels)
        return [
            (pieces[index], SignalPath(structure, pieces[count + index]))
            for index, (structure, _) in enumerate(self.channels)
        ]

    def moved(self, step: Floats) -> "CandidateFit":
        point = np.concatenate([self.flat_weights, self.shapes + step])
        return CandidateFit(self.runs, [channel for _, channel in self.unpack(point)])

    def jacobian(self, part: RunProjection) -> Floats:
        """Of one run's prediction, by all the weights and then all the shapes."""
        return np.concatenate([part.rows[:-1], part.derivatives(self.weights)])

    @cached_property
    def normal_equations(self) -> tuple[Floats, Floats]:
        """For a Gauss–Newton step of the shapes, in Kaufman's form."""
        rows = joined([part.project(part.derivatives(self.weights)) for part in self.parts])
        rows -= rows @ self._shared.T @ self._inverse @ self._shared
        return rows @ rows.T, rows @ self.residual

    def constraints(self) -> tuple[Floats, Floats, Floats]:
        """low ≤ matrix·step ≤ high for a step of the shapes: the bounds, then the least dampings."""
        shapes = self.shapes
        bounds = [structure.bounds(self.scale) for structure, _ in self.channels]
        low, high = (np.concatenate(side) - shapes for side in zip(*bounds, strict=True))
        matrix, position = np.eye(len(shapes)), 0
        for structure, shape in self.channels:
            if structure.order > 1 and not structure.integrating:
                row = np.zeros(len(shapes))
                row[position : position + 2] = shape[1], shape[0]
                matrix, low = np.vstack([matrix, row]), np.append(low, -1e30)
                high = np.append(high, max(structure.most_product - shape[0] * shape[1], 0.0))
            position += len(shape)
        return matrix, low, high


def _derivatives(modes: Modes, poles: Poles, shares: Numbers, channel: SignalPath) -> Floats:
    rows = modes.derivatives(poles, shares)
    if not channel.structure.integrating:  # it is the slope that is held, not the gain
        rows[0] -= (shares / channel.shape[0] @ modes.values).real
    return rows


def joined(blocks: Sequence[Floats], axis: int = -1) -> Floats:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=axis)


def _split(values: Floats, sizes: Sequence[int]) -> list[Floats]:
    return [values[first:end] for first, end in pairwise(accumulate(sizes, initial=0))]
