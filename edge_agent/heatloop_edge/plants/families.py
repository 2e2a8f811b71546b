"""Whole families of physical heaters, drawn from a seed: `kiln-17` is always the same kiln.

Sizes are drawn over the range of the trade. The power follows from the share of it that holds the target,
so every heater can reach its target.
"""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from heatloop_edge.plants import network
from heatloop_edge.plants.heaters import AIR, Heater, HeatingTask, Link, SensorModel
from heatloop_edge.protocol.thermal import KELVIN

Range = tuple[float, float]


class HeaterFamily(NamedTuple):
    """Lags are each lump's capacity over the conductance that feeds it, at the target, in seconds."""

    target: Range
    headroom: Range  # K from the target to the limit
    band: float
    body: Range  # J/K
    cooling_lag: Range  # the body's capacity over the whole loss
    holding: Range  # the share of full power that holds the target
    element: Range  # its capacity, as a share of the body's
    element_lag: Range
    walls: Range  # their capacity, as a share of the body's
    wall_lag: Range
    sensor_lag: Range
    delay: Range
    cycles: tuple[float, ...]
    period: float
    steps: tuple[float, ...]  # of the sensor, K
    glow: Range = (0, 0)  # the share of each flow that is radiation, at the target
    sheath_lag: Range = (0, 0)  # of a lump between the element and the body
    is_open_water: bool = False


# fmt: off
HEATER_FAMILIES = {
    "kiln": HeaterFamily(
        target=(850, 1250), headroom=(60, 120), band=3, body=(15e3, 80e3), cooling_lag=(4000, 10_000),
        holding=(0.45, 0.72), element=(0.04, 0.12), element_lag=(20, 60), walls=(1, 3), wall_lag=(800, 3000),
        sensor_lag=(10, 40), delay=(0, 4), cycles=(2, 10, 20), period=2, steps=(0.25, 1), glow=(0.55, 0.92),
    ),
    "furnace": HeaterFamily(
        target=(450, 1000), headroom=(50, 120), band=3, body=(1500, 12e3), cooling_lag=(1200, 4000),
        holding=(0.25, 0.6), element=(0.08, 0.35), element_lag=(15, 70), walls=(0.4, 2), wall_lag=(300, 1500),
        sensor_lag=(4, 20), delay=(0, 2), cycles=(0, 2, 5), period=1, steps=(0.1, 0.25, 1), glow=(0.5, 0.9),
    ),
    "barrel": HeaterFamily(
        target=(160, 300), headroom=(35, 70), band=1.5, body=(3000, 20e3), cooling_lag=(2000, 6000),
        holding=(0.15, 0.4), element=(0.04, 0.15), element_lag=(25, 90), walls=(0.3, 1.5),
        wall_lag=(300, 1200), sensor_lag=(4, 15), delay=(0, 8), cycles=(1, 2, 10), period=1,
        steps=(0.1, 0.25), glow=(0.05, 0.25), sheath_lag=(8, 40),
    ),
    "bath": HeaterFamily(
        target=(45, 88), headroom=(9, 20), band=0.5, body=(15e3, 300e3), cooling_lag=(6000, 25_000),
        holding=(0.08, 0.3), element=(0.004, 0.03), element_lag=(5, 30), walls=(0.03, 0.3),
        wall_lag=(100, 900), sensor_lag=(5, 20), delay=(3, 25), cycles=(2, 5, 10), period=2,
        steps=(0.01, 0.0625, 0.1), is_open_water=True,
    ),
    "boiler": HeaterFamily(
        target=(90, 130), headroom=(22, 40), band=1, body=(700, 5000), cooling_lag=(1200, 4000),
        holding=(0.04, 0.15), element=(0.2, 1.3), element_lag=(25, 110), walls=(0.05, 0.5),
        wall_lag=(100, 500), sensor_lag=(2, 8), delay=(0, 2), cycles=(1, 2), period=0.5, steps=(0.1, 0.25),
        sheath_lag=(4, 14),
    ),
    "duct": HeaterFamily(
        target=(50, 160), headroom=(25, 60), band=1.5, body=(100, 1500), cooling_lag=(8, 40),
        holding=(0.35, 0.65), element=(0.2, 1), element_lag=(8, 35), walls=(0.5, 3), wall_lag=(80, 400),
        sensor_lag=(1.5, 6), delay=(0.5, 4), cycles=(0, 0, 1), period=0.25, steps=(0.02, 0.1), glow=(0, 0.1),
    ),
    "chamber": HeaterFamily(
        target=(60, 250), headroom=(25, 60), band=2, body=(1000, 30e3), cooling_lag=(250, 1000),
        holding=(0.2, 0.5), element=(0.15, 0.5), element_lag=(35, 110), walls=(2, 8), wall_lag=(600, 2000),
        sensor_lag=(6, 25), delay=(1, 12), cycles=(1, 5, 10, 20), period=1, steps=(0.1, 0.25),
        glow=(0.05, 0.4),
    ),
    "bed": HeaterFamily(
        target=(55, 115), headroom=(15, 35), band=1, body=(250, 2500), cooling_lag=(300, 900),
        holding=(0.25, 0.65), element=(0.05, 0.25), element_lag=(4, 20), walls=(0.1, 0.9), wall_lag=(30, 200),
        sensor_lag=(2, 12), delay=(0, 1), cycles=(0, 0, 1), period=0.5, steps=(0.05, 0.1, 0.25),
        glow=(0.1, 0.35),
    ),
    "chiller": HeaterFamily(
        target=(-15, 8), headroom=(30, 40), band=0.5, body=(300, 20e3), cooling_lag=(600, 3000),
        holding=(0.3, 0.6), element=(0.05, 0.4), element_lag=(10, 60), walls=(0.2, 1.5), wall_lag=(150, 900),
        sensor_lag=(3, 15), delay=(0, 8), cycles=(0, 0, 5), period=1, steps=(0.01, 0.0625),
    ),
}
# fmt: on

