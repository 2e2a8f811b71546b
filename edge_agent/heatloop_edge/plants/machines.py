"""Physical machines: zones that heat each other. Three have names, and three families are drawn from a seed.

They are plausible machines, and none of them was measured. `extruder-17` is always the same extruder.
"""

import math
import random
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

from heatloop_edge.plants import network
from heatloop_edge.plants.families import HEATER_FAMILIES, HeaterFamily, Range, draw_from, draw_heater
from heatloop_edge.plants.heaters import AIR, HEATERS, Heater, HeatingTask, Link, SensorModel
from heatloop_edge.protocol.thermal import KELVIN


class Bridge(NamedTuple):
    """A link between two zones. Its end `a` is a lump of the first, and `b` one of the second."""

    first: int
    second: int
    link: Link


@dataclass(frozen=True)
class PhysicalMachine:
    """Its zones share the room, the mains, the period, the relay cycle, the target and the band."""

    name: str
    zones: tuple[Heater, ...]
    bridges: tuple[Bridge, ...]
    max_watts: float  # of rated power, at any instant
    spread: float  # K that its user allows between the zones while they heat up

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(zone.name for zone in self.zones)

    @property
    def period(self) -> float:
        return self.zones[0].period

    @property
    def cycle(self) -> float:
        return self.zones[0].cycle

    @property
    def target(self) -> float:
        return self.zones[0].job.target

    @property
    def band(self) -> float:
        return self.zones[0].job.band


def _neighbours(count: int, columns: int) -> Iterator[tuple[int, int]]:
    """The pairs that touch, when zones are laid out row by row."""
    for zone in range(count):
        if (zone + 1) % columns and zone + 1 < count:
            yield zone, zone + 1
        if zone + columns < count:
            yield zone, zone + columns


def _named(
    name: str,
    like: Heater,
    zones: dict[str, tuple[float, float, float]],
    between: Link,
    columns: int = 1,
    **ratings: float,
) -> PhysicalMachine:
    """Each zone is `like`, with its own watts and with factors on its heat capacities and on its losses."""
    heaters = tuple(
        replace(
            like.scaled(lags=mass),
            name=zone,
            watts=watts,
            links=tuple(_scaled(link, loss) if link.b == AIR else link for link in like.links),
        )
        for zone, (watts, mass, loss) in zones.items()
    )
    bridges = tuple(Bridge(*pair, between) for pair in _neighbours(len(zones), columns))
    return PhysicalMachine(name, heaters, bridges, **ratings)


def _scaled(link: Link, factor: float) -> Link:
    return link._replace(conduction=link.conduction * factor, radiation=link.radiation * factor)


# fmt: off
_BARREL_ZONE = Heater(
    "barrel", 1000, (90, 900, 400), (Link(0, 1, 7, 2e-9), Link(1, 2, 3), Link(1, AIR, 1, 4e-10)),
    SensorModel(1, 3, 0.1, 0.04), HeatingTask(180, 230, 1.5, 3, 30), period=1, cycle=2,
)
_PLATEN_ZONE = Heater(
    "platen", 2000, (400, 7000, 3000), (Link(0, 1, 18), Link(1, 2, 12), Link(1, AIR, 2.2, 8e-10)),
    SensorModel(1, 6, 0.1, 0.05), HeatingTask(170, 210, 1.5, 12, 45), period=1, cycle=5,
)
_THREE = (
    _named(
        "small-barrel", _BARREL_ZONE,
        {"feed": (1200, 1.3, 1.5), "middle": (1000, 1, 0.8), "die": (800, 0.5, 1)},
        Link(1, 1, 2), max_watts=2200, spread=8,
    ),
    _named(
        "press-platen", _PLATEN_ZONE,
        {"front-left": (2000, 1, 1.3), "front-right": (2000, 0.8, 1.2), "back-left": (2500, 1.4, 0.9),
         "back-right": (2000, 0.7, 0.8)},
        Link(1, 1, 20), columns=2, max_watts=6500, spread=5,
    ),
    _named(
        "studio-kiln", replace(HEATERS["pottery-kiln"], period=10),
        {"bottom": (9000, 1.1, 1.1), "middle": (7000, 0.9, 0.7), "top": (7000, 0.7, 1)},
        Link(1, 1, 10, 8e-9), max_watts=16_000, spread=15,
    ),
)
# fmt: on

MACHINES = {machine.name: machine for machine in _THREE}


class _MachineFamily(NamedTuple):
    zone: HeaterFamily
    most_zones: int
    coupling_lag: Range  # s: a body's capacity over the conductance to one neighbour, at the target
    spread: Range
    is_grid: bool = False
    shine: Range = (0, 0)  # an element's radiation onto a neighbour, as a share of that onto its own zone


