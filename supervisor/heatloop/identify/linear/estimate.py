"""The estimate itself: the search, then what is known of the start, the spikes and the curve."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.diagnosis.nonlinearity import bent_further, effective_input
from heatloop.identify.diagnosis.static import steady_states, through
from heatloop.identify.lead_in import input_before
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.initial_state import bind_free_states, free_unsettled_runs, hold_levels
from heatloop.identify.linear.paths import fit, refit, supported
from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.runs import Run
from heatloop.identify.linear.search import refine
from heatloop.identify.linear.selection import simplest
from heatloop.identify.linear.sign import has_wrong_sign
from heatloop.identify.linear.structures import STRUCTURES, ModelStructure
from heatloop.identify.uncertainty.confidence import Confidence
from heatloop.logs.log import Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Curve, PlantModel

_LONG_DELAY = 0.025  # of the log
_MOST_PIECES = 12
_EARLIER_INPUT = "the heater output moved just before the log began, so its course in the delay is estimated"


@dataclass(eq=False)
class LinearEstimate:
    logs: Sequence[Log]  # as fitted: cut at their gaps, where that was needed
    disturbances: list[str]  # those that move
    trial: CandidateFit
    curve: Curve | None = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def confidence(self) -> Confidence:
        return Confidence(self.trial)

    @property
    def mended(self) -> list[Log]:
        """The logs without their spikes and drift."""
        parts = zip(self.logs, self.trial.runs, self.trial.drifts, strict=True)
        return [replace(log, output=run.output - drift) for log, run, drift in parts]

    @property
    def before(self) -> float:
        """What the dynamics saw of the input before the first run."""
        return self.curve(input_before(self.logs[0])) if self.curve else input_before(self.logs[0])

    @property
    def level(self) -> float:
        """Where the first run would settle at that input."""
        part, start = self.trial.parts[0], self.trial.runs[0].start
        return start.settled if start else float(part.own_weights(self.trial.flat_weights) @ part.settled)

    @property
    def ramp(self) -> float:
        """For an integrating plant: how fast the first run would move at that input, K/s."""
        part = self.trial.parts[0]
        amounts = part.own_weights(self.trial.flat_weights)
        run = self.trial.runs[0]
        if run.at_rest:
            return run.start.rate if run.start else 0.0
        return float(amounts[1] / self.trial.poles[0].times[0] + amounts[len(amounts) - run.earlier :].sum())


def estimate(logs: Sequence[Log], structure: ModelStructure | None, curved: bool) -> LinearEstimate:
    """With no `structure`, in the simplest that the data supports."""
    moving = [name for name in logs[0].disturbances if any(np.ptp(log.disturbances[name]) for log in logs)]
    notes = [
        f"{name} never changes, so it is left out" for name in logs[0].disturbances if name not in moving
    ]
    runs = [Run.as_seen(log, moving) for log in logs]
    found = LinearEstimate(
        logs, moving, _fit_without_spikes(runs, structure or STRUCTURES["sopdt"]), notes=notes
    )
    found = _across_gaps(found)
    found = replace(found, trial=hold_levels(bind_free_states(free_unsettled_runs(found.trial))))
    found = _with_earlier_input(found, structure is None)
    if structure is None:
        found = _without_false_lag(replace(found, trial=_chosen(found.trial)))
    elif structure.zero or structure.integrating:
        found = _with_seen_sign(found)
    if curved and found.trial.flat_weights[0]:  # with no effect at all, the caller refuses
        found = _with_curve(found)
        if structure is None:
            found = replace(found, trial=simplest(refit(found.trial, STRUCTURES["sopdt"])))
    mended = zip(found.logs, found.trial.runs, strict=True)
    if count := sum(np.count_nonzero(log.output != run.output) for log, run in mended):
        notes.append(f"spikes left out of the fit, but not of the RMSE: {count}")
    return found


def _chosen(two_lags: CandidateFit) -> CandidateFit:
    """A richer structure has a richer initial state, so that is checked again after the choice."""
    best = simplest(two_lags)
    bound = bind_free_states(best)
    if bound is not best:
        undrifted = [replace(run, drift=0) for run in bound.runs]
        best = simplest(hold_levels(refit(CandidateFit(undrifted, bound.channels), two_lags.structure)))
    return hold_levels(best)


def _with_seen_sign(found: LinearEstimate) -> LinearEstimate:
    """In two plain lags, if the structure that was asked for fits best with the wrong sign."""
    plain = bind_free_states(refit(found.trial, STRUCTURES["sopdt"]))
    if not has_wrong_sign(found.trial, plain):
        return found
    found.notes.append(
        f"{found.trial.structure.name} would get a gain of the wrong sign here, so the model is sopdt"
    )
    return replace(found, trial=hold_levels(plain))


def _fit_without_spikes(runs: Sequence[Run], structure: ModelStructure) -> CandidateFit:
    """Mending must lower the absolute error on the raw readings, which spikes cannot sway."""

    def absolute_error(trial: CandidateFit) -> float:
        pairs = zip(runs, trial.predicted, strict=True)
        return sum(float(np.abs(run.output - each).sum()) for run, each in pairs)

    best = fit(runs, structure)
    tamed = [replace(run, output=sensor.without_wild_readings(run.output)) for run in runs]
    if _change(runs, tamed):
        best = min(best, fit(tamed, structure), key=absolute_error)
    for _ in range(2):
        pairs = zip(runs, best.predicted, strict=True)
        mended = [replace(run, output=sensor.mend_spikes(run.output, each)) for run, each in pairs]
        change = _change(best.runs, mended)
        if change <= 1e-3 * best.cost:
            break
        trial = (
            fit(mended, structure)
            if change > 0.5 * best.cost
            else descend(CandidateFit(mended, best.channels))
        )
        if absolute_error(trial) > 1.01 * absolute_error(best):
            break
        best = trial
    return best


def _change(runs: Sequence[Run], others: Sequence[Run]) -> float:
    return sum(
        float(np.sum((one.output - other.output) ** 2)) for one, other in zip(runs, others, strict=True)
    )


def _across_gaps(found: LinearEstimate) -> LinearEstimate:
    """Start afresh after each gap, if the fit shows that the input was not held through them."""
    logs, runs = [], []
    for log, run in zip(found.logs, found.trial.runs, strict=True):
        for first, end in pairwise(run.cuts()):
            rows = slice(first, end)
            signals = {name: each[rows] for name, each in log.disturbances.items()}
            before = None if first else log.input_before
            logs.append(Log(log.time[rows], log.input[rows], log.output[rows], signals, input_before=before))
            runs.append(run.window(first, end))
    if len(runs) == len(found.logs):
        return found
    trial = descend(CandidateFit(runs, found.trial.channels), 1e-3)
    if trial.cost > 0.5 * found.trial.cost and found.trial.cost < 0.2 * found.trial.spread:
        return found
    trial = min(descend(trial), fit(runs, trial.structure), key=lambda each: each.cost)
    if trial.cost > 0.5 * found.trial.cost:
        return found
    found.notes.append(
        "the heater output seems to have moved in gaps in the log, so the state is estimated after each"
    )
    return replace(found, logs=logs, trial=trial)


def _with_earlier_input(found: LinearEstimate, choosing: bool) -> LinearEstimate:
    """A delay holds input from before the log. Estimate it where it would bias the fit or the choice."""
    best = found.trial
    delay = best.channels[0].shape[-1]
    if all(run.at_rest for run in best.runs):
        return found
    if not choosing and delay < _LONG_DELAY * best.scale.duration:
        return found
    for pieces in (1, min(int(delay / best.scale.step / 2), _MOST_PIECES)):
        if pieces > max(run.earlier for run in best.runs) and _starts_badly(best):
            trial = refine(_with_pieces(best.runs, pieces), best.channels)
            if trial.cost < 0.7 * best.cost or (trial.cost < 0.9 * best.cost and supported(trial, best)):
                best = trial
    if best is found.trial:
        return found
    found.notes.append(_EARLIER_INPUT)
    return replace(found, trial=best)


def _without_false_lag(found: LinearEstimate) -> LinearEstimate:
    """The free response of a short second lag can mimic a move of the input just before the first row."""
    trial, first = found.trial, found.trial.runs[0]
    if first.at_rest or first.earlier or trial.structure.name != "sopdt":
        return found
    start = [trial.channels[0].recast(STRUCTURES["fopdt"]), *trial.channels[1:]]
    simpler = refine(_with_pieces(trial.runs, 1), start)
    if simpler.cost > 1.15 * trial.cost or supported(trial, simpler):
        return found
    found.notes.append(_EARLIER_INPUT)
    return replace(found, trial=simpler)


def _with_pieces(runs: Sequence[Run], pieces: int) -> list[Run]:
    return [run if run.at_rest else replace(run, earlier=pieces) for run in runs]


def _starts_badly(trial: CandidateFit) -> bool:
    """Whether the rows about the first delay are fitted much worse than the others."""
    delay = trial.channels[0].shape[-1]
    pairs = zip(trial.runs, trial.residuals, strict=True)
    early = np.concatenate([each[run.time <= 2 * delay] for run, each in pairs])
    return len(early) > 2 and float(early @ early) > trial.cost / len(trial.residual) * (1.3 * len(early) + 6)


def _with_curve(found: LinearEstimate) -> LinearEstimate:
    """From the steady states if they span the input's range, else fitted along with the dynamics."""
    inputs, befores = [log.input for log in found.logs], [input_before(log) for log in found.logs]
    span = float(np.ptp(np.concatenate(inputs)))
    if len(np.unique(np.concatenate([*inputs, befores]))) < 3:
        raise InputError("a curve needs three or more levels of the heater output: run a staircase")
    for _ in range(4):
        dynamics = found.trial.dynamics()
        offset = found.level - dynamics.gain * found.before
        model = PlantModel(**dict(dynamics), offset=offset, curve=found.curve)
        static = steady_states(found.mended, model)
        options = [bent_further(found.trial, inputs, befores, found.curve)]
        if static and static.curve and np.ptp(static.inputs) > 0.9 * span:
            options.append(effective_input(*np.array(static.curve.points).T))
        candidates = [replace(found, trial=_behind(found, each), curve=each) for each in options]
        found = min(candidates, key=lambda each: each.trial.cost)
    return replace(found, trial=refit(found.trial, found.trial.structure))


def _behind(found: LinearEstimate, curve: Curve) -> CandidateFit:
    runs = []
    for log, run in zip(found.logs, found.trial.runs, strict=True):
        drive = through(curve, log.input) - curve(input_before(log))
        runs.append(replace(run, signals=np.vstack([drive, run.signals[1:]])))
    return descend(CandidateFit(runs, found.trial.channels))
