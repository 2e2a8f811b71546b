"""Levenberg–Marquardt within the bounds of the shapes."""

import daqp
import numpy as np

from heatloop.identify.linear.projection import CandidateFit
from heatloop.logs.log import Floats


def descend(
    trial: CandidateFit, tolerance: float | None = None, steps: int = 60, rival: float = np.inf
) -> CandidateFit:
    """Step until the cost would fall by less than the share `tolerance`, or plainly won't reach `rival`.

    The default tolerance leaves each parameter within a seventh of its standard error.
    """
    tolerance = tolerance or min(0.02 / len(trial.residual), 2e-5)
    rounding = 1e-18 * sum(float(run.output @ run.output) for run in trial.runs)
    damping, accepted = 1e-5, 0
    for _ in range(steps):
        if trial.cost <= rounding:
            break
        hessian, gradient = trial.normal_equations
        step = _bounded_step(trial, damping)
        promise = float(2 * gradient @ step - step @ hessian @ step)
        if not promise > tolerance * trial.cost or (accepted > 1 and trial.cost - 10 * promise > rival):
            break
        candidate = trial.moved(step)
        kept = (trial.cost - candidate.cost) / promise
        if kept > 0:
            trial, accepted = candidate, accepted + 1
        if not kept > 0.25:
            # Enough damping to shorten this very step, however flat the valley that it runs along.
            damping = max(4 * damping, promise / float(step**2 @ hessian.diagonal()))
        elif kept > 0.6:
            damping = max(damping / 8, 1e-9)
    return trial


def _bounded_step(trial: CandidateFit, damping: float) -> Floats:
    hessian, gradient = trial.normal_equations
    matrix, low, high = trial.constraints()
    # A time constant may change tenfold in one step; a delay is held by its bounds alone.
    reach = np.concatenate([[*shape[:-1], np.inf] for _, shape in trial.channels])
    count = len(reach)
    low[:count] = np.maximum(low[:count], -0.9 * reach)
    high[:count] = np.minimum(high[:count], np.maximum(9 * reach, _least_reach(trial)))
    unit = np.sqrt(trial.cost / (hessian.diagonal() + 1e-12 * trial.cost / (high - low)[:count] ** 2))
    matrix = matrix * unit
    length = np.sqrt((matrix**2).sum(axis=1))
    step, _, status, _ = daqp.solve(
        hessian * unit[:, None] * unit / trial.cost + damping * np.eye(count),
        -gradient * unit / trial.cost,
        matrix / length[:, None],
        high / length,
        low / length,
        primal_tol=1e-12,
    )
    return np.asarray(step * unit) if status > 0 else np.zeros(count)


def _least_reach(trial: CandidateFit) -> Floats:
    """So that a parameter at its lower bound gets back in one step to where it matters."""
    step, duration = trial.scale
    return np.concatenate([each.shape(1 / duration, step, step, 0.0) for each, _ in trial.channels])
