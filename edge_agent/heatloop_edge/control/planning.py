"""The quadratic program of MPC. Only the `mpc` law imports this, and with it numpy and DAQP."""

import math
from typing import Any, TypeAlias

import daqp
import numpy as np
from numpy.typing import NDArray

from heatloop_edge.control.observer import with_held_input
from heatloop_edge.dynamics import StateSpace
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import MpcSpec

Array: TypeAlias = NDArray[Any]

# A plan's temperature is judged at no more than this many points, however long the horizon.
_MOST_POINTS = 50
# Passing a soft limit costs this many times as much as the same error all along the horizon.
_SOFT_WEIGHT = 30.0
_UNBOUNDED = 1e30  # DAQP takes this for infinity.


class QuadraticProgram:
    """Least ½·zᵀ·hessian·z + costᵀ·z, with lower ≤ (z, rows·z) ≤ upper.

    The input runs in straight pieces that grow longer, so input and rate limits hold exactly between them.
    z holds each piece's slope, scaled to a cost near 1, and then by how much each soft limit is passed.
    """

    def __init__(self, spec: MpcSpec, system: StateSpace) -> None:
        steps = round(spec.horizon / spec.period)
        lengths = _growing(steps, spec.blocks)
        self._blocks = blocks = len(lengths)
        spacing = _growing(steps, _MOST_POINTS)
        points = np.cumsum(spacing)
        self.times: list[float] = (spec.model.delay + points * spec.period).tolist()

        # Row k gives the output k + 1 periods on, from the state and a held input.
        transition, row, rows = np.array(with_held_input(system)), np.array([*system.c, 0.0]), []
        for _ in range(steps):
            rows.append(row := row @ transition)
        free = np.array(rows)
        moves = np.repeat(np.eye(blocks), lengths, axis=0)
        forced = np.array([np.convolve(free[:, -1], move)[points - 1] for move in moves.T]).T
        self.free: Array = free[points - 1]

        slopes = np.diff(np.eye(len(points)), axis=0) / (spacing[1:, None] * spec.period)
        weights = np.diag(spacing) + spec.slope_weight * slopes.T @ (spacing[1:, None] * slopes)
        hessian = forced.T @ weights @ forced + np.diag(lengths * spec.rate_weight / spec.period**2)
        # When z is 1, the drive changes by this much in a period.
        self._scale = scale = 1 / np.sqrt(np.diag(hessian))
        forced = forced * scale
        self._to_cost = np.vstack([forced.T @ weights, np.zeros((2, len(points)))])
        self.hessian = np.eye(blocks + 2)
        self.hessian[:blocks, :blocks] = hessian * np.outer(scale, scale)

        slack = np.full((len(points), 1), 1 / math.sqrt(_SOFT_WEIGHT * steps))
        self._soft = spec.soft_min, spec.soft_max
        # The constraints are divided by the first piece's change, so that the solver's tolerance holds in any
        # unit.
        self._unit = float(lengths[0] * scale[0])
        constraints = [np.hstack([np.tri(blocks) * lengths * scale / self._unit, np.zeros((blocks, 2))])]
        if spec.soft_min is not None:
            constraints.append(np.hstack([forced, slack, 0 * slack]))
        if spec.soft_max is not None:
            constraints.append(np.hstack([forced, 0 * slack, -slack]))
        self.rows = np.ascontiguousarray(np.vstack(constraints))
        if not (np.isfinite(self.hessian).all() and np.isfinite(self.rows).all()):
            raise InputError("the model and the weights of mpc are too far apart to compute with")
        self.cost = np.zeros(blocks + 2)
        self.upper = np.full(blocks + 2 + len(self.rows), _UNBOUNDED)
        self.lower = -self.upper
        self._iterations = spec.max_iterations
        # While no limit is near, this is the first change of the drive for each K of error at each point.
        self.unconstrained: Array = -scale[0] * np.linalg.solve(self.hessian, self._to_cost)[0]

    def pose(self, coasting: Array, setpoints: list[float], room: tuple[float, float], reach: float) -> None:
        """Set up this period's problem.

        `coasting` is the temperature at each point, in °C, if the drive is held. The drive may change by
        `room` (down, up) in all, and by `reach` in one period.
        """
        blocks, points = self._blocks, len(coasting)
        self.cost = self._to_cost @ (coasting - setpoints)
        self.upper[:blocks] = np.minimum(reach / self._scale, _UNBOUNDED)
        self.lower[:blocks] = -self.upper[:blocks]
        inputs = slice(blocks + 2, 2 * blocks + 2)
        self.lower[inputs] = max(room[0] / self._unit, -_UNBOUNDED)
        self.upper[inputs] = min(room[1] / self._unit, _UNBOUNDED)
        least, most = self._soft
        if least is not None:
            self.lower[inputs.stop : inputs.stop + points] = least - coasting
        if most is not None:
            self.upper[-points:] = most - coasting

    def solve(self) -> Array | None:
        """Return the plan, or None if the solver failed or ran out of iterations."""
        plan, _, status, _ = daqp.solve(
            self.hessian, self.cost, self.rows, self.upper, self.lower, iter_limit=self._iterations
        )
        return np.asarray(plan) if status > 0 and math.isfinite(plan[0]) else None

    def first_move(self, plan: Array) -> float:
        """Return the change of the drive that the plan makes in the coming period."""
        return float(plan[0] * self._scale[0])


def _growing(total: int, most: int) -> Array:
    """Return at most `most` whole lengths that grow geometrically and add up to `total`."""
    count = min(total, most)
    least = np.arange(1, count + 1)
    ends = least + np.maximum.accumulate(np.maximum(np.round(total ** (least / count)) - least, 0))
    lengths: Array = np.diff(ends, prepend=0).astype(int)
    return lengths
