"""The figures of a step response."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from heatloop.analysis.loops import Array
from heatloop.analysis.simulation import Response

_LEAST_STEP = 1e-9  # A setpoint change below this many K is only rounding, so the run is a load step.


@dataclass(frozen=True)
class StepFigures:
    """The figures of a step.

    None stands for what did not happen, such as settling, or a rise after a load step.
    """

    rise: float | None  # This is the time from 10 % to 90 % of the step, in seconds.
    settling: float | None  # After this many seconds the temperature stays within the band.
    overshoot: float | None  # This is in % of the step.
    iae: float  # This is the integral of the absolute error, in K·s.
    peak_input: float  # This is the heater output furthest from where it began.
    peak_error: float  # This is the largest error, in K.

    def summary(self) -> dict[str, float | None]:
        """Return the figures for JSON, with None for any that is not finite."""
        return {
            key: None if value is None or not math.isfinite(value) else value
            for key, value in asdict(self).items()
        }


def step_figures(response: Response, band: float = 0.02, final: float | None = None) -> StepFigures:
    """The figures from the last change of a stepped setpoint on, or from the start.

    `band` is a share of the step, or after a load step of the largest error. The step ends at the setpoint,
    or at `final` for a loop that is known to keep an offset.
    """
    changes = np.flatnonzero(np.diff(response.setpoint))
    first = int(changes[0]) + 1 if len(changes) == 1 else 0
    time, output = response.time[first:] - response.time[first], response.output[first:]
    errors = np.abs(response.setpoint[first:] - output)
    final = float(response.setpoint[-1]) if final is None else final
    rise = overshoot = None
    if abs(response.setpoint[-1] - response.output[0]) > _LEAST_STEP and final != output[0]:
        size = final - output[0]
        progress = (output - output[0]) / size
        early, late = _first_reach(time, progress, 0.1), _first_reach(time, progress, 0.9)
        rise = None if early is None or late is None else late - early
        overshoot = 100 * max(float(progress.max()) - 1, 0.0)
    else:
        size = errors.max()
    inputs = response.input[first:]
    return StepFigures(
        rise=rise,
        settling=settling_time(time, np.abs(output - final), band * abs(size)),
        overshoot=overshoot,
        iae=float(np.trapezoid(errors, time)),
        peak_input=float(inputs[np.argmax(np.abs(inputs - response.input_before))]),
        peak_error=float(errors.max()),
    )


def settling_time(time: Array, distance: Array, width: float) -> float | None:
    """Return the time (s) from which `distance` stays within `width` (K), or None if it ends outside."""
    outside = np.flatnonzero(distance > width)
    if not len(outside):
        return 0.0
    last = outside[-1]
    return None if last == len(time) - 1 else _between(time, distance, last, width)


def _first_reach(time: Array, values: Array, level: float) -> float | None:
    reached = np.flatnonzero(values >= level)
    return _between(time, values, reached[0] - 1, level) if len(reached) else None


def _between(time: Array, values: Array, index: int, level: float) -> float:
    share = (level - values[index]) / (values[index + 1] - values[index])
    return float(time[index] + share * (time[index + 1] - time[index]))
