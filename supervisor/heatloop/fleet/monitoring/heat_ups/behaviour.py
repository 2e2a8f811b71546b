"""What a thermal model does, in the few figures by which a change is judged to matter."""

import math
from typing import NamedTuple

import numpy as np

from heatloop_edge.dynamics.thermal import HeatBalance
from heatloop_edge.protocol.thermal import Thermal

_TIMED_SHARE = 0.75  # of the rise; nearer the top, a few watts more or less would decide the time
_STEPS = 25  # in the time that the rise would take the body alone
_GROWTH = 1.02  # from one step to the next
_MOST_STEPS = 300
# The holding input counts half: a heat-up shows it least, and no margin depends on it.
_WEIGHTS = (1.0, 0.5, 1.0, 1.0)


class Behaviour(NamedTuple):
    """At the working temperature, and as the sensor reads it.

    No log shows which of the lags is the element's and which the sensor's, so no figure may depend on that.
    """

    heating_time: float  # s at full power, from cold through three quarters of the rise
    holding_input: float
    heating_rate: float  # K/s for each unit of input, at the steepest of that rise
    ultimate_period: float  # s, of the swing that too high a gain would give; it grows with the lags

    @classmethod
    def of(cls, model: Thermal, full: float, period: float) -> "Behaviour":
        heating_time, heating_rate = _rise_from_cold(model, full)
        return cls(
            heating_time,
            model.steady_input(model.temperature),
            heating_rate,
            ultimate_period(model, period),
        )

    def distance(self, other: "Behaviour") -> float:
        """The largest factor, either way, between a figure of one and of the other."""
        return math.exp(np.abs(_WEIGHTS * np.log(np.abs(np.divide(self, other)))).max())


def _rise_from_cold(model: Thermal, full: float) -> tuple[float, float]:
    """Its time and its steepest rate. If it never gets there, the time is far longer than any that does."""
    rise = _TIMED_SHARE * (model.temperature - model.ambient)
    step = abs(rise * (1 + model.element_capacity) / model.heating_rate / full) / _STEPS
    balance = HeatBalance(model)
    state, time, share, steepest = balance.steady(model.ambient), model.delay, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        state, time = balance.step(state, full, step), time + step
        before, share = share, (state.sensor - model.ambient) / rise
        steepest = max(steepest, (share - before) / step)
        if share >= 1:
            time -= step * (share - 1) / (share - before)
            break
        step *= _GROWTH
    return time, steepest * rise / full


def whole_capacity(model: Thermal) -> float:
    """The input times the seconds that warm the heater through by a kelvin, with its walls and load."""
    return model.capacity / model.heating_rate


def load_capacity(model: Thermal) -> float:
    """Likewise, of the walls and the load alone."""
    return model.wall_capacity / model.heating_rate


def lag_of(model: Thermal) -> float:
    """Seconds by which the reading trails the input: element, sensor and dead time together."""
    return model.element_lag(model.temperature) + model.sensor_lag + model.delay


def ultimate_period(model: Thermal, period: float) -> float:
    """At which the reading lags the input by 180°, with the half period that sampling adds."""
    linear = model.linearise(model.temperature)
    frequencies = np.geomspace(0.1 / (lag_of(model) + period), 2 * math.pi / period, 200)
    angles = np.arctan(np.outer([linear.lead, *linear.lags], frequencies))
    lag = angles[1:].sum(axis=0) - angles[0] + frequencies * (linear.delay + period / 2)
    return 2 * math.pi / float(np.interp(math.pi, np.maximum.accumulate(lag), frequencies))
