"""The oven's nonlinear disturbance model (Fedoryshyn, Klos, Savytskyi and Masniak, 2016).

    az·x' + x^n = c·kz·z     bz·yz' + yz = x
    yk = kk·ak·s / ((ak·s + 1)(bk·s + 1)) · z     y = yz − yk(t − tau)

The power n makes heating unlike cooling; yk is the correction element.
"""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat
from scipy.optimize import least_squares

from heatloop.identify.lead_in import input_before
from heatloop.identify.linear.paths import fit
from heatloop.identify.linear.projection import without
from heatloop.identify.linear.response import respond
from heatloop.identify.linear.runs import Run
from heatloop.identify.linear.structures import STRUCTURES
from heatloop.identify.methods.step_response import maximum_reduced_error
from heatloop.identify.refusals import check_logs
from heatloop.identify.result import Fit, NoInformation
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.model_file import FORMAT, VERSION, read_model_file
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.models import Dynamics

_BOUNDS = [0.1, 0.3, *[-7.0] * 4, -20.0, 0.0], [10.0, 3.0, *[3.0] * 4, 20.0, 3.0]
_STARTS = [
    np.array([1.0, 1.0, math.log(az), -3.0, math.log(ak), math.log(0.8 * ak), kk, 0.1])
    for az, ak, kk in ((0.5, 1.0, 0.6), (0.25, 0.6, 1.0), (1.0, 0.5, 0.05), (1.3, 1.0, -0.5))
]
_FIT_ROWS = 400
_LEAST_CELLS, _MOST_CELLS = 600, 200_000


@dataclass(frozen=True)
class CorrectionModel:
    az: float
    bz: float
    kz: float
    n: float
    c: float
    kk: float
    ak: float
    bk: float
    tau: float

    def response(self, time: Floats, change: Floats) -> Floats:
        """The rise in K from rest. `change` is z, the signal's change, held from each time to the next."""
        run = Run(time - time[0], np.asarray(change, np.float64)[None], time)
        element = Dynamics(gain=self.kk * self.ak, lags=(self.ak, self.bk), delay=self.tau)
        # A lead of 1 s adds the derivative to the response.
        rate = respond(element.model_copy(update={"lead": 1.0}), run, run.signals[0])
        return self._main_path(run) - (rate - respond(element, run, run.signals[0]))

    def _main_path(self, run: Run) -> Floats:
        cells = min(max(len(run) - 1, _LEAST_CELLS), _MOST_CELLS)
        edges = np.linspace(0.0, run.time[-1], cells + 1)
        share, n = float(edges[1]) / self.az, self.n
        x, means = 0.0, []
        for drive in (self.c * self.kz * run.held_means(edges)[0]).tolist():
            # The midpoint rule, never past the steady state: x^n is infinitely steep at 0.
            goal = math.copysign(abs(drive) ** (1 / n), drive)
            low, high = (x, goal) if x < goal else (goal, x)
            middle = min(max(x + share / 2 * (drive - math.copysign(abs(x) ** n, x)), low), high)
            x = min(max(x + share * (drive - math.copysign(abs(middle) ** n, middle)), low), high)
            means.append(middle)
        even = Run(edges, np.array([[*means, x]]), edges)
        return np.interp(run.time, edges, respond(Dynamics(gain=1.0, lags=(self.bz,)), even, even.signals[0]))


@dataclass(frozen=True, eq=False)
class CorrectionFit:
    model: CorrectionModel
    fit: Fit
    error: float  # the maximum reduced error, percent
    predicted: Floats

    def summary(self) -> dict[str, Any]:
        fit = asdict(self.fit) | {"maximum_reduced_error": self.error}
        kind = {"format": FORMAT, "version": VERSION, "structure": "correction"}
        return kind | {"correction": asdict(self.model), "fit": fit}


class _Stored(Spec):
    az: PositiveFloat
    bz: PositiveFloat
    kz: float
    n: PositiveFloat
    c: PositiveFloat
    kk: float
    ak: PositiveFloat
    bk: PositiveFloat
    tau: NonNegativeFloat


def load_correction_model(path: str | Path) -> CorrectionModel:
    """Read what `save_model` wrote of a `CorrectionFit`."""
    content = read_model_file(path)
    if "correction" not in content:
        raise InputError(f"{path} holds no correction model: fit one with --model correction")
    return CorrectionModel(**dict(parse(_Stored, content["correction"], str(path))))


def fit_correction_model(log: Log) -> CorrectionFit:
    """Fit the path from the log's one disturbance, or without one from its input, which starts at rest.

    An input that moves as well is allowed for by a linear model.
    """
    if len(log.disturbances) > 1:
        raise InputError("the correction model takes one disturbance")
    signal = next(iter(log.disturbances.values()), log.input)
    before = float(signal[0]) if log.disturbances else input_before(log)
    check_logs([replace(log, input=signal, input_before=before, disturbances={})])
    signals = [signal - before]
    if log.disturbances and (log.input != input_before(log)).any():
        signals.append(log.input - input_before(log))
    run = Run(log.time, np.array(signals), log.output, at_rest=True)
    view = run.averaged(len(run) // _FIT_ROWS)
    linear = fit([view], STRUCTURES["sopdt"])
    if linear.cost > 0.5 * len(view) * view.output.var():
        raise NoInformation(
            "the temperature shows no clear response to the disturbance: step it both ways from rest"
        )
    path = linear.dynamics()
    first = _best_model(view, path, _others(view, respond(path, view, view.signals[0])), _STARTS)
    # The input's model was fitted beside a linear stand-in, so it is fitted again beside the real path.
    others = _others(view, _model_at(first, view, path).response(view.time, view.signals[0]))
    model = _model_at(_best_model(view, path, others, [first], 1e-5), view, path)
    rise = model.response(run.time, run.signals[0])
    predicted = log.output - without(log.output - rise, _others(run, rise))
    error = maximum_reduced_error(log.output, predicted, float(np.ptp(rise)))
    return CorrectionFit(model, Fit.of([log], [predicted]), error, predicted)


def _others(run: Run, rise: Floats) -> Floats:
    """The offset, and the input's linear model with its first-order changes."""
    if len(run.signals) == 1:
        return np.ones((1, len(run)))
    heater = fit([replace(run, signals=run.signals[1:], output=run.output - rise)], STRUCTURES["sopdt"])
    return np.vstack([heater.parts[0].own, heater.jacobian(heater.parts[0])])


def _model_at(x: Floats, view: Run, linear: Dynamics) -> CorrectionModel:
    """x is kz, n, the logarithms of az, bz, ak and bk, kk and tau, in units of the linear model."""
    time = min(linear.response_time, float(view.time[-1]))
    kz, n = float(x[0]) * linear.gain, float(x[1])
    az, bz, ak, bk = (np.exp(x[2:6]) * time).tolist()
    # c and kz act only as a product: c is set so that kz is the gain for the largest change.
    c = abs(kz * float(np.abs(view.signals[0]).max())) ** (n - 1)
    return CorrectionModel(az * c, bz, kz, n, c, float(x[6]) * linear.gain, ak, bk, float(x[7]) * time)


def _best_model(
    view: Run, linear: Dynamics, others: Floats, starts: Sequence[Floats], tolerance: float = 1e-3
) -> Floats:
    def errors(x: Floats) -> Floats:
        return without(view.output - _model_at(x, view, linear).response(view.time, view.signals[0]), others)

    fits = [least_squares(errors, each, bounds=_BOUNDS, ftol=tolerance, max_nfev=20) for each in starts]
    return np.asarray(min(fits, key=lambda each: each.cost).x)
