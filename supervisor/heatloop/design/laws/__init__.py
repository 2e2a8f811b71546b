"""Designs for the laws beyond one PID."""

from collections.abc import Callable

from heatloop.design.laws.options import Feedback, LawOptions
from heatloop_edge.protocol.controllers import Controller, PidSpec
from heatloop_edge.protocol.models import PlantModel

LAW_METHODS: dict[str, Callable[[PlantModel, float, LawOptions, Feedback], Controller]] = {}


def with_warmup(pid: PidSpec, model: PlantModel) -> PidSpec:
    return pid


__all__ = ["LAW_METHODS", "Feedback", "LawOptions", "with_warmup"]
