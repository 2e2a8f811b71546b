"""The three step-response methods of Fedoryshyn, Klos, Savytskyi and Masniak (2016)."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy.optimize import least_squares

from heatloop.identify import sensor
from heatloop.identify.lead_in import input_before
from heatloop.identify.linear.response import respond
from heatloop.identify.linear.runs import Run
from heatloop.identify.refusals import check_logs
from heatloop.identify.result import NoInformation
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel, Resonance

STEP_METHODS = ("numerical", "graphic-analytical", "combined")

_MOST_STEPS = 24
_MOST_POINTS = 2000
_SLOPE_ERROR = 0.015  # what noise may leave in the tangent's slope


class StepFit(NamedTuple):
    t1: float
    t2: float
    error: float  # the maximum reduced error: percent of the whole change
    model: PlantModel
    response: Floats  # normalised


@dataclass(frozen=True, eq=False)
class StepMethods:
    time: Floats
    curve: Floats  # the mean of the normalised heating and cooling curves
    fits: dict[str, StepFit]

    def summary(self) -> dict[str, Any]:
        return {name: {"t1": fit.t1, "t2": fit.t2, "error": fit.error} for name, fit in self.fits.items()}


def second_order_model(gain: float, t1: float, t2: float) -> PlantModel:
    """K/(T2²s² + T1·s + 1) as lags, or as a resonance if it has no real ones."""
    if t1 < 2 * t2:
        return PlantModel(gain=gain, resonance=Resonance(time_constant=t2, damping=t1 / (2 * t2)))
    slow = (t1 + math.sqrt(t1**2 - 4 * t2**2)) / 2
    return PlantModel(gain=gain, lags=(slow, t2**2 / slow) if t2 > 1e-3 * t1 else (slow,))


def maximum_reduced_error(measured: Floats, modelled: Floats, change: float | None = None) -> float:
    """The largest deviation in percent of the whole change, by default the span of `measured`."""
    return float(100 * np.abs(measured - modelled).max() / abs(change or np.ptp(measured)))


def step_methods(log: Log) -> StepMethods:
    """From a log of steps that each start at rest and settle."""
    check_logs([log])
    time, curve, gain, offset = _mean_curve(log)
    run = Run(time, np.ones((1, len(time))), curve)

    def response(t1: float, t2: float) -> Floats:
        return respond(second_order_model(1.0, t1, t2), run, run.signals[0])

    area = max(float(np.trapezoid(1 - curve, time)), time[1])
    numerical = least_squares(
        lambda x: response(x[0] * area, math.sqrt(x[1]) * area) - curve,
        [1.0, 0.05],
        bounds=([1e-3, 0], [100, 100]),
    ).x
    by_squares = float(numerical[0] * area), math.sqrt(numerical[1]) * area
    by_tangent = _tangent_and_area(time, curve)
    fits = {}
    for name, (t1, t2) in zip(
        STEP_METHODS, (by_squares, by_tangent, (by_squares[0], by_tangent[1])), strict=True
    ):
        model = second_order_model(gain, t1, t2).model_copy(
            update={"offset": offset, "input_unit": log.input_unit}
        )
        fits[name] = StepFit(
            t1, t2, maximum_reduced_error(curve, response(t1, t2), 1.0), model, response(t1, t2)
        )
    return StepMethods(time, curve, fits)


def _tangent_and_area(time: Floats, curve: Floats) -> tuple[float, float]:
    """At the inflection T1·h' + h = 1, and the area of 1 − h up to there is T2²·h' + T1·h."""
    noise, step = sensor.white_noise([np.diff(curve)]) / math.sqrt(3), float(time[1])
    window = 5
    while True:
        padded = np.append(np.zeros(window), curve)  # it was at rest
        slopes = scipy.signal.savgol_filter(padded, window, 3, deriv=1, delta=step)[window:]
        # The error of a cubic's slope at its centre is √75·σ / (window^1.5 · step).
        if math.sqrt(75) * noise / window**1.5 / step < _SLOPE_ERROR * slopes.max() or window > len(time) / 8:
            break
        window += 2 * (window // 8 + 1)
    level = scipy.signal.savgol_filter(padded, window, 3)[window:]
    row = int(np.argmax(np.where(level < 0.8, slopes, -np.inf)))
    if not slopes[row] > 0 or level[row] >= 0.8:
        raise NoInformation("the step response has no inflection that its rows resolve: sample faster")
    t1 = float((1 - level[row]) / slopes[row])
    area = float(np.trapezoid(1 - curve[: row + 1], time[: row + 1]))
    return t1, math.sqrt(max(area - t1 * level[row], 0.0) / slopes[row])


def _mean_curve(log: Log) -> tuple[Floats, Floats, float, float]:
    """Even times, the mean normalised response, and the line through the steady states."""
    moves = np.diff(log.input, prepend=input_before(log))
    rows = [int(row) for row in np.flatnonzero(moves) if row < len(moves) - 10]
    ends = [*rows, int(next(iter(np.flatnonzero(moves)[len(rows) :]), len(moves)))]
    if not 1 <= len(rows) <= _MOST_STEPS or min(np.diff(ends)) < 10:
        raise InputError(f"the step methods need 1 to {_MOST_STEPS} steps, each held for at least 10 rows")
    levels = [float(log.output[max(rows[0] - 20, 0) : rows[0] + 1].mean())]
    levels += [_settled(log, first, end) for first, end in pairwise(ends)]
    longest = max(float(log.time[end - 1] - log.time[first]) for first, end in pairwise(ends))
    time = np.linspace(0.0, longest, min(int(max(np.diff(ends))), _MOST_POINTS))
    curves = [
        np.interp(
            time,
            log.time[first:end] - log.time[first],
            (log.output[first:end] - start) / (final - start),
            right=1.0,
        )
        for (first, end), (start, final) in zip(pairwise(ends), pairwise(levels), strict=True)
    ]
    gain, offset = np.polyfit([input_before(log), *log.input[rows]], levels, 1)
    return time, np.mean(curves, axis=0), float(gain), float(offset)


def _settled(log: Log, first: int, end: int) -> float:
    tenth = max((end - first) // 10, 2)
    final, earlier = log.output[end - tenth : end], log.output[end - 2 * tenth : end - tenth]
    change, noise = abs(final.mean() - log.output[first]), sensor.white_noise([final])
    if change <= 5 * noise:
        raise NoInformation(f"the step at {log.time[first]:g} s is lost in the noise: make it larger")
    if abs(final.mean() - earlier.mean()) > 0.02 * change + 3 * noise * math.sqrt(2 / tenth):
        raise NoInformation(
            f"the step at {log.time[first]:g} s has not settled: hold it longer, or fit sopdt"
        )
    return float(final[tenth // 2 :].mean())
