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
# The holding input and the capacity count half: a heat-up shows them least, and no margin depends on them.
_WEIGHTS = (1.0, 0.5, 1.0, 0.5, 1.0)


class Behaviour(NamedTuple):
    """At the working temperature."""

    heating_time: float  # s at full power, from cold through three quarters of the rise
    holding_input: float
    heating_rate: float  # K/s for each unit of input, of element and body together
    capacity: float  # the input times the seconds that warm it through by a kelvin, walls and load too
    ultimate_period: float  # s, of the swing that too high a gain would give; it grows with the lags

    @classmethod
    def of(cls, model: Thermal, full: float, period: float) -> "Behaviour":
        return cls(
            heating_time(model, full),
            model.steady_input(model.temperature),
            model.heating_rate / (1 + model.element_capacity),
            model.capacity / model.heating_rate,
            ultimate_period(model, period),
        )

    def distance(self, other: "Behaviour") -> float:
        """The largest factor, either way, between a figure of one and of the other."""
        return math.exp(np.abs(_WEIGHTS * np.log(np.abs(np.divide(self, other)))).max())


def heating_time(model: Thermal, full: float) -> float:
    """For a heater that never gets there, a time far longer than any that does."""
    rise = _TIMED_SHARE * (model.temperature - model.ambient)
    balance, step = HeatBalance(model), abs(rise * (1 + model.element_capacity) / model.heating_rate / full)
    state, step, time, share = balance.steady(model.ambient), step / _STEPS, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        state, time = balance.step(state, full, step), time + step
        before, share = share, (state.body - model.ambient) / rise
        if share >= 1:
            return time - step * (share - 1) / (share - before)
        step *= _GROWTH
    return time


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
