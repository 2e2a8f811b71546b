"""The least time in which any input could settle a plant, by linear programming."""

import math

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import linprog

from heatloop_edge.dynamics import SampledModel
from heatloop_edge.protocol.models import PlantModel

BAND = 0.01


def can_settle(
    model: PlantModel, period: float, start: float, target: float, time: float, rate: float = math.inf
) -> bool:
    """Whether an input within its limits keeps the output in the band from `time` on, and never beyond it."""
    assert model.input_range
    settled = math.floor(time / period + 1e-9)
    lesser = model.response_time - model.delay - (0.0 if model.integrators else max(model.lags))
    length = settled + math.ceil(3 * lesser / period) + 3
    plant, (low, high), before = SampledModel(model, period), model.input_range, model.steady_input(start)
    pulse = [plant.step(float(index == 0)) for index in range(length)]
    progress = toeplitz(pulse, np.zeros(length)) * (high - low) / (target - start)
    rows, most = [progress, -progress[settled - 1 :]], [1 + BAND, BAND - 1]
    if math.isfinite(rate):
        moves = np.eye(length) - np.eye(length, k=-1)
        rows, most = [*rows, moves, -moves], most + [rate * period / (high - low)] * 2
    limits = np.repeat(most, [len(each) for each in rows])
    bounds = (low - before) / (high - low), (high - before) / (high - low)
    return linprog(np.zeros(length), A_ub=np.vstack(rows), b_ub=limits, bounds=bounds).status == 0


def least_time(
    model: PlantModel, period: float, start: float, target: float, rate: float = math.inf
) -> float:
    short, long = 0, 16
    while not can_settle(model, period, start, target, long * period, rate):
        short, long = long, 2 * long
    while long - short > 1:
        middle = (short + long) // 2
        is_enough = can_settle(model, period, start, target, middle * period, rate)
        short, long = (short, middle) if is_enough else (middle, long)
    return long * period


def warmup_figures(outputs: np.ndarray, period: float, start: float, target: float) -> tuple[float, float]:
    """Settling time and overshoot in %, from the outputs at the end of each period."""
    errors = (outputs - target) / (target - start)
    return (np.flatnonzero(np.abs(errors) > BAND)[-1] + 2) * period, 100 * max(errors.max(), 0.0)
