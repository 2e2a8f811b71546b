"""Measures how well a loop has done over some of its history. It does no I/O."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from pydantic import Field

from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.oscillation import Oscillation, find_oscillation
from heatloop.fleet.monitoring.score import Symptoms, score
from heatloop.history import Series
from heatloop.logs.log import Floats
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.machines import HELD_BACK
from heatloop_edge.protocol.state import LoopState

LEAST_ROWS = 10  # Fewer samples than this give no figures.
LONGEST_BRIDGE = 10  # A pause of more than this many sample periods is a gap.

_AT_LIMIT = 1e-3  # The heater output is at a limit when it is within this share of its range of one.
_LEAST_SWING = 0.02  # A swing with a smaller amplitude than this, in K, is ignored.
_PREDICTORS = 20  # The Harris index forecasts the error from this many earlier ones.
_MOST_EQUATIONS = 4000  # Its regression is thinned to this many rows, which bounds its cost.
_SETTLING = 4  # A loop gets this many response times to reach a new setpoint before its error counts.

Mask = NDArray[np.bool_]


class Metrics(Report):
    """A figure is null when the loop has not been in auto for long enough to tell."""

    time: float = Field(description="Of the last sample, in seconds since 1970.")
    window: float = Field(description="The plant seconds covered, without gaps.")
    auto_share: float = Field(description="Of the window, from 0 to 1.")
    iae: float | None = Field(None, description="The integral of the absolute error in auto, K·s.")
    mean_error: float | None = Field(None, description="The mean absolute error in auto, K.")
    saturation: float | None = Field(
        None, description="The share of the time in auto with the heater output at a limit."
    )
    travel: float | None = Field(None, description="The heater output's path in auto, in ranges an hour.")
    oscillation: float | None = Field(None, description="0 for none, up to 1 for a perfectly regular swing.")
    oscillation_period: float | None = Field(None, description="Seconds; also of on/off control's cycle.")
    oscillation_amplitude: float | None = Field(None, description="Half of peak to peak, K.")
    minimum_variance: float | None = Field(
        None, description="The Harris index: at 1 no controller is better."
    )
    settled_error: float | None = Field(None, description="As mean_error, without the way to a new setpoint.")
    score: float = Field(description="From 0, which is good, to 100.")
    reason: str = Field(description="What adds most to the score.")


def measure(series: Series, state: LoopState, tolerance: float) -> Metrics | None:
    """Return the metrics, or None for too few samples.

    `tolerance` is the error in K that starts to matter.
    """
    if len(series) < LEAST_ROWS:
        return None
    seconds = series.seconds()
    steps = np.diff(seconds, append=seconds[-1] + state.period)
    spans = np.where(steps > LONGEST_BRIDGE * state.period, state.period, steps)
    error = series.setpoint - series.output
    auto = (series.mode == "auto") & np.isfinite(error)
    total, in_auto = float(spans.sum()), float(spans[series.mode == "auto"].sum())
    in_manual = float(spans[(series.mode == "manual") & ~_in_experiment(series, state)].sum())
    figures: dict[str, float | None] = {"time": series.time[-1] / 1e9, "window": total}
    figures["auto_share"] = in_auto / total
    is_off = not in_manual + in_auto and series.mode[-1] == "off"
    symptoms = Symptoms(manual=in_manual / ((in_manual + in_auto) or 1.0), is_off=is_off)
    if auto.sum() >= LEAST_ROWS:
        low, high = state.limits.min_input, state.limits.max_input
        share = (series.input - low) / (high - low)
        at_limit = (share <= _AT_LIMIT) | (share >= 1 - _AT_LIMIT)
        moves = np.abs(np.diff(share))[auto[1:] & auto[:-1]]
        settled = _settled(seconds, series, error, auto, tolerance, _SETTLING * scales.response_time(state))
        swing = _swing(seconds, series, auto, state.period)
        steady = settled & (np.diff(series.setpoint, prepend=np.nan) == 0) & (steps < 1.5 * state.period)
        index = minimum_variance(error, steady, int(scales.dead_time(state) / state.period) + 1)
        settled_error = _mean(np.abs(error), spans, settled)
        figures |= {
            "iae": float(np.abs(error[auto]) @ spans[auto]),
            "mean_error": _mean(np.abs(error), spans, auto),
            "settled_error": settled_error,
            "saturation": _mean(at_limit, spans, auto),
            "travel": float(moves.sum()) * 3600 / in_auto,
            "oscillation": swing.regularity if swing and not state.is_switching else 0.0,
            "oscillation_period": swing and swing.period,
            "oscillation_amplitude": swing and swing.amplitude,
            "minimum_variance": index,
        }
        symptoms = symptoms._replace(error=(settled_error or 0.0) * float(spans[settled].sum()) / in_auto)
        if not state.is_switching:
            symptoms = symptoms._replace(
                swing=swing,
                saturation=float(spans[at_limit & settled].sum()) / in_auto,
                jitter=float(moves.mean()) if len(moves) else 0.0,
                minimum_variance=index,
            )
    points, reason = score(symptoms, tolerance)
    return Metrics.model_validate(figures | {"score": points, "reason": reason})


def minimum_variance(error: Floats, usable: Mask, delay: int) -> float | None:
    """The Harris index: the share of the mean square error that could not be foreseen `delay` samples before.

    Feedback can only remove what can be foreseen. The forecast is a regression on the earlier errors.
    """
    reach = delay + _PREDICTORS
    bad = np.concatenate([[0], np.cumsum(~usable)])
    starts = np.flatnonzero(bad[reach:] == bad[:-reach]) if len(error) >= reach else np.zeros(0, int)
    if len(starts) < 5 * _PREDICTORS + delay:
        return None
    starts = starts[:: len(starts) // _MOST_EQUATIONS + 1]
    past, present = sliding_window_view(error, _PREDICTORS)[starts], error[starts + reach - 1]
    square = float(present @ present)
    if square < 1e-12 * len(starts):
        return 1.0
    weights = np.linalg.solve(past.T @ past + 1e-9 * square * np.eye(_PREDICTORS), past.T @ present)
    missed = present - past @ weights
    return min(float(missed @ missed) / square * len(starts) / (len(starts) - _PREDICTORS), 1.0)


def _in_experiment(series: Series, state: LoopState) -> Mask:
    """Select the rows of the latest experiment. They are stored as manual, but nobody took the loop over."""
    if (test := state.experiment) is None:
        return np.zeros(len(series), bool)
    return (series.time >= test.started) & (series.time <= (test.ended or series.time[-1]))


def _mean(values: Floats | Mask, spans: Floats, rows: Mask) -> float | None:
    return float(values[rows] @ spans[rows] / spans[rows].sum()) if rows.any() else None


def _settled(
    seconds: Floats, series: Series, error: Floats, auto: Mask, tolerance: float, settling_time: float
) -> Mask:
    """Select the rows in auto, except up to `settling_time` seconds on the way to a new setpoint.

    A zone that its machine holds back sets out only when it is let go.
    """
    rows = np.arange(len(auto))
    departs = auto & ~(np.roll(auto, 1) & (np.abs(np.diff(series.setpoint, prepend=np.nan)) <= tolerance))
    if HELD_BACK in series.extras:
        departs |= auto & (series.extras[HELD_BACK] > 0)
    departure = np.maximum.accumulate(np.where(departs, rows, 0))
    arrives = (np.abs(error) <= tolerance / 2) | (error * error[departure] < 0)
    arrival = np.maximum.accumulate(np.where(arrives, rows, -1))
    return np.asarray(auto & ((arrival >= departure) | (seconds - seconds[departure] > settling_time)))


def _swing(seconds: Floats, series: Series, auto: Mask, period: float) -> Oscillation | None:
    """Look for an oscillation in the latest unbroken spell in auto."""
    rows = np.flatnonzero(auto)
    breaks = np.flatnonzero(np.diff(seconds[rows]) > LONGEST_BRIDGE * period)
    rows = rows[breaks[-1] + 1 :] if len(breaks) else rows
    times = seconds[rows]
    grid = np.arange(times[0], times[-1] + period / 2, period)
    output, setpoint = (np.interp(grid, times, signal[rows]) for signal in (series.output, series.setpoint))
    _, quantum = scales.grain(series.output[rows])
    # Hunting between two steps of a coarse sensor is no fault of the tuning.
    least = max(_LEAST_SWING, math.sqrt(2) * 0.6 * quantum)
    return find_oscillation(setpoint - output, setpoint, period, least)
