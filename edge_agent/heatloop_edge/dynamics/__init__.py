"""Exact sampled models in plain Python, light enough for the control thread."""

from heatloop_edge.dynamics.hold import StateSpace, discretise
from heatloop_edge.dynamics.sampled import SampledModel

__all__ = ["SampledModel", "StateSpace", "discretise"]
