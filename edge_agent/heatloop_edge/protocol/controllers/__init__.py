"""Controller specifications. Each names the law that runs it, and declares how that law acts."""

from heatloop_edge.protocol.controllers.base import ControlAction, ControllerSpec
from heatloop_edge.protocol.controllers.basic import (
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
    ReportedController,
    SplitRangeSpec,
    ThermalSpec,
    UnknownLawSpec,
    with_period,
)

__all__ = [
    "ControlAction",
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
    "ReportedController",
    "RstSpec",
    "SchedulePoint",
    "ScheduleSpec",
    "SmithSpec",
    "SplitRangeSpec",
    "ThermalSpec",
    "UnknownLawSpec",
    "Warmup",
    "with_period",
]