FAMILIES = tuple(HEATER_FAMILIES)


def generate_heater(family: str, seed: int) -> Heater:
    return draw_heater(HEATER_FAMILIES[family], f"{family}-{seed}", random.Random(f"{family} {seed}"))


def draw_from(chance: random.Random, bounds: Range) -> float:
    """Evenly in the logarithm, where the range allows it."""
    low, high = bounds
    return math.exp(chance.uniform(math.log(low), math.log(high))) if low > 0 else chance.uniform(low, high)


def draw_heater(kind: HeaterFamily, name: str, chance: random.Random) -> Heater:
    draw = partial(draw_from, chance)
    ambient, target, body = round(chance.uniform(15, 28), 1), round(draw(kind.target)), draw(kind.body)
    loss = body / draw(kind.cooling_lag)
    evaporating = chance.uniform(0.2, 0.5) if kind.is_open_water else 0.0
    lumps, links, watched = _network(kind, draw, body, loss * (1 - evaporating), target)
    step, rise = chance.choice(kind.steps), target - ambient
    noise = max(step * chance.uniform(0.15, 0.6), kind.band * chance.uniform(0.01, 0.05))
    heater = Heater(
        name=name,
        watts=1.0,
        lumps=lumps,
        links=links,
        sensor=SensorModel(watched, draw(kind.sensor_lag), step, noise, draw(kind.delay)),
        job=HeatingTask(target, target + round(draw(kind.headroom)), kind.band, 0.0, 0.0),
        period=kind.period,
        cycle=chance.choice(kind.cycles),
        is_latched=chance.random() < 0.5,
        ambient=ambient,
        mains_wander=chance.uniform(0.005, 0.015),
        resistance_slope=chance.choice((0.0, 5e-5, 1.5e-4)) if rise > 0 else 0.0,
        evaporation=evaporating * loss * rise * ((network.BOILING - ambient) / rise) ** 3,
    )
    watts = network.steady(heater, target)[1] / draw(kind.holding)
    return replace(heater, watts=watts, job=_with_upset(heater, watts, draw))


def _network(
    kind: HeaterFamily, draw: Callable[[Range], float], body: float, loss: float, target: float
) -> tuple[tuple[float, ...], tuple[Link, ...], int]:
    """The lumps, their links, and which lump is the body. A wall and a load soak at different speeds."""

    def link(a: int, b: int, conductance: float) -> Link:
        glow = draw(kind.glow)
        return Link(a, b, conductance * (1 - glow), conductance * glow / (4 * (target + KELVIN) ** 3))

    element, lumps, links = body * draw(kind.element), [], []
    if sheath_lag := draw(kind.sheath_lag):
        lumps.append(element * draw((0.1, 0.3)))
        links.append(Link(0, 1, lumps[0] / sheath_lag))
    watched = len(lumps) + 1
    walls, wall_lag, in_load = body * draw(kind.walls), draw(kind.wall_lag), draw((0.15, 0.5))
    wall, load = walls * (1 - in_load), walls * in_load
    # No more of the loss goes through the wall than the link to the wall can carry with ease.
    through_wall = min(loss * draw((0.2, 0.8)), wall / wall_lag)
    links += [
        link(watched - 1, watched, element / draw(kind.element_lag)),
        link(watched, watched + 1, wall / wall_lag),
        link(watched, watched + 2, load / (wall_lag * draw((0.2, 0.7)))),
        link(watched, AIR, loss - through_wall),
        link(watched + 1, AIR, through_wall),
    ]
    return (*lumps, element, body, wall, load), tuple(links), watched


def _with_upset(heater: Heater, watts: float, draw: Callable[[Range], float]) -> HeatingTask:
    """An upset that takes a good share of full power, for long enough to leave the band by several times."""
    job = heater.job
    taken = watts * draw((0.25, 1.2))
    time = abs(draw((3, 10)) * job.band * heater.lumps[heater.sensor.lump] / taken)
    time = max(round(time / heater.period), 20) * heater.period
    return job._replace(upset=taken / (job.target - heater.ambient), upset_time=time)
