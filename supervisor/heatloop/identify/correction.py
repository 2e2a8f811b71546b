"""The oven's nonlinear disturbance model (Fedoryshyn, Klos, Savytskyi and Masniak, 2016).

    az·x' + x^n = c·kz·z     bz·yz' + yz = x     yk = kk·ak·s / ((ak·s + 1)(bk·s + 1)) · z     y = yz − yk(t − tau)

The power n makes heating unlike cooling; yk is the correction element.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from heatloop.identify.identification import check_logs
from heatloop.identify.projection import Trial, without
from heatloop.identify.response import respond
from heatloop.identify.result import Fit, NoInformation
from heatloop.identify.runs import Run, input_before
from heatloop.identify.selection import fit
from heatloop.identify.step_response import maximum_reduced_error
from heatloop.identify.structures import STRUCTURES
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics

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
        return {"structure": "correction", "correction": asdict(self.model), "fit": fit}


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
            "the output shows no clear response to the disturbance: step it both ways from rest"
        )
    model = _best_model(view, linear)
    rise = model.response(run.time, run.signals[0])
    predicted = log.output - without(log.output - rise, _others(Trial([run], linear.channels)))
    error = maximum_reduced_error(log.output, predicted, float(np.ptp(rise)))
    return CorrectionFit(model, Fit.of([log], [predicted]), error, predicted)


def _others(linear: Trial) -> Floats:
    """The offset, and the input's linear model with its first-order changes."""
    part = linear.parts[0]
    jacobian = linear.jacobian(part)
    count = len(linear.channels)
    return np.vstack([part.own, jacobian[1:count], jacobian[count + len(linear.channels[0].shape) :]])


def _best_model(view: Run, linear: Trial) -> CorrectionModel:
    change, others = view.signals[0], _others(linear)
    size, duration = float(np.abs(change).max()), float(view.time[-1])
    start = linear.dynamics()
    time = min(start.response_time, duration)

    def model_at(x: Floats) -> CorrectionModel:
        kz, n = float(x[0]) * start.gain, float(x[1])
        az, bz, ak, bk = (np.exp(x[2:6]) * time).tolist()
        # c and kz act only as a product: c is set so that kz is the gain for the largest change.
        c = abs(kz * size) ** (n - 1)
        return CorrectionModel(az * c, bz, kz, n, c, float(x[6]) * start.gain, ak, bk, float(x[7]) * time)

    def errors(x: Floats) -> Floats:
        return without(view.output - model_at(x).response(view.time, change), others)

    bounds = [0.1, 0.3, *[-7.0] * 4, -20.0, 0.0], [10.0, 3.0, *[3.0] * 4, 20.0, 3.0]
    starts = (
        [1.0, 1.0, math.log(az), -3.0, math.log(ak), math.log(0.8 * ak), kk, 0.1]
        for az, ak, kk in ((0.5, 1.0, 0.6), (0.25, 0.6, 1.0), (1.0, 0.5, 0.05), (1.3, 1.0, -0.5))
    )
    fits = [least_squares(errors, each, bounds=bounds, ftol=1e-3, max_nfev=15) for each in starts]
    return model_at(
        least_squares(
            errors, min(fits, key=lambda each: each.cost).x, bounds=bounds, ftol=1e-5, max_nfev=30
        ).x
    )
