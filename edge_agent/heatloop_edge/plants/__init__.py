"""Simulated plants: the reference plants, and any model."""

from heatloop_edge.plants.catalogue import PLANT_NAMES, build_plant, reference_model
from heatloop_edge.plants.linear import SimulatedPlant

__all__ = ["PLANT_NAMES", "SimulatedPlant", "build_plant", "reference_model"]
