"""The numbers that the fit varies, and what is expected of them before the log is seen.

They are logarithms, so every physical parameter stays positive. They describe the heater at the hottest
temperature of the logs, where the data say most, so that they depend little on each other.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from heatloop.identify.thermal.errors import with_heavy_tails
from heatloop.identify.thermal.outline import Outline
from heatloop.logs.log import Floats
from heatloop_edge.protocol.thermal import KELVIN, Neighbour, Thermal

NAMES = (
    "rate",  # K/s for each unit of input, of element and body together
    "cooling",  # 1/s: their loss over their rise
    "radiating",  # the odds that a watt of that loss is radiation
    "element_capacity",
    "element_lag",
    "element_radiating",
    "wall_capacity",
    "wall_lag",
    "wall_radiating",
    "sensor_lag",
    "delay",
)
# Wide enough that any log which shows a parameter decides it. The others stay near a plausible value.
_SPREADS = np.array([3.0, 2.5, 2.0, 1.2, 2.0, 2.5, 2.0, 2.0, 1.5, 1.5, 1.5])
# A zone also has the odds that a watt which it shares is radiation, and each neighbour's conductance.
_SHARED_RADIATING_SPREAD, _NEIGHBOUR_SPREAD = 1.5, 1.5
REACH = 4.0  # spreads; the fit goes no further
_GLOWING = 500.0  # K at which a heater loses about as much by radiation as by other means
# Two habits of those who build heaters decide what a log leaves open. Each is a usual ratio, and the spread
# of its logarithm. A heater is sized to hold its temperature on a fraction of its power: this tells loss
# from soak. A sensor is chosen to be quicker than the element: this puts two like lags in order.
_HOLDING_SHARE, _HOLDING_SPREAD = 0.27, 0.5
_SENSOR_SHARE, _SENSOR_SPREAD = 0.3, 0.7


@dataclass(frozen=True)
class Parameters:
    sign: float
    temperature: float  # °C, the farthest from the ambient that the logs go
    expected: Floats
    power: float  # the largest input, for each kelvin from the ambient to that temperature
    neighbours: tuple[str, ...]

    @classmethod
    def of(
        cls,
        outline: Outline,
        temperature: float,
        duration: float,
        power: float,
        neighbours: Mapping[str, float],
    ) -> "Parameters":
        """`neighbours` has a first guess at the conductance to each, in 1/s."""
        rate, slow, quick = outline
        odds = (max(temperature + KELVIN, 1.0) / _GLOWING) ** 3
        wall_lag = math.sqrt(3 * quick * max(min(slow, duration), 3 * quick))
        body, element, wall = (
            (abs(rate), 1 / slow, odds / 2),
            (0.2, quick / 2, odds),
            (0.5, wall_lag, odds / 5),
        )
        shared = (odds / 5, *neighbours.values()) if neighbours else ()
        values = (*body, *element, *wall, quick / 4, quick / 8, *shared)
        return cls(math.copysign(1.0, rate), temperature, np.log(values), power, tuple(neighbours))

    @property
    def spreads(self) -> Floats:
        shared = [_SHARED_RADIATING_SPREAD] * bool(self.neighbours) + [_NEIGHBOUR_SPREAD] * len(
            self.neighbours
        )
        return np.append(_SPREADS, shared)

    def oddities(self, values: Floats) -> Floats:
        """How unusual the heater's sizing and its sensor are. A log that shows an odd one overrules them."""
        named = dict(zip(NAMES, values.tolist(), strict=False))
        holding = named["cooling"] - named["rate"] - math.log(self.power * _HOLDING_SHARE)
        sensor = named["sensor_lag"] - named["element_lag"] - math.log(_SENSOR_SHARE)
        return with_heavy_tails(np.array([holding / _HOLDING_SPREAD, sensor / _SENSOR_SPREAD]))

    def guesses(self) -> list[Floats]:
        """Where to search from. The lags can stand in for each other, so there are several minima."""
        changes: list[dict[str, float]] = [
            {},
            {
                "wall_capacity": 5,
                "wall_lag": 5,
                "cooling": 0.5,
                "element_capacity": 0.3,
                "element_radiating": 5,
            },
            {"element_lag": 0.4, "sensor_lag": 0.5, "delay": 3, "wall_lag": 0.4},
            {"element_lag": 2, "sensor_lag": 0.5, "delay": 0.3, "wall_capacity": 2},
        ]
        shared = [1.0] * (len(self.expected) - len(NAMES))
        return [
            self.expected + np.log([*(each.get(name, 1.0) for name in NAMES), *shared]) for each in changes
        ]

    def model(self, values: Floats, ambient: float) -> Thermal:
        """Unchecked, since the fit builds thousands."""
        rate, cooling, radiating, element, element_lag, glowing, *others = np.exp(values).tolist()
        wall, wall_lag, wall_radiating, sensor_lag, delay, *shared = others
        if self.sign < 0:
            glowing = 0.0  # a cold plate radiates nothing to speak of
        hot, air = max(self.temperature + KELVIN, 1.0), ambient + KELVIN
        loss, conductance = cooling * (1 + element), element / element_lag
        neighbours = tuple(
            Neighbour.model_construct(
                zone=zone,
                conduction=each * (1 + element) / (1 + shared[0]),
                radiation=each * (1 + element) * shared[0] / (1 + shared[0]) / (4 * hot**3),
            )
            for zone, each in zip(self.neighbours, shared[1:], strict=True)
        )
        return Thermal.model_construct(
            ambient=ambient,
            heating_rate=self.sign * rate * (1 + element),
            element_capacity=element,
            element_conduction=conductance / (1 + glowing),
            element_radiation=conductance * glowing / (1 + glowing) / (4 * hot**3),
            loss=loss / (1 + radiating),
            radiation=loss * radiating / (1 + radiating) / ((hot + air) * (hot**2 + air**2)),
            wall_capacity=wall,
            wall_conduction=wall / wall_lag / (1 + wall_radiating),
            wall_radiation=wall / wall_lag * wall_radiating / (1 + wall_radiating) / (4 * hot**3),
            sensor_lag=sensor_lag,
            delay=delay,
            temperature=self.temperature,
            neighbours=neighbours,
        )
