"""Steps the thermal model through time."""

import math
from collections import deque
from typing import NamedTuple

from heatloop_edge.dynamics.hold import check_delay
from heatloop_edge.protocol.thermal import KELVIN, Thermal

# Radiation is linearised anew whenever the element has moved by this share of its absolute temperature.
_LARGEST_MOVE = 0.08
_MOST_SPLITS = 12  # A step is halved at most this many times, which bounds its cost.


class Temperatures(NamedTuple):
    """The state of a thermal model, °C. The sensor is taken before the delay."""

    element: float
    body: float
    wall: float
    sensor: float


class HeatBalance:
    """Steps a thermal model over any stretch of time, however short its lags are. It keeps no state."""

    def __init__(self, model: Thermal) -> None:
        self.model = model
        self._element = (model.element_capacity, model.element_conduction, model.element_radiation)
        self._air = (model.ambient, (model.ambient + KELVIN) ** 4, model.loss, model.radiation)
        self._wall = (model.wall_capacity, model.wall_conduction, model.wall_radiation)
        self._rest = (model.heating_rate, model.sensor_lag)

    def steady(self, temperature: float) -> Temperatures:
        """Return the state at rest at this temperature (°C), once the walls have soaked."""
        element = self.model.element_temperature(temperature, self.model.heat_loss(temperature))
        return Temperatures(element, temperature, temperature, temperature)

    def step(
        self, state: Temperatures, input: float, time: float, load: float = 0.0, splits: int = 0
    ) -> Temperatures:
        """The state after `time` at this input. `load` is other heat into the body, K/s.

        Each flow is linearised and taken at its mean over the step, so no heat is made or lost.
        A fit spends its time here. Python is slow at max(), at mixing integers with floats and at calling a
        NamedTuple, so the usual path does none of them.
        """
        element, body, wall, sensor = state
        capacity, conduction, glow = self._element
        ambient, ambient4, loss, radiation = self._air
        wall_capacity, wall_conduction, wall_radiation = self._wall
        heating_rate, sensor_lag = self._rest
        hot, warm, inside = element + KELVIN, body + KELVIN, wall + KELVIN
        if hot < 1.0 or warm < 1.0 or inside < 1.0:
            hot, warm, inside = max(hot, 1.0), max(warm, 1.0), max(inside, 1.0)
        hot3, warm3, inside3 = hot * hot * hot, warm * warm * warm, inside * inside * inside
        warm4 = warm3 * warm
        power = heating_rate * input

        # The mean flow from the element is given − given_slope · (the body's change).
        pace = (conduction + 4.0 * glow * hot3) * time / capacity
        weight = _implicit_weight(pace)
        now = conduction * (element - body) + glow * (hot3 * hot - warm4)
        given = (now + weight * pace * power) / (1.0 + weight * pace)
        given_slope = weight * (conduction + 4.0 * glow * warm3) / (1.0 + weight * pace)

        pace = (wall_conduction + 4.0 * wall_radiation * inside3) * time / wall_capacity
        weight = _implicit_weight(pace)
        now = wall_conduction * (body - wall) + wall_radiation * (warm4 - inside3 * inside)
        soaked = now / (1.0 + weight * pace)
        soaked_slope = weight * (wall_conduction + 4.0 * wall_radiation * warm3) / (1.0 + weight * pace)

        lost = loss * (body - ambient) + radiation * (warm4 - ambient4)
        lost_slope = loss + 4.0 * radiation * warm3
        lost_slope *= _implicit_weight(lost_slope * time)

        rise = (
            time * (given - soaked - lost + load) / (1.0 + time * (given_slope + soaked_slope + lost_slope))
        )
        element_rise = time * (power - given + given_slope * rise) / capacity
        if (
            abs(element_rise) > _LARGEST_MOVE * (KELVIN if hot < KELVIN else hot)
            and (glow or radiation or wall_radiation)
            and splits < _MOST_SPLITS
        ):
            halfway = self.step(state, input, time / 2, load, splits + 1)
            return self.step(halfway, input, time / 2, load, splits + 1)

        # The sensor's answer to a body that moves in a straight line is exact.
        closed = -math.expm1(-time / sensor_lag)
        sensor += (body - sensor) * closed + rise * (1.0 - closed * sensor_lag / time)
        wall += time * (soaked + soaked_slope * rise) / wall_capacity
        return tuple.__new__(Temperatures, (element + element_rise, body + rise, wall, sensor))


def _implicit_weight(pace: float) -> float:
    """Return the weight, from ½ to 1, of a step's end in the mean of a decay over `pace` time constants."""
    return (3.0 + pace * (2.0 + pace)) / (6.0 + pace * (3.0 + pace))


class DelayLine:
    """Hands back each value `delay` seconds later, interpolated between samples."""

    def __init__(self, delay: float, period: float, value: float) -> None:
        check_delay(delay, period)
        whole, self._fraction = divmod(delay / period, 1.0)
        self._values = deque([value] * (int(whole) + 2), maxlen=int(whole) + 2)

    @property
    def output(self) -> float:
        return self._values[1] + self._fraction * (self._values[0] - self._values[1])

    def push(self, value: float) -> float:
        """Take this period's value, and return the delayed one."""
        self._values.append(value)
        return self.output


class SampledThermal:
    """A thermal model that is stepped one sample at a time. It starts at rest at its ambient."""

    def __init__(self, model: Thermal, period: float) -> None:
        self.model = model
        self.period = period
        self.balance = HeatBalance(model)
        self.settle(model.ambient)

    @property
    def output(self) -> float:
        """The sensor's reading, in °C."""
        return self._line.output

    def settle(self, temperature: float) -> None:
        """Put the model at rest at this temperature, in °C."""
        self.state = self.balance.steady(temperature)
        self._line = DelayLine(self.model.delay, self.period, temperature)

    def step(self, input: float, load: float = 0.0) -> float:
        """Hold the heater output `input` for one period, and return the reading at its end, in °C.

        `load` is other heat into the body, in K/s.
        """
        self.state = self.balance.step(self.state, input, self.period, load)
        return self._line.push(self.state.sensor)
