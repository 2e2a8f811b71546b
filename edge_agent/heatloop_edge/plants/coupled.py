"""A physical machine as a simulated plant: each zone is a plant, which takes heat from its neighbours."""

from collections.abc import Mapping, Sequence
from typing import Any

from heatloop_edge.plants.catalogue import build_plant
from heatloop_edge.plants.machines import Bridge, PhysicalMachine
from heatloop_edge.plants.physical import PhysicalHeater

_INSTANT = 1e-6  # of a relay cycle: pulses that overlap by less only touch


def build_zone(
    machine: PhysicalMachine, index: int, period: float, seed: int = 0, **changes: Any
) -> PhysicalHeater:
    """One zone, with `build_plant`'s changes. Zones of one seed share the mains, but not their noise."""
    plant = build_plant(machine.zones[index], period, seed=seed, **changes)
    assert isinstance(plant, PhysicalHeater)
    plant.reseed_noise(f"zone {index} {seed}")
    return plant


def exchange_heat(bridges: Sequence[Bridge], zones: Mapping[int, PhysicalHeater]) -> dict[int, list[float]]:
    """The watts into each lump of each zone. A zone that is missing from `zones` exchanges none."""
    lumps = {index: zone.lumps for index, zone in zones.items()}
    inflows = {index: [0.0] * len(each) for index, each in lumps.items()}
    for first, second, link in bridges:
        if first in lumps and second in lumps:
            watts = link.flow(lumps[first][link.a], lumps[second][link.b])
            inflows[first][link.a] -= watts
            inflows[second][link.b] += watts
    return inflows


class MachinePlant:
    """All zones in one thread. Inputs and readings are in the order of the loops, which swaps can upset."""

    def __init__(self, machine: PhysicalMachine, seed: int = 0, noise: float | None = None) -> None:
        self.machine = machine
        count = len(machine.zones)
        self.zones = [build_zone(machine, index, machine.period, seed, noise=noise) for index in range(count)]
        self.peak_watts = 0.0  # the most rated watts that were switched on at one instant of the last period
        self._sensors, self._heaters = list(self.zones), list(self.zones)
        self._steps = 0

    @property
    def temperatures(self) -> list[float]:
        """The truth, in the order of the zones."""
        return [zone.temperature for zone in self.zones]

    def swap_sensors(self, one: int, other: int) -> None:
        self._sensors[one], self._sensors[other] = self._sensors[other], self._sensors[one]

    def swap_heaters(self, one: int, other: int) -> None:
        self._heaters[one], self._heaters[other] = self._heaters[other], self._heaters[one]

    def measure(self) -> list[float]:
        return [zone.measure() for zone in self._sensors]

    def step(self, inputs: Sequence[float]) -> None:
        """Hold these percentages for one period."""
        self.peak_watts = self._peak_watts(inputs)
        for index, inflow in exchange_heat(self.machine.bridges, dict(enumerate(self.zones))).items():
            self.zones[index].inflow = inflow
        for zone, input in zip(self._heaters, inputs, strict=True):
            zone.step(input)
        self._steps += 1

    def _peak_watts(self, inputs: Sequence[float]) -> float:
        """The load rises only as the period or a pulse begins. Times are in relay cycles."""
        length = self.machine.period / self.machine.cycle
        begin = self._steps * length
        pulses = [
            (zone.pulse_start, input / 100, zone.heater.watts)
            for zone, input in zip(self._heaters, inputs, strict=True)
            if input > 0
        ]
        rises = {begin} | {start for start, _, _ in pulses if (start - begin) % 1 < length - _INSTANT}
        return max(
            sum(watts for start, share, watts in pulses if (time + _INSTANT - start) % 1 < share)
            for time in rises
        )
