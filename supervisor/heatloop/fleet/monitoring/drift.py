"""Decides whether one stretch of history shows that the plant has drifted from its model.

It does no I/O and is slow, so it runs in a worker process.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from heatloop.fleet.monitoring.explanation import MOST_LOADS, Explainer, preference, respond
from heatloop.fleet.monitoring.stretches import Rows, is_informative
from heatloop.fleet.retuning.fits import StoredFit, fit_of
from heatloop.history import Series
from heatloop.identify import Identification, identify, structure_of
from heatloop.logs import Log
from heatloop.logs.log import Floats
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel
from heatloop_edge.protocol.state import LoopState

_CONTROL_PHASE = math.radians(135)
_FAST = "fast response"
_CLOSE = 0.03  # A fit may miss by at most this share of the temperature's range.
ALIKE = 1.15  # Two fits agree if they are within this factor.
_MOST_PIECES = 4  # At most this many pieces of a stretch are fitted, since each fit is slow.
# Twice the log of the odds for the new model must reach this, or a wandering load may be the cause.
_LEAST_PREFERENCE = 25.0
_RIVAL = 0.08  # An explanation that fits as well is a rival if its gain differs by more than this share.
_WIDEST = 1.3  # The high end of the gain's interval may be at most this many times the low end.
# An explanation is clearly worse than another if its RMS error is this many times as large.
_CLEARLY_WORSE = 1.2
# A shorter piece replaces a longer one only if its fit misses by less than this share as much.
_CLEARLY_CLOSER = 0.7
_AS_GOOD = 1.1  # A rival with one load step is as good as the new model within this factor on the error.
# For proof, the old model with any load steps must miss by this many times the new one's error.
_PROOF_OVER_LOADS = 1.05
# With a single load step, which is likelier, it must miss by this many times that error.
_PROOF_OVER_ONE_LOAD = 1.5


class Shift(NamedTuple):
    """A figure of the new model as a multiple of the old one's, with its 95 % interval."""

    name: str
    ratio: float
    low: float
    high: float

    def exceeds(self, factor: float) -> bool:
        """Say whether the whole interval lies beyond this factor, in either direction."""
        # Every time constant has a part in the fast response, so it is allowed to stray further.
        if self.name == _FAST:
            factor **= 2
        return self.low > factor or self.high < 1 / factor

    def __str__(self) -> str:
        return f"{self.name} ×{self.ratio:.2f} ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True)
class Finding:
    """`suspect` is drift that one stretch does not prove, since a load could have faked it."""

    verdict: Literal["matches", "unclear", "suspect", "drifted"]
    text: str
    fit: StoredFit | None = None
    # This is the fit's relative error. At 1 or less, the fit leaves only the sensor's own error.
    miss: float = math.inf

    def after(self, earlier: "Finding | None", period: float) -> "Finding":
        """Raise a suspicion to drift if an earlier suspect stretch agrees with it. `period` is in seconds."""
        other = earlier.fit if earlier and self.verdict == "suspect" else None
        if self.fit and other and are_alike(other.model, self.fit.model, period):
            return replace(self, verdict="drifted", text=f"{self.text}; an earlier stretch agrees")
        return self


def examine(series: Series, state: LoopState, threshold: float) -> Finding:
    """Examine one stretch of a loop that has a model. Drift is a change beyond the factor 1 + `threshold`."""
    assert state.model
    model = state.model
    log, rows = _linear_log(series, model, state.period)
    explainer = Explainer(model, log)
    unchanged, rescaled = explainer.explain(), explainer.explain(any_gain=True)
    # Load steps can mimic much, so they excuse the model only if it needs no more of them than a model with
    # another gain does.
    is_as_simple = (
        len(rescaled.loads) >= len(unchanged.loads) or rescaled.error > _CLEARLY_WORSE * unchanged.error
    )
    if is_as_simple and len(unchanged.loads) < MOST_LOADS and unchanged.miss(float(np.ptp(log.output))) <= 1:
        return Finding("matches", "the plant matches its model")
    cuts = combinations(sorted({0, *rescaled.loads, len(rows)}), 2)
    pieces = [slice(*cut) for cut in sorted(cuts, key=lambda cut: cut[0] - cut[1])]
    usable = [piece for piece in pieces if is_informative(series, rows[piece], state)]
    best = Finding("unclear", "loads hid the plant's answer to the last move")
    # The whole stretch is tried first, and then ever shorter pieces between the load steps.
    for piece in usable[:_MOST_PIECES]:
        part = Log(log.time[piece], log.input[piece], log.output[piece], input_unit=log.input_unit)
        with suppress(InputError):
            finding = _judge(part, model, state.period, threshold)
            if finding and finding.miss < _CLEARLY_CLOSER * best.miss:
                best = finding
        if best.miss <= 1:
            break
    return best


