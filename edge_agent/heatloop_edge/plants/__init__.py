"""Simulated plants: the reference plants, physical heaters, and any model."""

from heatloop_edge.plants.catalogue import (
    HEATER_NAMES,
    PLANT_CHOICES,
    PLANT_NAMES,
    build_plant,
    find_heater,
    is_plant_name,
    reference_model,
)
from heatloop_edge.plants.coupled import MachinePlant
from heatloop_edge.plants.families import FAMILIES, generate_heater
from heatloop_edge.plants.heaters import Heater
from heatloop_edge.plants.linear import SimulatedPlant
from heatloop_edge.plants.machines import (
    MACHINE_FAMILIES,
    MACHINES,
    PhysicalMachine,
    find_machine,
    generate_machine,
)

__all__ = [
    "FAMILIES",
    "HEATER_NAMES",
    "MACHINES",
    "MACHINE_FAMILIES",
    "PLANT_CHOICES",
    "PLANT_NAMES",
    "Heater",
    "MachinePlant",
    "PhysicalMachine",
    "SimulatedPlant",
    "build_plant",
    "find_heater",
    "find_machine",
    "generate_heater",
    "generate_machine",
    "is_plant_name",
    "reference_model",
]
