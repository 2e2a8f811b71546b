"""Feedforward from the identified disturbance channels, or from a table of steady states."""

import math

import numpy as np
from scipy.optimize import least_squares

from heatloop.analysis.loops import Array, SampledLoop, sampled_response
from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.search import for_the_edge
from heatloop_edge.control import build_law
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import FeedforwardPath, FeedforwardSpec, PidSpec
from heatloop_edge.protocol.models import Disturbance, PlantModel

# A path's lead is at most this many times its lag, since that ratio amplifies steps and the signal's noise.
_MOST_KICK = 5.0


def design_feedforward(
    model: PlantModel, period: float, options: LawOptions, feedback: Feedback
) -> FeedforwardSpec:
    """Add to the optimal PID a path for each disturbance, and the model for a program's ramps."""
    if options.steady_states:
        paths = [_from_table(options)]
        pid = feedback(model)
    else:
        channels = _channels(model, options.signal)
        pid = feedback(model)
        paths = [_from_channel(model, pid, name, channel) for name, channel in channels.items()]
    return parse(
        FeedforwardSpec, {"period": period, "controller": pid, "paths": paths, "model": for_the_edge(model)}
    )


def _channels(model: PlantModel, signal: str | None) -> dict[str, Disturbance]:
    if signal and signal not in model.disturbances:
        known = ", ".join(model.disturbances) or "none"
        raise InputError(f"the model has no disturbance {signal!r} (it has: {known}); or give steady_states")
    channels = {name: each for name, each in model.disturbances.items() if signal in (None, name)}
    for name, channel in channels.items():
        if channel.integrators != model.integrators:
            raise InputError(
                f"no steady heater output offsets {name}: it and the plant differ in their integrators"
            )
    return channels


def _from_table(options: LawOptions) -> FeedforwardPath:
    values = options.steady_states
    if not options.signal or len(values) % 2 or len(values) < 4:
        raise InputError(
            "steady_states needs a signal, and two or more pairs of its value and the steady heater output"
        )
    points = sorted(zip(values[::2], values[1::2], strict=True))
    return parse(FeedforwardPath, {"signal": options.signal, "table": {"points": points}}, "steady_states")


def _from_channel(model: PlantModel, pid: PidSpec, name: str, channel: Disturbance) -> FeedforwardPath:
    """Fit the lead, lag and delay that give the least squared error after a step of the signal."""
    period = pid.period
    scale = max(model.response_time, channel.response_time, 10 * period)
    frequencies = np.geomspace(0.01 / scale, math.pi / period, 200)
    loop = SampledLoop(model, build_law(pid).linearise()[0], period).response(frequencies)
    back = np.exp(-1j * period * frequencies)
    weight = np.sqrt(np.gradient(frequencies)) / np.abs((1 + loop.loop) * (1 - back))
    disturbed = sampled_response(channel, period, frequencies)
    weight /= np.linalg.norm(weight * disturbed) or 1.0
    gain = -channel.gain / model.gain

    def errors(settings: Array) -> Array:
        kick, lag, delay = settings[0], math.exp(settings[1]), settings[2] * scale
        share = -math.expm1(-period / lag)
        shape = share * (1 + kick * lag / period * (1 - back)) / (1 - (1 - share) * back)
        left = weight * (disturbed + loop.plant * gain * shape * np.exp(-1j * frequencies * delay))
        return np.concatenate([left.real, left.imag])

    later = max(channel.delay - model.delay, 0.0) / scale
    bounds = [0, math.log(period / 2), 0], [_MOST_KICK, math.log(10 * scale), later + 1]
    starts = [(1.0, math.log(lag), later) for lag in np.geomspace(period, scale, 3)]
    best = min(
        (least_squares(errors, start, bounds=bounds, max_nfev=60) for start in starts),
        key=lambda fit: fit.cost,
    )
    kick, lag, delay = best.x[0], math.exp(best.x[1]), best.x[2] * scale
    if np.sum(errors(np.array([1.0, math.log(1e6 * scale), later])) ** 2) <= 2 * best.cost + 1e-6:
        lag, delay = 0.0, later * scale  # The gain alone does as well, so the simpler path is taken.
    # A gain cannot follow a curve, so it takes the mean slope.
    if model.curve:
        (x0, y0), (x1, y1) = model.curve.points[0], model.curve.points[-1]
        gain *= (x1 - x0) / (y1 - y0)
    return FeedforwardPath(signal=name, gain=gain, lead=kick * lag, lag=lag, delay=round(delay, 6))
