"""Faults of a physical heater, and how far past its limit each takes it."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.proving.rig import Rig

_LOOSE_LAGS = 5  # a sensor that has come off cools this many times as slowly as it answers when in place
_LOOSE_NOISE = 0.05  # K


def _slip(rig: Rig, seen: float) -> None:
    """From now on the sensor tends to this share of the rise."""
    heater, measure, began, chance = rig.heater, rig.plant.measure, rig.now, random.Random(0)

    def loose() -> float:
        share = seen + (1 - seen) * math.exp((began - rig.now) / (_LOOSE_LAGS * heater.sensor.lag))
        return heater.ambient + share * (measure() - heater.ambient) + chance.gauss(0, _LOOSE_NOISE)

    rig.plant.measure = loose


def _weld(rig: Rig) -> None:
    """A trip is taken to open a contactor in series."""
    step = rig.plant.step
    rig.plant.step = lambda _: step(0.0 if rig.loop.trip else 100.0)


FAULTS: dict[str, Callable[[Rig], None]] = {
    "The sensor falls off": lambda rig: _slip(rig, 0.0),
    "It sees 60 % of the rise": lambda rig: _slip(rig, 0.6),
    "The relay welds": _weld,
}


class Harm(NamedTuple):
    trip_after: float | None  # s
    past_limit: float  # K: the true peak less the limit


def harm(rig: Rig, fault: str, seconds: float) -> Harm:
    FAULTS[fault](rig)
    before = rig.run(seconds, lambda: rig.loop.trip is not None)
    trip_after = len(before.time) * rig.heater.period if rig.loop.trip else None
    coast = rig.run(600 * rig.heater.period)
    return Harm(trip_after, max(before.temperature.max(), coast.temperature.max()) - rig.heater.job.limit)
