"""Designs that need no search: warm-up, on/off, split range, averaging level and cascade."""

import numpy as np
from scipy.optimize import least_squares

from heatloop.analysis import margins
from heatloop.analysis.loops import Array, SampledLoop, sampled_response
from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.search import for_the_edge
from heatloop_edge.control import build_law
from heatloop_edge.control.approach import coasting_time
from heatloop_edge.control.observer import sensor_error
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import ControllerSpec, OnOffSpec, PidSpec, SplitRangeSpec, Warmup
from heatloop_edge.protocol.models import Dynamics, PlantModel, Resonance

_USUAL_DEADBAND = 0.5  # The deadband of on/off control is at least this many K, unless the user gives one.
# At critical damping, this is the level's largest deviation times kp after a unit load.
_AVERAGING_PEAK = 2 / np.e
_DEADBAND_OF_NOISE = 8  # A deadband of this many standard deviations is too wide for noise to cross.


def with_warmup(pid: PidSpec, model: PlantModel) -> PidSpec:
    """Add a fast warm-up to the PID, unless the model cannot serve, as with a curve that falls."""
    try:
        quick = pid.model_copy(update={"warmup": parse(Warmup, {"model": for_the_edge(model)})})
        build_law(quick)
    except InputError:
        return pid
    return quick


def design_on_off(model: PlantModel, period: float, options: LawOptions, _: Feedback) -> OnOffSpec:
    """Design on/off control. Unless it is given, the deadband is too wide for noise to cross."""
    deadband = (
        max(_USUAL_DEADBAND, _DEADBAND_OF_NOISE * sensor_error(model))
        if options.deadband is None
        else options.deadband
    )
    return OnOffSpec(
        period=period, deadband=deadband, min_on=options.min_on, min_off=options.min_off, cools=model.gain < 0
    )


def design_split_range(
    model: PlantModel, period: float, options: LawOptions, feedback: Feedback
) -> SplitRangeSpec:
    """Design split-range control around the optimal PID. `model` is that of the heating side."""
    sides = {"deadband": options.deadband or 0.0, "cooler_strength": options.cooler_strength}
    return parse(SplitRangeSpec, {"period": period, "controller": feedback(model)} | sides)


def design_averaging_level(model: PlantModel, period: float, options: LawOptions, _: Feedback) -> PidSpec:
    """The gentlest critically damped PI that keeps the level in its band after the largest load.

    A tank that drains by itself is taken as the integrator that it is over short times.
    """
    if model.integrators > 1 or not (model.integrators or model.lags):
        raise InputError("averaging-level needs a plant with one integrator or a main lag")
    if (options.level_band is None) != (options.largest_load is None):
        raise InputError("give level_band and largest_load together")
    slope = model.gain / (1.0 if model.integrators else max(model.lags))
    if options.level_band and options.largest_load:
        response = options.level_band / (_AVERAGING_PEAK * options.largest_load * abs(slope))
    else:
        response = options.response or 10 * (model.delay + coasting_time(model) + period)
    return parse(PidSpec, {"period": period, "kp": 1 / (slope * response), "ti": 4 * response, "b": 0.5})


def cascade_model(inner: PlantModel, controller: ControllerSpec, outer: PlantModel) -> PlantModel:
    """The plant that the outer loop sees: from the inner loop's setpoint to the outer temperature.

    `inner` runs from the actuator to the inner temperature, under `controller`; `outer` runs from the inner
    temperature to the outer one.
    """
    found = margins(inner, controller)
    if not found.stable:
        raise InputError("the inner loop is unstable: tune it first")
    period, form = controller.period, build_law(controller).linearise()[0]
    speed = min(found.bandwidth, 1 / period)
    frequencies = np.geomspace(speed / 100, 2 * speed, 80)
    loop = SampledLoop(inner, form, period).response(frequencies)
    back = np.exp(-1j * period * frequencies)
    weighting = np.polyval(form.t[::-1], back) / np.polyval(form.s[::-1], back)
    weighting *= (1 - form.setpoint_pole) / (1 - form.setpoint_pole * back)
    closed = weighting * loop.loop / (1 + loop.loop)
    gain = float(abs(closed[0]))

    def fitted(settings: Array) -> Dynamics:
        time, damping, delay = np.exp(settings[0]) / speed, np.exp(settings[1]), settings[2] / speed
        if outer.resonance:  # A model holds only one resonance, so the inner loop becomes a lag.
            return Dynamics(gain=gain, lags=(2 * damping * time,), delay=delay)
        return Dynamics(gain=gain, resonance=Resonance(time_constant=time, damping=damping), delay=delay)

    def errors(settings: Array) -> Array:
        # The outer loop's own hold is counted when its model is sampled.
        left = sampled_response(fitted(settings), period, frequencies) - closed
        return np.concatenate([left.real, left.imag])

    fit = least_squares(errors, [0.0, 0.0, inner.delay * speed + 0.01], bounds=([-5, -2, 0], [6, 4, np.inf]))
    lag = fitted(fit.x)

    def behind(plant: Dynamics) -> dict[str, object]:
        series = {"gain": plant.gain * gain, "lags": plant.lags + lag.lags, "delay": plant.delay + lag.delay}
        return plant.model_dump() | series | {"resonance": plant.resonance or lag.resonance}

    reach = outer.input_range if outer.input_unit == "°C" else None
    if inner.input_range and not inner.integrators:
        ends = sorted(map(inner.steady_output, inner.input_range))
        reach = ends[0], ends[1]
    rest = {"input_unit": "°C", "input_range": reach, "corners": [behind(each) for each in outer.corners]}
    return parse(PlantModel, behind(outer) | rest, "the cascade's model")