def _judge(log: Log, model: PlantModel, period: float, threshold: float) -> Finding | None:
    """Judge one piece. Return None unless a model without loads fits it, and is known well enough."""
    found = _identify(log, model)
    old, new, spread = Explainer(model, log), Explainer(found.model, log), float(np.ptp(log.output))
    changed, unchanged = new.explain(0), old.explain()
    if changed.error > min(max(2 * changed.floor, _CLOSE * spread), _CLEARLY_WORSE * unchanged.error):
        return None
    shifts, miss = compare(model, found, period), changed.miss(spread)
    low, high = sorted(map(abs, found.intervals["gain"]))
    if not found.good_enough or high > _WIDEST * low:
        return None
    if not any(shift.exceeds(1 + threshold) for shift in shifts):
        return Finding(
            "matches", f"the plant is close to its model: {', '.join(map(str, shifts))}", miss=miss
        )
    if preference(new, old) < _LEAST_PREFERENCE:
        return None

    def has_rival(loads: int, within: float) -> bool:
        """A load that comes with a move can pass for other lags, and then the gain comes out wrong."""
        rival = old.explain(loads, any_gain=True)
        is_as_good = rival.error < within * changed.error
        return is_as_good and abs(rival.gain * model.gain / found.model.gain - 1) > _RIVAL

    if has_rival(1, within=_AS_GOOD):
        return None
    is_clean = miss <= 1 and not new.explain(1, any_gain=True).loads
    # Several loads can also mimic a true change of the lags. So they must fit about as well, and even
    # then they only call for a second stretch.
    is_proof = (
        is_clean
        and unchanged.error >= _PROOF_OVER_LOADS * changed.error
        and old.explain(1).error > _PROOF_OVER_ONE_LOAD * changed.error
        and not has_rival(2, within=1.0)
    )
    text = (
        f"against its model the plant has {', '.join(map(str, shifts))}; the new model misses by "
        f"{changed.error:.2g} K RMS, and the old one by {old.explain(0).error:.2g} K"
    )
    fit = fit_of(log, found).model_copy(update={"model": _successor(model, found.model)})
    return Finding("drifted" if is_proof else "suspect", text, fit, miss)


def compare(old: PlantModel, found: Identification, period: float) -> list[Shift]:
    """Compare the gain and, at the frequency where control works, the size and phase lag of the response."""
    new, frequency = found.model, _control_frequency(old, period)
    shifts = []
    if new.integrators == old.integrators:
        low, high = sorted(end / old.gain for end in found.intervals["gain"])
        shifts.append(Shift("gain", new.gain / old.gain, low, high))
    ratios = np.array([_response(each, frequency, period) for each in (new, *new.corners)])
    ratios /= _response(old, frequency, period)
    for name, column in zip((_FAST, "phase lag"), ratios.T, strict=True):
        shifts.append(Shift(name, float(column[0]), float(column.min()), float(column.max())))
    return shifts


def are_alike(one: PlantModel, other: PlantModel, period: float) -> bool:
    """Say whether two models agree where control works, at a sample period of `period` seconds."""
    frequency = _control_frequency(one, period)
    ratios = [
        one.gain / other.gain,
        *(_response(one, frequency, period) / _response(other, frequency, period)),
    ]
    return all(1 / ALIKE < ratio < ALIKE for ratio in ratios)


def _identify(log: Log, model: PlantModel) -> Identification:
    """Fit the model's own structure, unless another fits clearly better."""
    found = identify(log, structure_of(model))
    if any(doubt.code == "too_simple" for doubt in found.warnings):
        other = identify(log)
        if other.model.integrators == model.integrators:
            return other
    return found


def _linear_log(series: Series, model: PlantModel, period: float) -> tuple[Log, Rows]:
    """Return an evenly spaced log, without the model's curve and its measured disturbances.

    With it comes the row of the series that holds at each of its rows.
    """
    seconds = series.seconds()
    grid = np.arange(0, seconds[-1] + period / 2, period)
    held = np.searchsorted(seconds, grid + period / 2) - 1

    def on_grid(values: Floats) -> Floats:
        # Only holes are interpolated: doing so for every late tick would blur the sensor's noise and steps.
        known = np.isfinite(values)
        is_there = known[held] & (grid - seconds[held] < period / 2)
        return np.where(is_there, values[held], np.interp(grid, seconds[known], values[known]))

    output, input = on_grid(series.output), series.input[held]
    for name, channel in model.disturbances.items():
        if name in series.extras:
            signal = on_grid(series.extras[name])
            steady = 0.0 if channel.integrators else channel.gain * (signal[0] - channel.nominal)
            output = output - steady - (respond(channel, signal, period) if np.ptp(signal) else 0.0)
    if model.curve:
        input = np.array([model.curve(value) for value in input.tolist()])
    return Log(grid, input, output, input_unit=model.input_unit), held


def _successor(old: PlantModel, new: PlantModel) -> PlantModel:
    kept = ("curve", "disturbances", "input_range")
    return new.model_copy(update={name: getattr(old, name) for name in kept})


def _response(model: Dynamics, frequency: float, period: float) -> Floats:
    """Return the size and the phase lag (rad) of the response, with the half period that sampling adds."""
    s = 1j * frequency
    below = [lag * s + 1 for lag in model.lags] + [s] * model.integrators
    if swing := model.resonance:
        below.append((swing.time_constant * s) ** 2 + 2 * swing.damping * swing.time_constant * s + 1)
    above = model.lead * s + 1
    lag = np.angle(below).sum() - np.angle(above) + frequency * (model.delay + period / 2)
    return np.array([abs(model.gain * above / np.prod(below)), lag])


def _control_frequency(model: Dynamics, period: float) -> float:
    """Return the frequency (rad/s) at which the plant lags by 135°, about where control crosses over."""
    frequencies = np.geomspace(0.1 / (model.response_time + period), 0.5 / period, 200)
    return float(
        next((it for it in frequencies if _response(model, it, period)[1] >= _CONTROL_PHASE), frequencies[-1])
    )
