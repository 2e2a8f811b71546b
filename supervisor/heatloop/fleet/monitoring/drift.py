"""Whether one stretch shows that the plant has drifted from its model. Pure, and slow."""

import math
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from heatloop.fleet.monitoring.explanation import Explainer, Explanation, respond
from heatloop.fleet.retuning.fits import Fit, fit_of
from heatloop.history import Series
from heatloop.identify import Identification, identify, structure_of
from heatloop.logs import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel

_CONTROL_PHASE = math.radians(135)
_CLOSE = 0.03  # of the output's spread: the most that a fit may miss by
_ALIKE = 1.15  # two fits within this factor agree
_WIDEST = 1.3  # the gain's interval, high over low


class Shift(NamedTuple):
    """A figure of the new model as a multiple of the old one's, with its 95 % interval."""

    name: str
    ratio: float
    low: float
    high: float

    def exceeds(self, factor: float) -> bool:
        return self.low > factor or self.high < 1 / factor

    def __str__(self) -> str:
        return f"{self.name} ×{self.ratio:.2f} ({self.low:.2f} to {self.high:.2f})"


@dataclass(frozen=True)
class Finding:
    """`suspect` is drift that one stretch does not prove, since a load could have faked it."""

    verdict: Literal["matches", "unclear", "suspect", "drifted"]
    text: str
    fit: Fit | None = None

    def after(self, earlier: "Finding | None", period: float) -> "Finding":
        """Two suspect stretches that agree are proof."""
        other = earlier.fit if earlier and self.verdict == "suspect" else None
        if self.fit and other and are_alike(other.model, self.fit.model, period):
            return replace(self, verdict="drifted", text=f"{self.text}; an earlier stretch agrees")
        return self


def examine(series: Series, model: PlantModel, period: float, threshold: float) -> Finding:
    """`series` is one stretch. Drift is a change by more than the factor 1 + `threshold`."""
    log = _linear_log(series, model, period)
    spread = float(np.ptp(log.output))
    explainer = Explainer(model, log)
    unchanged, rescaled = explainer.explain(), explainer.explain(any_gain=True)
    is_as_simple = rescaled.loads >= unchanged.loads or rescaled.error > 1.2 * unchanged.error
    if is_as_simple and unchanged.is_exact(spread):
        return Finding("matches", "the plant matches its model")
    loads = rescaled if rescaled.loads and rescaled.is_exact(spread) else None
    if loads:
        note = f"steps of unmeasured load were estimated and added to the input: {loads.loads}"
        log = replace(log, input=log.input + loads.load, notes=(note,))
    try:
        found, changed = _identify(log, model)
    except InputError:
        return Finding("unclear", "the last move was too small or too disturbed to fit a model to")
    if changed.error > min(max(2 * changed.floor, _CLOSE * spread), 1.2 * unchanged.error):
        return Finding("unclear", "loads hid the plant's answer to the last move")
    shifts = compare(model, found, period)
    if not any(shift.exceeds(1 + threshold) for shift in shifts):
        return Finding("matches", f"the plant is close to its model: {', '.join(map(str, shifts))}")
    if not found.good_enough or not 0 < shifts[0].high < _WIDEST * shifts[0].low:
        return Finding("unclear", "the plant may have changed, but the last move does not show by how much")
    is_proof = not loads and changed.is_exact(spread) and unchanged.error > 1.5 * changed.error
    text = (
        f"against its model the plant has {', '.join(map(str, shifts))}; "
        f"the new model misses by {changed.error:.2g} K RMS, "
        f"and the old one by {explainer.explain(0).error:.2g} K"
    )
    fit = fit_of(log, found).model_copy(update={"model": _successor(model, found.model)})
    return Finding("drifted" if is_proof else "suspect", text, fit)


def compare(old: PlantModel, found: Identification, period: float) -> list[Shift]:
    """The gain; and, at the frequency where control works, the size and the phase lag of the response."""
    new, frequency = found.model, _control_frequency(old, period)
    shifts = []
    if new.integrators == old.integrators:
        low, high = sorted(end / old.gain for end in found.intervals["gain"])
        shifts.append(Shift("gain", new.gain / old.gain, low, high))
    ratios = np.array([_response(each, frequency, period) for each in (new, *new.corners)])
    ratios /= _response(old, frequency, period)
    for name, column in zip(("fast response", "phase lag"), ratios.T, strict=True):
        shifts.append(Shift(name, float(column[0]), float(column.min()), float(column.max())))
    return shifts


def are_alike(one: PlantModel, other: PlantModel, period: float) -> bool:
    frequency = _control_frequency(one, period)
    ratios = [
        one.gain / other.gain,
        *(_response(one, frequency, period) / _response(other, frequency, period)),
    ]
    return all(1 / _ALIKE < ratio < _ALIKE for ratio in ratios)


def _identify(log: Log, model: PlantModel) -> tuple[Identification, Explanation]:
    """In the model's own structure, unless another fits clearly better."""
    found = identify(log, structure_of(model))
    explained = Explainer(found.model, log).explain(0)
    if any(doubt.code == "too_simple" for doubt in found.warnings):
        other = identify(log)
        if other.model.integrators == model.integrators:
            return other, Explainer(other.model, log).explain(0)
    return found, explained


def _linear_log(series: Series, model: PlantModel, period: float) -> Log:
    """Evenly spaced, behind the model's curve, and without what it makes of the measured disturbances."""
    seconds = series.seconds()
    grid = np.arange(0, seconds[-1] + period / 2, period)
    held = np.searchsorted(seconds, grid + period / 2) - 1

    def on_grid(values: np.ndarray) -> np.ndarray:
        # Lateness of a tick is not interpolated: that would blur the sensor's noise and steps.
        known = np.isfinite(values)
        return np.where(
            known[held] & (grid - seconds[held] < period / 2),
            values[held],
            np.interp(grid, seconds[known], values[known]),
        )

    output, input = on_grid(series.output), series.input[held]
    for name, channel in model.disturbances.items():
        if name in series.extras:
            signal = on_grid(series.extras[name])
            steady = 0.0 if channel.integrators else channel.gain * (signal[0] - channel.nominal)
            output = output - steady - (respond(channel, signal, period) if np.ptp(signal) else 0.0)
    if model.curve:
        input = np.array([model.curve(value) for value in input.tolist()])
    return Log(grid, input, output, input_unit=model.input_unit)


def _successor(old: PlantModel, new: PlantModel) -> PlantModel:
    kept = ("curve", "disturbances", "input_range")
    return new.model_copy(update={name: getattr(old, name) for name in kept})


def _response(model: Dynamics, frequency: float, period: float) -> np.ndarray:
    """Its size and its phase lag, with the half period that sampling adds."""
    s = 1j * frequency
    below = [lag * s + 1 for lag in model.lags] + [s] * model.integrators
    if swing := model.resonance:
        below.append((swing.time_constant * s) ** 2 + 2 * swing.damping * swing.time_constant * s + 1)
    above = model.lead * s + 1
    lag = np.angle(below).sum() - np.angle(above) + frequency * (model.delay + period / 2)
    return np.array([abs(model.gain * above / np.prod(below)), lag])


def _control_frequency(model: Dynamics, period: float) -> float:
    """Where the plant lags by 135°, which is about where a controller crosses over; rad/s."""
    frequencies = np.geomspace(0.1 / (model.response_time + period), 0.5 / period, 200)
    return float(
        next((it for it in frequencies if _response(model, it, period)[1] >= _CONTROL_PHASE), frequencies[-1])
    )
