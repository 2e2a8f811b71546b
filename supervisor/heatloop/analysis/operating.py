"""Turns a model with a static curve or an energy balance into the linear plants that a law meets."""

import math

from heatloop_edge.control import Linearised
from heatloop_edge.control.curves import LinearPiece, stretches
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel
from heatloop_edge.protocol.thermal import Thermal

_COLDEST = -273.0  # No model is linearised below this temperature in °C, which is just above absolute zero.
_FLAT = 1e-3  # A piece of a curve with less than this share of its steepest slope is a dead zone.
_ANY_LAW = Linearised((1.0,), (1.0,), (1.0,))


def gain_factors(model: Dynamics, form: Linearised = _ANY_LAW) -> tuple[float, ...]:
    """The steepest and the shallowest slope that `form` meets within the model's input range.

    A curve that the law undoes is the law's belief: what counts is the model's slope over that one's.
    There are none if the form is never in use within the range.
    """
    curve, within = (model.curve, model.input_range) if isinstance(model, PlantModel) else (None, None)
    # A model that names no negative input says nothing of a cooler.
    within = within or (min(curve.points[0][0], 0.0) if curve else 0.0, math.inf)
    steepest = max(abs(part.slope) for part in stretches(curve, None, within))
    if not steepest:
        raise InputError("the model's curve is flat: the heater output would have no effect")
    inputs = max(within[0], form.inputs[0]), min(within[1], form.inputs[1])
    ratios = [
        part.ratio
        for part in stretches(curve, form.undone, inputs)
        if abs(part.slope) > _FLAT * steepest and _is_scheduled_on(model, form, part, within)
    ]
    if not all(map(math.isfinite, ratios)):
        raise InputError("the controller's curve is too flat to undo")
    return tuple(sorted({min(ratios), max(ratios)}, key=abs, reverse=True)) if ratios else ()


def operating_points(model: Dynamics, form: Linearised = _ANY_LAW) -> list[Dynamics]:
    """Return the linear plants between which the model's gain moves, the steepest first."""
    if isinstance(model, PlantModel) and model.thermal:
        is_in_use = bool(gain_factors(model, form._replace(region=None)))
        return [model.at(each).without_thermal() for each in _temperatures(model.thermal, form) if is_in_use]
    linear = model.model_copy(update={"curve": None}) if isinstance(model, PlantModel) else model
    return [linear.scaled(gain=factor) for factor in gain_factors(model, form)]


def _temperatures(model: Thermal, form: Linearised) -> list[float]:
    """Return the temperatures (°C) at which this form is used: the working one, or those of its schedule."""
    region = form.region
    if not (region and region.is_of_temperature):
        return [model.temperature]
    # The end points of a schedule also serve all temperatures beyond them.
    is_beyond = region.low <= model.temperature <= region.high and math.isinf(region.high - region.low)
    return sorted({max(region.middle, _COLDEST), *([model.temperature] if is_beyond else [])})


def _is_scheduled_on(
    model: Dynamics, form: Linearised, part: LinearPiece, within: tuple[float, float]
) -> bool:
    """Say whether a schedule uses this form at a temperature that these heater outputs hold."""
    region = form.region
    if not (region and region.is_of_temperature and isinstance(model, PlantModel)) or model.integrators:
        return True
    # A load can take the temperature past the ends of the range.
    rising = math.copysign(math.inf, model.gain * part.slope)
    ends = (
        -rising if part.low <= within[0] else model.steady_output(part.low),
        rising if part.high >= within[1] else model.steady_output(part.high),
    )
    return min(ends) <= region.high and max(ends) >= region.low
