"""Controller specifications. A `kind` names the module of `heatloop_edge.control` that runs it."""

from heatloop_edge.protocol.controllers.basic import (
    ControllerSpec,
    OnOffSpec,
    PidSpec,
    RstSpec,
    SchedulePoint,
    ScheduleSpec,
    Warmup,
)
from heatloop_edge.protocol.controllers.model_based import InverseDynamicsSpec, LqSpec, MpcSpec, SmithSpec
from heatloop_edge.protocol.controllers.structures import (
    Controller,
    FeedforwardPath,
    FeedforwardSpec,
    KalmanSpec,
    SplitRangeSpec,
    ThermalSpec,
    with_period,
)

__all__ = [
    "Controller",
    "ControllerSpec",
    "FeedforwardPath",
    "FeedforwardSpec",
    "InverseDynamicsSpec",
    "KalmanSpec",
    "LqSpec",
    "MpcSpec",
    "OnOffSpec",
    "PidSpec",
    "RstSpec",
    "SchedulePoint",
    "ScheduleSpec",
    "SmithSpec",
    "SplitRangeSpec",
    "ThermalSpec",
    "Warmup",
    "with_period",
]
