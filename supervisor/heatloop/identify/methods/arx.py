"""ARX models by ordinary least squares."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy import special

from heatloop.identify.identification import identify
from heatloop.identify.lead_in import input_before, switched_on
from heatloop.identify.linear.estimate import estimate
from heatloop.identify.linear.projection import inverse
from heatloop.identify.linear.runs import Run
from heatloop.identify.linear.structures import STRUCTURES
from heatloop.identify.refusals import check_logs, refuse_if_empty
from heatloop.identify.result import Fit, NoInformation
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel

MOST_ORDER = 20
_MOST_ROWS = 5_000_000
_DELAY_ROWS = 20_000
_MOST_DELAY = 500


@dataclass(frozen=True, eq=False)
class Arx:
    """a·y = b·u + constant, in powers of 1/z and with the delay as leading zeros of b."""

    a: tuple[float, ...]
    b: tuple[float, ...]
    constant: float
    period: float
    intervals: dict[str, tuple[float, float]]  # 95 %, if the equation's error is white
    one_step_rmse: float
    fit: Fit  # of the simulation
    predicted: Floats
    model: PlantModel | None  # the nearest continuous model; None if `a` is unstable

    def summary(self) -> dict[str, Any]:
        names = ("a", "b", "constant", "period", "one_step_rmse")
        return {
            "model": self.model and self.model.model_dump(mode="json"),
            "structure": "arx",
            "arx": {name: getattr(self, name) for name in names},
            "fit": asdict(self.fit),
            "intervals": self.intervals,
        }


def fit_arx(log: Log, na: int = 2, nb: int = 2, nk: int | None = None) -> Arx:
    """`na` past outputs and `nb` inputs from `nk` rows back; without `nk`, the delay that fits best.

    An uneven log is resampled at its median step. Sensor noise biases ARX, where it does not bias `identify`.
    """
    check_logs([log])
    if log.disturbances:
        raise InputError("an ARX model takes no disturbances: choose another model")
    if not (1 <= na <= MOST_ORDER and 1 <= nb <= MOST_ORDER and (nk is None or nk >= 0)):
        raise InputError(f"the ARX orders na and nb must be 1 to {MOST_ORDER}, and the delay nk at least 0")
    time, input, output = _evenly(log)
    if len(time) < 3 * (na + nb + 1) + (nk or 1):
        raise NoInformation(f"{len(time)} rows are too few for an ARX model of these orders")
    log = switched_on(log)
    before, (sign, level) = input_before(log), _direction_and_rest(log)
    if nk is None:
        head = input[:_DELAY_ROWS], output[:_DELAY_ROWS]

        def rank(delay: int) -> tuple[bool, float]:
            theta, _, cost = _solve(*head, before, level, na, nb, delay)
            return bool(theta[na:].sum() * sign < 0), cost

        nk = min(range(1, min(len(time) // 3, _MOST_DELAY) + 1), key=rank)
    theta, spread, cost = _solve(input, output, before, level, na, nb, nk)
    if (spread.diagonal()[na:] * len(time) * np.ptp(np.append(input, before)) ** 2 > 1e10).any():
        raise NoInformation(
            "the heater output varies too little to tell the ARX coefficients apart: lower nb"
        )
    a, b = np.append(1.0, theta[:na]), np.append(np.zeros(nk), theta[na:])
    if b.sum() * sign < 0:
        raise NoInformation(
            "an ARX model of these orders moves the temperature the wrong way: "
            "lower the delay nk, or fit with --model auto"
        )
    if level is None:
        drive = scipy.signal.lfilter(b, [1.0], input - before) + b.sum() * before
        constant = float(np.mean(np.convolve(output, a, "valid") - drive[na:]))
        state = scipy.signal.lfiltic([1.0], a, output[:na][::-1])
        simulated = np.append(output[:na], scipy.signal.lfilter([1.0], a, drive[na:] + constant, zi=state)[0])
    else:
        constant = float(a.sum() * level - b.sum() * before)
        simulated = level + scipy.signal.lfilter(b, a, input - before)
    predicted = np.interp(log.time, time, np.clip(np.nan_to_num(simulated), -1e9, 1e9))
    freedom = len(time) - 2 * na - nb - 1
    halves = special.stdtrit(freedom, 0.975) * np.sqrt(spread.diagonal() * cost / freedom)
    names = [f"a{lag + 1}" for lag in range(na)] + [f"b{nk + lag}" for lag in range(nb)]
    return Arx(
        a=tuple(a.tolist()),
        b=tuple(b.tolist()),
        constant=constant,
        period=float(time[1]),
        intervals=dict(
            zip(names, zip((theta - halves).tolist(), (theta + halves).tolist(), strict=True), strict=True)
        ),
        one_step_rmse=float(np.sqrt(cost / (len(time) - na))),
        fit=Fit.of([log], [predicted]),
        predicted=predicted,
        model=_continuous(a, b, constant, float(time[1]), log.input_unit),
    )


def _direction_and_rest(log: Log) -> tuple[float, float | None]:
    """The sign of the gain, and the temperature that the plant starts at if it starts at rest.

    An error of one step hardly depends on either, so both come from a fit of the simulation error.
    """
    found = estimate([log], STRUCTURES["sopdt"], False)
    refuse_if_empty(found.confidence)
    run = found.trial.runs[0]
    level = run.lead.level if run.lead and run.at_rest and not run.lead.rate else None
    return float(np.sign(found.trial.flat_weights[0])), level


def _evenly(log: Log) -> tuple[Floats, Floats, Floats]:
    run = Run(log.time, log.input[None], log.output)
    if isinstance(run.steps, float):
        return run.step * np.arange(len(run), dtype=np.float64), log.input, log.output
    if log.time[-1] / run.step > _MOST_ROWS:
        raise InputError("the log is too uneven for an ARX model: choose another model")
    edges = run.step * np.arange(round(log.time[-1] / run.step) + 1)
    return edges[:-1], run.held_means(edges)[0], np.interp(edges[:-1], log.time, log.output)


def _solve(
    input: Floats, output: Floats, before: float, level: float | None, na: int, nb: int, nk: int
) -> tuple[Floats, Floats, float]:
    """The coefficients, their covariance for unit noise, and the sum of squares.

    A known rest at `level` sets the constant. Left free, the constant could stand in for an early step.
    """
    rows = len(output)
    padded = np.append(np.full(nk + nb, before), input)
    outputs = [-output[na - lag : rows - lag] for lag in range(1, na + 1)]
    matrix = np.array(
        [*outputs, *(padded[nb - lag + na : nb - lag + rows] for lag in range(nb)), output[na:]]
    )
    centre = matrix.mean(axis=1) if level is None else np.array([*[-level] * na, *[before] * nb, level])
    matrix -= centre[:, None]
    spread = inverse(matrix[:-1] @ matrix[:-1].T, 1e-14)
    theta = spread @ (matrix[:-1] @ matrix[-1])
    residual = matrix[-1] - theta @ matrix[:-1]
    return theta, spread, float(residual @ residual)


def _continuous(a: Floats, b: Floats, constant: float, period: float, unit: str) -> PlantModel | None:
    """The model that `identify` finds in the ARX model's step response."""
    radius = float(np.abs(np.roots(a)).max())
    if radius > 1 - 1e-5:
        return None
    rows = int(8 / (1 - radius)) + 3 * len(b) + 40
    response = scipy.signal.lfilter(b, a, np.ones(rows)) + constant / a.sum()
    step = Log(
        period * np.arange(rows, dtype=np.float64), np.ones(rows), response, input_unit=unit, input_before=0.0
    )
    try:
        return identify(step).model.model_copy(update={"noise": 0.0, "quantisation": 0.0, "corners": ()})
    except NoInformation:
        return None
