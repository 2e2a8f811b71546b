"""Physical heaters as lumps of heat and the links between them, and six named machines.

The six are plausible machines in round numbers. None of them was measured.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from heatloop_edge.protocol.thermal import KELVIN

AIR = -1  # the far end of a link that loses heat to the room


class Link(NamedTuple):
    """It carries conduction · (Ta − Tb) + radiation · (Ta⁴ − Tb⁴) watts from lump `a` to lump `b`."""

    a: int
    b: int
    conduction: float  # W/K
    radiation: float = 0.0  # W/K⁴

    def flow(self, at_a: float, at_b: float) -> float:
        return self.conduction * (at_a - at_b) + self.radiation * (
            (at_a + KELVIN) ** 4 - (at_b + KELVIN) ** 4
        )

    def conductance(self, temperature: float) -> float:
        """The watts for each kelvin more at an end that has this temperature."""
        return self.conduction + 4 * self.radiation * (temperature + KELVIN) ** 3


class SensorModel(NamedTuple):
    lump: int
    lag: float  # s
    step: float  # K
    noise: float  # K, standard deviation
    delay: float = 0.0  # s


class HeatingTask(NamedTuple):
    """What its user asks of a heater. The upset is an open door, a fan or fresh material."""

    target: float  # °C
    limit: float  # °C
    band: float  # K either side of the target
    upset: float  # W/K from the sensor's lump to the air
    upset_time: float  # s


@dataclass(frozen=True)
class Heater:
    """The element is lump 0. Lumps up to the sensor's form a chain; later ones are walls and loads."""

    name: str
    watts: float  # at full output; negative for a cooler
    lumps: tuple[float, ...]  # J/K
    links: tuple[Link, ...]
    sensor: SensorModel
    job: HeatingTask
    period: float  # s, of a loop that suits it
    cycle: float = 0.0  # s, of its relay; 0 for continuous power
    is_latched: bool = False  # whether the relay takes a new share only at the start of a cycle
    ambient: float = 21.0
    mains_wander: float = 0.01  # standard deviation of the voltage, as a share
    resistance_slope: float = 0.0  # the share by which the element's resistance grows for each kelvin
    evaporation: float = 0.0  # W from the sensor's lump as it reaches boiling; 0 for a dry or closed heater

    def scaled(self, gain: float = 1.0, lags: float = 1.0, delay: float = 1.0) -> "Heater":
        """The same heater with its power, its heat capacities and its delay multiplied by these factors."""
        sensor = self.sensor._replace(lag=self.sensor.lag * lags, delay=self.sensor.delay * delay)
        lumps = tuple(lump * lags for lump in self.lumps)
        return replace(self, watts=self.watts * gain, lumps=lumps, sensor=sensor)

    def loaded(self, factor: float) -> "Heater":
        """The same heater with its load, which is its largest lump but the element, multiplied."""
        load = max(range(1, len(self.lumps)), key=self.lumps.__getitem__)
        lumps = tuple(lump * factor if index == load else lump for index, lump in enumerate(self.lumps))
        return replace(self, lumps=lumps)


_SIX = (
    Heater(
        "pottery-kiln",
        6000,
        (2500, 30_000, 60_000),
        (Link(0, 1, 6, 9e-9), Link(1, 2, 9, 4e-9), Link(2, AIR, 3.2, 3e-10)),
        SensorModel(1, 25, 0.25, 0.2),
        HeatingTask(1000, 1100, 3, 12, 60),
        period=2,
        cycle=10,
    ),
    Heater(
        "hotend",
        40,
        (2, 15),
        (Link(0, 1, 0.7), Link(1, AIR, 0.062, 1.5e-11)),
        SensorModel(1, 3.5, 0.05, 0.08),
        HeatingTask(220, 280, 1, 0.03, 60),
        period=0.25,
    ),
    Heater(
        "espresso-boiler",
        1100,
        (250, 1500, 1200),
        (Link(0, 1, 22), Link(1, 2, 14), Link(2, AIR, 0.75)),
        SensorModel(2, 4, 0.25, 0.05),
        HeatingTask(104, 135, 1, 7, 25),
        period=0.5,
        cycle=1,
    ),
    Heater(
        "mash-tun",
        3000,
        (900, 120_000),
        (Link(0, 1, 110), Link(1, AIR, 5)),
        SensorModel(1, 12, 0.0625, 0.01, delay=14),
        HeatingTask(66, 85, 0.5, 90, 120),
        period=2,
        cycle=10,
        evaporation=500,
    ),
    Heater(
        "reflow-oven",
        1500,
        (330, 620, 2600),
        (Link(0, 1, 2.2, 3.5e-9), Link(1, 2, 2.6), Link(1, AIR, 1.7), Link(2, AIR, 2)),
        SensorModel(1, 9, 0.25, 0.1),
        HeatingTask(200, 260, 2, 5, 20),
        period=0.5,
        cycle=1,
    ),
    Heater(
        "curing-oven",
        18_000,
        (7000, 22_000, 160_000),
        (Link(0, 1, 55, 2e-8), Link(1, 2, 110), Link(1, AIR, 38)),
        SensorModel(1, 20, 0.1, 0.08, delay=10),
        HeatingTask(180, 220, 2, 130, 90),
        period=2,
        cycle=20,
    ),
)

HEATERS = {heater.name: heater for heater in _SIX}
