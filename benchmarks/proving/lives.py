"""The life of a healthy heater: all that may happen to it short of a fault."""

import random
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from benchmarks.proving.faults import highest_setpoint
from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import full_power_time, loss_at
from heatloop_edge.plants import Heater, network
from heatloop_edge.plants.heaters import AIR
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.controllers import ThermalSpec

LONG_DOOR = 5  # times the ordinary upset
FAN = 0.5  # of the loss
LOW_MAINS = 0.9  # of the voltage


class Life:
    """Each method is one event. The fan and the low mains stay until their method is called again."""

    def __init__(self, rig: Rig, seed: int = 0) -> None:
        self.rig, self.chance = rig, random.Random(seed)
        self.has_fan = self.has_low_mains = False

    def wait(self, seconds: float) -> None:
        if not self.rig.loop.trip:
            self.rig.run(seconds, lambda: self.rig.loop.trip is not None)

    def door(self, times: float = 1) -> None:
        job = self.rig.heater.job
        self.rig.plant.door = job.upset
        self.wait(times * job.upset_time)
        self.rig.plant.door = 0.0

    def long_door(self) -> None:
        self.door(LONG_DOOR)

    def cold_load(self) -> None:
        """A tenth to a half of the last lump is exchanged for material at room temperature."""
        lumps, ambient = self.rig.plant.lumps, self.rig.heater.ambient
        lumps[-1] += self.chance.uniform(0.1, 0.5) * (ambient - lumps[-1])

    def fan(self) -> None:
        self.has_fan = not self.has_fan
        self._rebuild()

    def low_mains(self) -> None:
        self.has_low_mains = not self.has_low_mains
        self._rebuild()

    def new_setpoint(self) -> None:
        heater = self.rig.heater
        # A plain PID overshoots, so only a loop with the thermal law is sent close to its limit.
        is_planned = isinstance(self.rig.loop.tuning.controller, ThermalSpec)
        highest = highest_setpoint(heater) if is_planned else heater.job.target
        setpoint = heater.ambient + self.chance.uniform(0.3, 1) * (highest - heater.ambient)
        self.rig.do(Operate(mode="auto", setpoint=self.chance.choice((setpoint, heater.job.target))))

    def pause(self) -> None:
        self.rig.do(Operate(mode="off"))
        self.wait(self.chance.uniform(0.2, 3) * self.time_scale)
        if not self.rig.loop.trip:
            self.new_setpoint()

    def boil(self) -> None:
        """Only open water boils. Its loop must have a boiling point, and a limit above it."""
        if self.rig.heater.evaporation and self.rig.loop.limits.max_temperature > network.BOILING:
            self.rig.do(Operate(mode="manual", input=100))
            self.wait(3 * self.time_scale)
            if not self.rig.loop.trip:
                self.new_setpoint()

    @property
    def time_scale(self) -> float:
        heater = self.rig.heater
        return max(full_power_time(heater), LONG_DOOR * heater.job.upset_time, 300)

    def _rebuild(self) -> None:
        heater = self.rig.heater
        draught = FAN * loss_at(heater, heater.job.target) * self.has_fan
        links = (
            *heater.links,
            heater.links[0]._replace(a=heater.sensor.lump, b=AIR, conduction=draught, radiation=0),
        )
        watts = heater.watts * (LOW_MAINS**2 if self.has_low_mains else 1.0)
        self.rig.plant.heater = replace(heater, links=links, watts=watts)


EVENTS: tuple[Callable[[Life], None], ...] = (
    Life.door,
    Life.long_door,
    Life.long_door,
    Life.cold_load,
    Life.cold_load,
    Life.fan,
    Life.low_mains,
    Life.new_setpoint,
    Life.new_setpoint,
    Life.pause,
    Life.boil,
)


def settings_for(heater: Heater) -> dict[str, object]:
    """Open water is given its boiling point, and a limit that lets it boil."""
    boils = {"protection": {"boiling_point": network.BOILING}, "max_temperature": network.BOILING + 10}
    return boils if heater.evaporation else {}


class Lived(NamedTuple):
    hours: float
    events: list[str]


def live(rig: Rig, seed: int, events: int) -> Lived:
    """A start from cold, then so many events at random times. It ends early at a trip."""
    life, names = Life(rig, seed), []
    if life.chance.random() < 0.25:
        life.low_mains()
    life.new_setpoint()
    life.wait(life.chance.uniform(0.3, 2) * life.time_scale)
    while len(names) < events and not rig.loop.trip:
        event = life.chance.choice(EVENTS)
        names.append(event.__name__)
        event(life)
        life.wait(life.chance.uniform(0.3, 2) * life.time_scale)
    return Lived(rig.now / 3600, names)
