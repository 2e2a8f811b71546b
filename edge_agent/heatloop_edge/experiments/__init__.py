"""Experiments that excite a plant so that it can be identified. Time is an argument."""

from heatloop_edge.experiments.run import ExperimentRun
from heatloop_edge.experiments.signal import Outset

__all__ = ["ExperimentRun", "Outset"]
