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
from heatloop_edge.plants.families import FAMILIES, generate_heater
from heatloop_edge.plants.heaters import Heater
from heatloop_edge.plants.linear import SimulatedPlant

__all__ = [
    "FAMILIES",
    "HEATER_NAMES",
    "PLANT_CHOICES",
    "PLANT_NAMES",
    "Heater",
    "SimulatedPlant",
    "build_plant",
    "find_heater",
    "generate_heater",
    "is_plant_name",
    "reference_model",
]
