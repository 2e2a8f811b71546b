"""Sampled models in plain Python, light enough for the control thread."""

from heatloop_edge.dynamics.hold import StateSpace, discretise
from heatloop_edge.dynamics.sampled import SampledModel
from heatloop_edge.dynamics.thermal import HeatBalance, SampledThermal, Temperatures

__all__ = ["HeatBalance", "SampledModel", "SampledThermal", "StateSpace", "Temperatures", "discretise"]
