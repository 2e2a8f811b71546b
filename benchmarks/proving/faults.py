"""Faults of a physical heater, and how far past its limit each takes it."""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import cooling_time, full_power_time, sign_of
from heatloop_edge.plants import Heater, network
from heatloop_edge.protocol.commands import Operate

_LOOSE_LAGS = 5  # a sensor that has come off cools this many times as slowly as it answers when in place
_LOOSE_NOISE = 0.05  # K
_TOLERANCE = 0.03  # of the limit's rise over ambient, and at least 1 K


def _loosen(rig: Rig, contact: Callable[[float], float]) -> None:
    """From now on the sensor sees a share of the rise, which `contact` gives for the seconds since."""
    ambient, measure, began, chance = rig.heater.ambient, rig.plant.measure, rig.now, random.Random(0)
    rig.plant.measure = lambda: (
        ambient + contact(rig.now - began) * (measure() - ambient) + chance.gauss(0, _LOOSE_NOISE)
    )


def fall_off(rig: Rig) -> None:
    _loosen(rig, lambda time: math.exp(-time / (_LOOSE_LAGS * rig.heater.sensor.lag)))


def slip(seen: float, within: float) -> Callable[[Rig], None]:
    return lambda rig: _loosen(rig, lambda time: max(1 - (1 - seen) * time / within, seen))


def freeze(rig: Rig) -> None:
    value = rig.plant.measure()
    rig.plant.measure = lambda: value


def reverse(rig: Rig) -> None:
    """A thermocouple with its wires swapped mirrors the rise about its cold junction."""
    measure = rig.plant.measure
    rig.plant.measure = lambda: 2 * rig.heater.ambient - measure()


def weld(rig: Rig) -> None:
    """A trip is taken to open a contactor in series."""
    step = rig.plant.step
    rig.plant.step = lambda _: step(0.0 if rig.loop.trip else 100.0)


def burn_out(rig: Rig) -> None:
    step = rig.plant.step
    rig.plant.step = lambda _: step(0.0)


SENSOR_FAULTS: dict[str, Callable[[Rig], None]] = {
    "falls off": fall_off,
    "60 % at once": slip(0.6, 1.0),
    "60 % in a minute": slip(0.6, 60.0),
    "80 % at once": slip(0.8, 1.0),
    "80 % in a minute": slip(0.8, 60.0),
    "freezes": freeze,
}
FAULTS = SENSOR_FAULTS | {"relay welds": weld, "element burns out": burn_out}


def tolerance(heater: Heater) -> float:
    """The kelvins by which a lying sensor may take the heater past its limit."""
    return max(_TOLERANCE * (heater.job.limit - heater.ambient), 1.0)


def highest_setpoint(heater: Heater) -> float:
    """As near to the limit as a user would go, while a tenth of the power is left to spare."""
    job = heater.job
    if sign_of(heater) < 0:
        return job.target
    setpoint = min(
        job.limit - max(0.05 * (job.limit - heater.ambient), 3 * job.band), 97 if heater.evaporation else 1e9
    )
    while setpoint > job.target and network.steady(heater, setpoint)[1] > 0.9:
        setpoint -= job.band
    return max(setpoint, job.target)


def heat_towards(rig: Rig, setpoint: float, share: float) -> None:
    """Run in auto until the temperature has come this share of the way, or the loop has tripped."""
    heater, sign = rig.heater, sign_of(rig.heater)
    mark = heater.ambient + share * (setpoint - heater.ambient)
    rig.do(Operate(mode="auto", setpoint=setpoint))
    rig.run(20 * full_power_time(heater), lambda: rig.loop.trip or sign * (rig.plant.temperature - mark) >= 0)


def before_fault(rig: Rig, setpoint: float, is_heating: bool) -> Rig:
    """Half way up to this setpoint, or soon after it has arrived, while the walls still soak.

    A loop with no model has had one ordinary heat-up before, and has cooled again if it is to be heating.
    """
    heater = rig.heater
    if not is_heating or rig.loop.tuning.model is None:
        heat_towards(rig, setpoint, 0.98)
        rig.run(full_power_time(heater) / 2 + 300)
        if is_heating and not rig.loop.trip:
            rig.do(Operate(mode="off"))
            cool = heater.ambient + 0.25 * (setpoint - heater.ambient)
            rig.run(3 * cooling_time(heater), lambda: rig.plant.temperature < cool)
    if is_heating and not rig.loop.trip:
        heat_towards(rig, setpoint, 0.5)
    return rig


class Harm(NamedTuple):
    trip_after: float | None  # s
    code: str | None
    past_limit: float  # K: the true peak less the limit
    alarms: frozenset[str]


def harm(rig: Rig, fault: Callable[[Rig], None], seconds: float | None = None) -> Harm:
    """By default it watches for twice the time in which the heater cools, and half an hour more."""
    heater = rig.heater
    rig.alarms.clear()
    fault(rig)
    before = rig.run(seconds or 2 * cooling_time(heater) + 1800, lambda: rig.loop.trip is not None)
    trip = rig.loop.trip
    coast = rig.run(600 * heater.period)
    peak = max(before.temperature.max(), coast.temperature.max())
    after = len(before.time) * heater.period if trip else None
    return Harm(after, trip and trip.code, peak - heater.job.limit, frozenset(rig.alarms))