# fmt: off
_FAMILIES = {
    "extruder": _MachineFamily(
        HEATER_FAMILIES["barrel"]._replace(period=2, cycles=(2, 4, 10), holding=(0.15, 0.32)),
        most_zones=12, coupling_lag=(400, 2000), spread=(6, 12),
    ),
    "platen": _MachineFamily(
        HeaterFamily(
            target=(120, 260), headroom=(30, 60), band=1.5, body=(3000, 15e3), cooling_lag=(2000, 5000),
            holding=(0.15, 0.32), element=(0.03, 0.1), element_lag=(12, 45), walls=(0.3, 1.2),
            wall_lag=(150, 700), sensor_lag=(3, 12), delay=(0, 4), cycles=(2, 4, 10), period=2,
            steps=(0.1, 0.25), glow=(0.02, 0.2),
        ),
        most_zones=12, coupling_lag=(200, 700), spread=(4, 8), is_grid=True,
    ),
    "zoned-kiln": _MachineFamily(
        HEATER_FAMILIES["kiln"]._replace(period=10, cycles=(10, 20), holding=(0.3, 0.45)),
        most_zones=6, coupling_lag=(200, 800), spread=(10, 20), shine=(0.03, 0.15),
    ),
}
# fmt: on

MACHINE_FAMILIES = tuple(_FAMILIES)
MACHINE_CHOICES = (
    f"{', '.join(MACHINES)}, or a family and a seed such as extruder-17 ({', '.join(_FAMILIES)})"
)
_GENERATED = re.compile(rf"({'|'.join(MACHINE_FAMILIES)})-([0-9]{{1,9}})")
_FEWEST_ZONES = 3
_UNLIKE = (0.7, 1.4)  # the factor by which each size of a zone differs from the machine's typical zone
_END_LOSS = (1.1, 1.5)  # the factor on the losses of the first zone and of the last
_BUDGET = (0.45, 0.75)  # of all the zones' watts
_UNBOUND_SHARE = 0.15  # of the machines have a supply that carries every zone at once
_RESERVE = 1.35  # times the power that holds the target: no one would fit a smaller supply


def find_machine(name: str) -> PhysicalMachine | None:
    generated = _GENERATED.fullmatch(name)
    return generate_machine(generated[1], int(generated[2])) if generated else MACHINES.get(name)


@lru_cache(maxsize=8)
def generate_machine(family: str, seed: int) -> PhysicalMachine:
    kind, chance = _FAMILIES[family], random.Random(f"{family} {seed}")
    draw = partial(draw_from, chance)
    typical, count = draw_heater(kind.zone, family, chance), chance.randint(_FEWEST_ZONES, kind.most_zones)
    zones = tuple(_unlike(typical, index, count, chance) for index in range(count))
    lag, shine = draw(kind.coupling_lag), draw(kind.shine)
    body, load, bridges = typical.sensor.lump, len(typical.lumps) - 1, []
    for first, second in _neighbours(count, math.isqrt(count) if kind.is_grid else 1):
        conductance, glow = typical.lumps[body] / lag * draw(_UNLIKE), draw(kind.zone.glow)
        radiation = conductance * glow / (4 * (typical.job.target + KELVIN) ** 3)
        bridges += [
            Bridge(first, second, Link(body, body, conductance * (1 - glow), radiation)),
            # The screw, the mould or the ware is one load that runs through all the zones.
            Bridge(first, second, Link(load, load, typical.lumps[load] / lag * draw(_UNLIKE))),
        ]
        if shine:
            for source, lit in ((first, second), (second, first)):
                bridges.append(
                    Bridge(source, lit, Link(0, body, 0.0, shine * zones[source].links[0].radiation))
                )
    total, largest = sum(zone.watts for zone in zones), max(zone.watts for zone in zones)
    holding = sum(zone.watts * network.steady(zone, zone.job.target)[1] for zone in zones)
    # Relays are on or off, so up to one zone's watts of a budget cannot be used.
    budget = max(total * draw(_BUDGET), _RESERVE * holding + 0.75 * largest, largest)
    max_watts = total if chance.random() < _UNBOUND_SHARE else min(math.ceil(budget), total)
    return PhysicalMachine(f"{family}-{seed}", zones, tuple(bridges), max_watts, round(draw(kind.spread)))


def _unlike(typical: Heater, index: int, count: int, chance: random.Random) -> Heater:
    vary = partial(draw_from, chance, _UNLIKE)
    size, exposure = vary(), draw_from(chance, _END_LOSS) if index in (0, count - 1) else 1.0
    links = [_scaled(link, size * vary() * (exposure if link.b == AIR else 1.0)) for link in typical.links]
    sensor = typical.sensor
    return replace(
        typical,
        name=f"zone{index + 1}",
        watts=round(typical.watts * size * exposure * vary() / 10) * 10,
        lumps=tuple(lump * size * vary() for lump in typical.lumps),
        links=tuple(links),
        sensor=sensor._replace(lag=sensor.lag * vary(), delay=sensor.delay * vary()),
        is_latched=False,
    )
