"""A physical machine as a simulated plant: each zone is a plant, which takes heat from its neighbours."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from heatloop_edge.plants.catalogue import build_plant
from heatloop_edge.plants.machines import Bridge, PhysicalMachine
from heatloop_edge.plants.physical import PhysicalHeater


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


def peak_watts(zones: Iterable[PhysicalHeater]) -> float:
    """The most rated watts that were on at one instant of the last period.

    That is its first instant, since the relays' cycles begin together and last whole periods.
    """
    return sum(zone.heater.watts for zone in zones if zone.was_on)


class MachinePlant:
    """All zones in one thread. Inputs and readings are in the order of the loops, which swaps can upset."""

    def __init__(self, machine: PhysicalMachine, seed: int = 0, noise: float | None = None) -> None:
        self.machine = machine
        count = len(machine.zones)
        self.zones = [build_zone(machine, index, machine.period, seed, noise=noise) for index in range(count)]
        self._sensors, self._heaters = list(self.zones), list(self.zones)

    @property
    def temperatures(self) -> list[float]:
        """The truth, in the order of the zones."""
        return [zone.temperature for zone in self.zones]

    @property
    def peak_watts(self) -> float:
        return peak_watts(self.zones)

    def swap_sensors(self, one: int, other: int) -> None:
        self._sensors[one], self._sensors[other] = self._sensors[other], self._sensors[one]

    def swap_heaters(self, one: int, other: int) -> None:
        self._heaters[one], self._heaters[other] = self._heaters[other], self._heaters[one]

    def measure(self) -> list[float]:
        return [zone.measure() for zone in self._sensors]

    def step(self, inputs: Sequence[float]) -> None:
        """Hold these percentages for one period."""
        for index, inflow in exchange_heat(self.machine.bridges, dict(enumerate(self.zones))).items():
            self.zones[index].inflow = inflow
        for zone, input in zip(self._heaters, inputs, strict=True):
            zone.step(input)
