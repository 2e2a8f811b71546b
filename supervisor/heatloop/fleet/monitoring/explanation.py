"""How well a model explains a stretch, given an unknown start and a few steps of unmeasured load."""

import math
from typing import NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy.linalg import orth, toeplitz

from heatloop.fleet.monitoring.scales import block_means
from heatloop.identify import sensor
from heatloop.logs.log import Floats, Log
from heatloop_edge.dynamics import SampledModel
from heatloop_edge.protocol.models import Dynamics

MOST_LOADS = 3  # An explanation may use this many load steps. With more, it could explain anything.

_BLOCKS = 400  # A log is averaged into about this many blocks, which bounds the cost of an explanation.
_WORTH_A_LOAD = 0.8  # A further load step must bring the error down to this share.
_NEAR_FLOOR = 1.3  # An error within this factor of the sensor's own is as good as exact.
_NEGLIGIBLE = 0.002  # So is one below this share of the temperature's range, for a sensor with no noise.


class Explanation(NamedTuple):
    error: float  # This is the RMS error of the block means, in K.
    floor: float  # The sensor alone would leave this error, in K.
    loads: list[int]  # The loads step at these rows.
    gain: float  # This is a multiple of the model's gain.

    def miss(self, spread: float) -> float:
        """Return the relative error, if the temperature moves by `spread` K.

        At 1 or less, the explanation is as good as exact.
        """
        return self.error / max(_NEAR_FLOOR * self.floor, _NEGLIGIBLE * spread, 1e-9)


def respond(model: Dynamics, signal: Floats, period: float) -> Floats:
    """Return the response to a signal sampled every `period` seconds, from rest at its first value."""
    sampled = SampledModel(model, period)
    step = np.array([0.0, *(sampled.step(1.0) for _ in signal[1:])])
    return np.asarray(scipy.signal.fftconvolve(np.diff(signal, prepend=signal[0]), step)[: len(signal)])


class Explainer:
    """Explains one evenly spaced log by one model."""

    def __init__(self, model: Dynamics, log: Log) -> None:
        period, self._rows = float(log.time[1]), len(log.time)
        self._size = size = math.ceil(self._rows / _BLOCKS)
        self.delay_rows = math.ceil(model.delay / period)
        # Within the first dead time the plant answers to heater output from before the log.
        self._skipped = skipped = min(math.ceil(self.delay_rows / size), self._rows // size // 2)
        self._output, self._effect = log.output, respond(model, log.input, period)
        self.missed = self._output - self._effect
        step = block_means(
            respond(model, (np.arange(self._rows) > self._rows % size).astype(float), period), size
        )
        self._start = orth(_free_responses(model, period * size, len(step) - skipped).T)
        self._steps = self._beyond_start(toeplitz(step, np.zeros(len(step)))[skipped:])
        self._quantum = sensor.quantisation(log.output)

    def explain(self, most_loads: int = MOST_LOADS, any_gain: bool = False) -> Explanation:
        """Explain the log with as few load steps as will do."""
        output, effect = (
            self._beyond_start(block_means(each, self._size)[self._skipped :])
            for each in (self._output, self._effect)
        )
        target, free = (output, [effect]) if any_gain else (output - effect, [])
        chosen: list[int] = []
        best = self._fit(target, free, chosen)
        for _ in range(most_loads):
            chosen.append(self._best_load(target, free, chosen))
            # Each load is placed again, because the early ones were chosen without the later ones.
            for index in 2 * list(range(len(chosen))):
                chosen[index] = self._best_load(target, free, chosen[:index] + chosen[index + 1 :])
            trial = self._fit(target, free, chosen)
            if trial.error < _WORTH_A_LOAD * best.error and best.error > best.floor:
                best = trial
        return best

    def _beyond_start(self, values: Floats) -> Floats:
        return np.asarray(values - self._start @ (self._start.T @ values))

    def _best_load(self, target: Floats, free: list[Floats], chosen: list[int]) -> int:
        steps = self._steps
        if columns := [*free, *steps.T[chosen]]:
            basis = orth(np.transpose(columns))
            steps = steps - basis @ (basis.T @ steps)
        sizes = (steps**2).sum(axis=0)
        return int(np.argmax((target @ steps) ** 2 / (sizes + 1e-9 * sizes.max() + 1e-300)))

    def _fit(self, target: Floats, free: list[Floats], chosen: list[int]) -> Explanation:
        left, gain = target, 1.0
        # A load may start inside a block, so each takes its neighbours with it.
        near = np.unique(np.clip(np.add.outer(chosen, (-1, 0, 1)), 0, self._steps.shape[1] - 1)).astype(int)
        if columns := [*free, *self._steps.T[near]]:
            weights = np.linalg.lstsq(np.transpose(columns), target, rcond=None)[0]
            left = target - weights @ np.array(columns)
            gain = float(weights[0]) if free else 1.0
        noise = sensor.spread(np.diff(self._output - gain * self._effect, 2)) / math.sqrt(6)
        floor = noise / math.sqrt(self._size)
        if self._quantum:  # Rounding averages out only where there is noise to dither it.
            floor = max(floor, self._quantum / math.sqrt(12) * math.exp(-2 * (noise / self._quantum) ** 2))
        loads = sorted(self._rows % self._size + block * self._size for block in chosen)
        return Explanation(math.sqrt(float(left @ left) / len(left)), floor, loads, gain)


def preference(new: Explainer, old: Explainer) -> float:
    """Return twice the log of the odds for `new`, if the load may wander freely.

    Feedback ties the heater output to a wandering load, which fools a comparison of simulations. It does not
    fool one of forecasts a sample ahead, since the controller cannot answer what has not happened yet.
    """
    rows = len(old.missed)
    lengths = [2**power for power in range(max(rows // 12, 4).bit_length())]
    ahead = np.arange(min(max(new.delay_rows, old.delay_rows), rows // 2) + lengths[-1], rows)

    def surprise(missed: Floats) -> float:
        sums = np.concatenate([[0.0], np.cumsum(missed - missed.mean())])
        past = [np.ones(len(ahead)), *((sums[ahead] - sums[ahead - each]) / each for each in lengths)]
        left = missed[ahead] - np.linalg.lstsq(np.transpose(past), missed[ahead], rcond=None)[0] @ np.array(
            past
        )
        return float(left @ left) + 1e-18

    return len(ahead) * math.log(surprise(old.missed) / surprise(new.missed))


def _free_responses(model: Dynamics, step: float, count: int) -> Floats:
    """Return rows that span what the plant does from any state, with any steady load."""
    rows = [np.linspace(0, 1, count) ** power for power in range(model.integrators + 1)]
    for index in range(model.order):
        sampled = SampledModel(model, step)
        sampled.state[index] = 1.0
        row = np.array([sampled.step(0.0) for _ in range(count)])
        rows.append(row / (np.abs(row).max() or 1.0))
    return np.array(rows)
