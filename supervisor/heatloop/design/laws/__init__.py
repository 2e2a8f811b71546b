"""Designs for the laws beyond one PID."""

from collections.abc import Callable

from heatloop.design.laws.compensation import design_inverse_dynamics, design_smith
from heatloop.design.laws.estimation import design_kalman, design_lq, design_mpc
from heatloop.design.laws.feedforward import design_feedforward
from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.scheduling import design_schedule, schedule_from_models
from heatloop.design.laws.structures import (
    cascade_model,
    design_averaging_level,
    design_on_off,
    design_split_range,
    with_warmup,
)
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel

LAW_METHODS: dict[str, Callable[[PlantModel, float, LawOptions, Feedback], Controller]] = {
    "lq": design_lq,
    "mpc": design_mpc,
    "smith": design_smith,
    "inverse-dynamics": design_inverse_dynamics,
    "kalman": design_kalman,
    "feedforward": design_feedforward,
    "schedule": design_schedule,
    "on-off": design_on_off,
    "split-range": design_split_range,
    "averaging-level": design_averaging_level,
}

__all__ = ["LAW_METHODS", "Feedback", "LawOptions", "cascade_model", "schedule_from_models", "with_warmup"]
