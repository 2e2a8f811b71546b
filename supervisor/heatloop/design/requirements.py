"""What a design must hold, and on which plants."""

import math
from typing import NamedTuple

from heatloop.analysis.operating import gain_factors, operating_points
from heatloop.design.options import PRESETS, TuneOptions
from heatloop_edge.control.observer import sensor_error
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel

_USUAL_SPAN = 30.0  # If the model gives no range, the heater's range is taken to cover this many K.
# Without a noise figure, the balanced preset allows a noise gain of this much over the plant's gain.
_USUAL_NOISE_GAIN = 100.0
# Below a noise gain of this much over the plant's gain, no controller is of any use.
_LEAST_NOISE_GAIN = 0.01


class Requirements(NamedTuple):
    # Every one of these must keep the margins. The first is the one whose response is optimised.
    plants: list[Dynamics]
    ms: float
    noise_gain: float
    noise_reason: str  # This tells the user where the bound on the noise gain comes from.
    phase_margin: float = 0.0
    # This bounds the overshoot in % after a setpoint step that enters through the integral alone.
    overshoot: float = math.inf


def demands_of(model: PlantModel, period: float, options: TuneOptions) -> Requirements:
    """Return the requirements for a design at `period` seconds."""
    factors = gain_factors(model)
    if min(factors) * max(factors) < 0:
        raise InputError("the model's curve both rises and falls, so no controller is stable all along it")
    if any(corner.gain * model.gain <= 0 for corner in model.corners):
        raise InputError(
            "the fit leaves even the sign of the gain open: repeat it with a larger or longer test"
        )
    corners = [corner.scaled(gain=factor) for corner in model.corners for factor in factors]
    noise_gain, reason = noise_bound(model, period, options)
    if noise_gain * _working_gain(model, period) < _LEAST_NOISE_GAIN:
        raise InputError(f"no useful controller is as quiet as {reason}: allow more")
    plants = operating_points(model) + corners
    return Requirements(plants, options.ms_bound, noise_gain, reason, options.phase_margin or 0.0)


def noise_bound(model: PlantModel, period: float, options: TuneOptions) -> tuple[float, str]:
    """The largest noise gain allowed, and why.

    Dead time bounds the gains by itself. With neither dead time nor a noise figure only the period would, at
    gains that no sensor bears, so a usual sensor is assumed.
    """
    if options.noise_gain:
        return options.noise_gain, f"a noise gain of {options.noise_gain:.4g}"
    percent = options.input_noise or options.defaults.input_noise
    gain = _working_gain(model, period)
    if noise := sensor_error(model):
        span = _input_span(model, gain)
        allowed = percent / 100 * (span or _USUAL_SPAN / gain)
        whole = (
            "its range"
            if span
            else f"what moves the temperature by {_USUAL_SPAN:g} K, as its range is unknown"
        )
        rms = f"{allowed:.3g} {model.input_unit}".strip()
        return (
            allowed / noise,
            f"{rms} RMS on the heater output ({percent:g} % of {whole}) from {noise:.2g} K of noise",
        )
    if model.delay and not options.input_noise:
        return math.inf, ""
    bound = _USUAL_NOISE_GAIN * percent / PRESETS["balanced"].input_noise / gain
    return bound, f"a noise gain of {bound:.3g}, assumed because the model has no noise figure"


def _working_gain(model: PlantModel, period: float) -> float:
    """Return the gain or, for an integrating plant, what it comes to on the time scale of its control."""
    return abs(model.gain) * max(model.response_time, 10 * period) ** model.integrators


def _input_span(model: PlantModel, gain: float) -> float | None:
    if model.input_range:
        return model.input_range[1] - model.input_range[0]
    # "%" is also the default unit, so it is believed only if 100 % would move the temperature.
    return 100.0 if model.input_unit == "%" and 100 * gain >= 1 else None
