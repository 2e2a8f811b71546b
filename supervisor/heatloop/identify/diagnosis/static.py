"""The static characteristic: where the output settles for each input."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from heatloop.identify.lead_in import input_before
from heatloop.identify.linear.response import respond
from heatloop.identify.linear.runs import Run
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Curve, PlantModel

CURVE_POINTS = 33
_TOLERANCE = 0.02  # of the span of the outputs
_CELLS = 4  # in one response time
_HELD = 10  # cells for which the input must have stood still
_MOST_POINTS = 200


class SteadyError(NamedTuple):
    input: float
    measured: float
    fitted: float
    absolute: float  # K
    relative: float | None  # percent of the reading in °C; None at 0 °C


@dataclass(frozen=True)
class StaticCharacteristic:
    inputs: tuple[float, ...]
    outputs: tuple[float, ...]
    slope: float
    intercept: float
    curve: Curve | None  # input to °C, monotone; only where the line does not fit

    def line(self, input: float) -> float:
        return self.slope * input + self.intercept

    def errors(self, *, of_line: bool = False) -> list[SteadyError]:
        """At each steady state: of the curve if there is one, else of the line."""
        function = self.line if of_line or not self.curve else self.curve
        errors = []
        for input, measured in zip(self.inputs, self.outputs, strict=True):
            error = function(input) - measured
            relative = 100 * error / abs(measured) if measured else None
            errors.append(SteadyError(input, measured, measured + error, error, relative))
        return errors

    def summary(self) -> dict[str, Any]:
        return {
            "slope": self.slope,
            "intercept": self.intercept,
            "curve": self.curve and [list(point) for point in self.curve.points],
            "line_errors": [each._asdict() for each in self.errors(of_line=True)],
            "curve_errors": self.curve and [each._asdict() for each in self.errors()],
        }


def static_characteristic(inputs: ArrayLike, outputs: ArrayLike) -> StaticCharacteristic:
    """The least-squares line, and a monotone curve if the line misses by over 2 % of the span."""
    x, y = np.asarray(inputs, np.float64), np.asarray(outputs, np.float64)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite([x, y]).all():
        raise InputError("steady states must be two equally long sequences of finite numbers")
    if len(np.unique(x)) < 2:
        raise InputError("a static characteristic needs steady states at two or more heater outputs")
    slope, intercept = map(float, np.polyfit(x, y, 1))
    miss = np.abs(slope * x + intercept - y).max()
    curve = _monotone_curve(x, y, slope > 0) if miss > _TOLERANCE * np.ptp(y) else None
    if curve and max(abs(curve(each) - value) for each, value in zip(x, y, strict=True)) > 0.6 * miss:
        curve = None  # the points scatter; they do not bend
    return StaticCharacteristic(tuple(x.tolist()), tuple(y.tolist()), slope, intercept, curve)


def _monotone_curve(x: Floats, y: Floats, rising: bool) -> Curve | None:
    """A parabola or cubic if one is monotone and close; else a spline through the isotonic regression."""
    order = np.argsort(x)
    level = np.append(0, np.cumsum(np.diff(x[order]) > 0.02 * np.ptp(x)))
    counts = np.bincount(level)
    if len(counts) < 3:
        return None
    grid = np.linspace(x.min(), x.max(), CURVE_POINTS)
    for degree in range(2, min(len(counts), 4)):
        polynomial = Polynomial.fit(x, y, degree)
        monotone = (np.diff(polynomial(grid)) * (1 if rising else -1) > 0).all()
        if monotone and np.abs(polynomial(x) - y).max() <= _TOLERANCE * np.ptp(y):
            return curve_through(grid, polynomial(grid))
    knots, means = (np.bincount(level, each[order]) / counts for each in (x, y))
    values = isotonic_regression(means, weights=counts, increasing=rising).x
    grid = np.union1d(np.linspace(knots[0], knots[-1], CURVE_POINTS), knots)
    return curve_through(grid, PchipInterpolator(knots, values)(grid))


def curve_through(x: Floats, y: Floats) -> Curve:
    return Curve(points=tuple(zip(x.tolist(), y.tolist(), strict=True)))


def through(curve: Curve | None, values: Floats) -> Floats:
    """`curve` of a whole array."""
    if curve is None:
        return values
    ends = [(end, curve(end)) for end in (float(values.min()), float(values.max()))]
    x, y = np.array(sorted([*curve.points, *ends])).T
    return np.asarray(np.interp(values, x, y))


def steady_states(logs: Sequence[Log], model: PlantModel) -> StaticCharacteristic | None:
    """From the stretches in which input and output stand still. The model adds the last of the approach."""
    if model.integrators:
        return None
    span = float(np.ptp(np.concatenate([log.input for log in logs])))
    points = [point for log in logs for point in _steady_points(log, model, 0.02 * span)]
    inputs, outputs = np.array(points[:: len(points) // _MOST_POINTS + 1]).reshape(-1, 2).T
    if len(inputs) < 2 or np.ptp(inputs) <= 0.1 * span:
        return None
    return static_characteristic(inputs, outputs)


def _steady_points(log: Log, model: PlantModel, slack: float) -> list[tuple[float, float]]:
    usual = float(log.time[-1]) / len(log.time)
    width = max(model.response_time / _CELLS, 2 * usual)
    edges = np.arange(0.0, log.time[-1], width)
    if len(edges) < 4:
        return []
    signals = np.array([log.output, log.input, *(log.disturbances[name] for name in model.disturbances)])
    outputs, inputs, *others = Run(log.time, signals, log.output).held_means(edges)
    residuals = outputs - _from_rest(model, edges, input_before(log), inputs, others)
    recent = np.lib.stride_tricks.sliding_window_view(np.pad(inputs, (_HELD - 1, 0), "edge"), _HELD)
    creep = 0.005 * np.ptp(outputs) + 4 * model.noise * np.sqrt(2 * usual / width)
    steady = (np.ptp(recent, axis=1) <= slack) & (np.abs(np.diff(residuals, prepend=np.inf)) < creep)
    steady[:_HELD] &= abs(inputs[0] - input_before(log)) <= slack
    points: list[tuple[float, float]] = []
    previous = -1
    for last in np.flatnonzero(steady & ~np.append(steady[1:], False)).tolist():
        if points and np.ptp(inputs[previous : last + 1]) <= slack:
            points.pop()  # the same hold, only later
        cells, previous = slice(max(last - 2, 0), last + 1), last
        input = float(np.median(inputs[cells]))
        points.append((input, model.steady_output(input) + float(residuals[cells].mean())))
    return points


def _from_rest(
    model: PlantModel, edges: Floats, before: float, inputs: Floats, others: list[Floats]
) -> Floats:
    """The model's mean output in each cell."""
    grid = Run(edges, edges[None], edges)
    drive = through(model.curve, np.append(before, inputs))
    total = model.steady_output(before) + respond(model, grid, np.append(drive[1:] - drive[0], 0.0))
    for path, values in zip(model.disturbances.values(), others, strict=True):
        total += path.gain * (values[0] - path.nominal) + respond(
            path, grid, np.append(values - values[0], 0.0)
        )
    return np.asarray((total[1:] + total[:-1]) / 2)
