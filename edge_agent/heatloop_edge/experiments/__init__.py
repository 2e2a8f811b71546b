"""Experiments that excite a plant so that it can be identified. Time is an argument."""

from heatloop_edge.experiments.run import ExperimentRun, JointRun
from heatloop_edge.experiments.signal import InitialConditions
from heatloop_edge.experiments.zone import ZoneOutset

Outset = InitialConditions  # The name under which it was released.

__all__ = ["ExperimentRun", "InitialConditions", "JointRun", "Outset", "ZoneOutset"]
