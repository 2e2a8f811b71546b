"""The figures that the rules start from, worked out from a model.

The hold of a sampled loop acts as half a period of dead time, so no dead time is taken as less than that.
"""

import math
from typing import NamedTuple

import numpy as np

from heatloop.analysis import margins, simulate
from heatloop.analysis.loops import Array
from heatloop_edge.dynamics import SampledModel
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import Dynamics, PlantModel

_BARELY_VISIBLE = 0.02  # An undershoot of this share of the step counts as barely visible.


class Reduced(NamedTuple):
    """The model gain·e^(−delay·s) / ((lag·s + 1)(second_lag·s + 1)). An integrator has an infinite `lag`."""

    gain: float
    lag: float
    second_lag: float
    delay: float

    @property
    def slope(self) -> float:
        """The initial slope after a unit step of the heater output, in K/s."""
        return self.gain if math.isinf(self.lag) else self.gain / self.lag


def half_rule(model: Dynamics, kept: int) -> Reduced:
    """Keep one or two lags. Half of the next goes to the last one kept; all else becomes dead time."""
    lags, gain, delay = list(model.lags), model.gain, model.delay + max(-model.lead, 0.0)
    if swing := model.resonance:
        spread = math.sqrt(max(swing.damping**2 - 1, 0.0))
        lags += [swing.time_constant * (max(swing.damping, 0.5) + sign * spread) for sign in (1, -1)]
    if model.lead > 0 and lags:
        nearest = min(lags, key=lambda lag: abs(math.log(lag / model.lead)))
        lags.remove(nearest)
        lags.append(max(nearest - model.lead, 0.0))
        gain *= max(model.lead / nearest, 1.0)
    lags = [math.inf] * model.integrators + sorted(lags, reverse=True) + [0.0, 0.0]
    lags[kept - 1] += lags[kept] / 2
    delay += lags[kept] / 2 + sum(lags[kept + 1 :])
    first, second = sorted([lags[0], lags[1] if kept == 2 else 0.0], reverse=True)
    return Reduced(gain, first, second, delay)


def tangent(model: Dynamics) -> tuple[float, Reduced]:
    """Return a unit step's steepest slope (K/s), and the model that the tangent there gives.

    Its dead time ends where the tangent starts, and its lag lasts from there to 63 % of the step.
    """
    if model.integrators:
        return model.gain, Reduced(
            model.gain, math.inf, 0.0, max(model.response_time - model.lead, model.delay)
        )
    if model.order == 1:
        return model.gain / model.lags[0], Reduced(model.gain, model.lags[0], 0.0, model.delay)
    span = model.response_time - model.delay
    undelayed = model.scaled(gain=1 / model.gain, delay=0.0)
    sampled = SampledModel(undelayed, span / 2000)
    times, outputs = np.arange(6001) * span / 2000, np.array([0.0, *(sampled.step(1.0) for _ in range(6000))])
    slopes = np.gradient(outputs, times)
    at = slopes.argmax()
    begins = max(float(times[at] - outputs[at] / slopes[at]), 0.0)
    lag = float(times[np.argmax(outputs >= 1 - 1 / math.e)]) - begins
    return model.gain * float(slopes[at]), Reduced(model.gain, lag, 0.0, model.delay + begins)


def ultimate(model: Dynamics, period: float) -> tuple[float, float]:
    """Return the P gain at which the loop swings for ever, and the period of that swing in seconds."""
    held = model.model_copy(update={"delay": max(model.delay, period / 2)})
    faint = 1e-6 / (model.gain * held.response_time**model.integrators)
    found = margins(held, PidSpec(period=period, kp=faint), continuous=True)
    if not found.stable or math.isinf(found.gain):
        raise InputError("this plant has no ultimate gain: no P controller is stable on it")
    return faint * found.gain, math.tau / found.phase_crossover


def good_gain(model: Dynamics, period: float) -> tuple[float, float]:
    """Return the P gain that barely undershoots, and the seconds from overshoot to undershoot."""
    highest, swing = ultimate(model, period)
    held = model.model_dump(include=set(Dynamics.model_fields)) | {"delay": max(model.delay, period / 2)}
    plant, low, high = PlantModel.model_validate(held), 0.0, highest
    for _ in range(10):
        gain = (low + high) / 2
        trial = PidSpec(period=period, kp=gain).model_copy(update={"period": swing / 100})
        response = simulate(plant, trial, start=0.0, target=1.0, duration=plant.delay + 4 * swing)
        final = 1.0 if model.integrators else gain * model.gain / (1 + gain * model.gain)
        peak, trough = _first_swing(response.output)
        low, high = (
            (low, gain)
            if 1 - response.output[trough] / final > _BARELY_VISIBLE and trough > peak
            else (gain, high)
        )
    if trough == peak:
        raise InputError("no P gain gives this plant a visible undershoot")
    return gain, float(response.time[trough] - response.time[peak])


def _first_swing(output: Array) -> tuple[int, int]:
    peak = int(output.argmax())
    return peak, peak + int(output[peak:].argmin())
