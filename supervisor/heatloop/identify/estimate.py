"""The estimate itself: the search, then what is known of the start, the spikes and the curve."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.confidence import Confidence
from heatloop.identify.descent import descend
from heatloop.identify.nonlinearity import bent_further, effective_input
from heatloop.identify.projection import Trial
from heatloop.identify.runs import Run, input_before, started
from heatloop.identify.selection import fit, refit, supported
from heatloop.identify.static import steady_states, through
from heatloop.identify.structures import Structure
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Curve, PlantModel

_VAGUE_GAIN = 0.1


@dataclass(eq=False)
class Estimate:
    logs: Sequence[Log]
    disturbances: list[str]  # those that move
    trial: Trial
    curve: Curve | None = None
    rest_assumed: bool = False
    notes: list[str] = field(default_factory=list)

    @cached_property
    def confidence(self) -> Confidence:
        return Confidence(self.trial)

    @property
    def predicted(self) -> list[Floats]:
        return [run.output - each for run, each in zip(self.trial.runs, self.trial.residuals, strict=True)]

    @property
    def mended(self) -> list[Log]:
        """The logs without their spikes."""
        return [replace(log, output=run.output) for log, run in zip(self.logs, self.trial.runs, strict=True)]

    @property
    def before(self) -> float:
        """What the dynamics saw of the input before the first run."""
        return self.curve(input_before(self.logs[0])) if self.curve else input_before(self.logs[0])

    @property
    def level(self) -> float:
        """Where the first run would settle at that input."""
        part = self.trial.parts[0]
        return float(part.own_weights(self.trial.flat_weights) @ part.settled)

    @property
    def ramp(self) -> float:
        """For an integrating plant: how fast the first run would move at that input, K/s."""
        part = self.trial.parts[0]
        amounts = part.own_weights(self.trial.flat_weights)
        if len(amounts) == 1:
            return 0.0
        earlier = amounts[-1] if self.trial.runs[0].start == "unknown" else 0.0
        return float(amounts[1] / self.trial.poles[0].times[0] + earlier)


def estimate(logs: Sequence[Log], structure: Structure | None, curved: bool) -> Estimate:
    moving = [name for name in logs[0].disturbances if any(np.ptp(log.disturbances[name]) for log in logs)]
    notes = [
        f"{name} never changes, so it is left out" for name in logs[0].disturbances if name not in moving
    ]
    runs = [replace(Run.of(log, moving), output=sensor.without_wild_readings(log.output)) for log in logs]
    if all(np.ptp(log.input[:-1]) == 0 for log in logs):
        runs = started(runs, "rest")  # a lone step at the first row looks just like a free response
    found = Estimate(logs, moving, fit(runs, structure), notes=notes)
    found = _without_spikes(found, structure)
    if curved:
        found = _with_curve(found, structure)
    return _with_best_start(found, structure)


def _without_spikes(found: Estimate, structure: Structure | None) -> Estimate:
    """Fit again with the spikes mended, and with true readings that were taken for wild put back."""
    for _ in range(2):
        trial = found.trial
        mended = [
            sensor.mend_spikes(log.output, predicted, sensor.quantisation(log.output))
            for log, predicted in zip(found.logs, found.predicted, strict=True)
        ]
        runs = [replace(run, output=output) for run, (output, _) in zip(trial.runs, mended, strict=True)]
        change = sum(
            float(np.sum((new.output - old.output) ** 2)) for new, old in zip(runs, trial.runs, strict=True)
        )
        if change <= 1e-3 * trial.cost:
            break
        anew = change > 0.3 * trial.cost
        found = replace(found, trial=fit(runs, structure) if anew else descend(Trial(runs, trial.channels)))
    if count := sum(int(spikes.sum()) for _, spikes in mended):
        found.notes.append(f"{count} of the readings are spikes, left out of the fit but not of the RMSE")
    return found


def _with_best_start(found: Estimate, structure: Structure | None) -> Estimate:
    """A free state is the rule. Rest is assumed if the gain needs it, an unknown input if the fit does."""
    trial = found.trial
    if trial.runs[0].start == "rest":
        return found
    declared = all(log.input_before is not None for log in found.logs)
    few_steps = all(np.count_nonzero(np.diff(run.signals[0])) <= 2 for run in trial.runs)
    early_step = min(map(_lead_in, trial.runs)) < 0.1 * trial.scale.duration
    if early_step and (declared or (few_steps and found.confidence.gain_doubt > _VAGUE_GAIN)):
        resting = started(trial.runs, "rest")
        rested = fit(resting, structure) if few_steps else descend(Trial(resting, trial.channels))
        if rested.cost < trial.cost * (1 + max(12 / len(trial.residual), 0.02)):
            candidate = replace(found, trial=rested, rest_assumed=not declared)
            if declared or candidate.confidence.gain_doubt < 0.4 * found.confidence.gain_doubt:
                return candidate
    if not declared and _earlier_input_shows(trial):
        unknown = descend(Trial(started(trial.runs, "unknown"), trial.channels))
        if structure is None and unknown.cost < 0.8 * trial.cost:
            unknown = fit(unknown.runs, None)
        if supported(unknown, trial):
            return replace(found, trial=unknown)
    return found


def _lead_in(run: Run) -> float:
    """The time before the input first moves."""
    return float(run.time[np.argmax(run.signals[0] != 0)])


def _earlier_input_shows(trial: Trial) -> bool:
    """Whether the rows within the first delay are fitted much worse than the others."""
    delay = trial.channels[0].shape[-1]
    early = np.concatenate(
        [each[run.time <= 2 * delay] for run, each in zip(trial.runs, trial.residuals, strict=True)]
    )
    mean = trial.cost / len(trial.residual)
    return len(early) > 2 and float(early @ early) > mean * (1.5 * len(early) + 6)


def _with_curve(found: Estimate, structure: Structure | None) -> Estimate:
    """From the steady states if they span the input's range, else fitted along with the dynamics."""
    inputs, befores = [log.input for log in found.logs], [input_before(log) for log in found.logs]
    span = float(np.ptp(np.concatenate(inputs)))
    if len(np.unique(np.concatenate([*inputs, befores]))) < 3:
        raise InputError("a curve needs three or more levels of the input: run a staircase")
    for _ in range(4):
        dynamics = found.trial.dynamics()
        offset = found.level - dynamics.gain * found.before
        model = PlantModel(**dict(dynamics), offset=offset, curve=found.curve)
        static = steady_states(found.mended, model, found.predicted)
        options = [bent_further(found.trial, inputs, befores, found.curve)]
        if static and static.curve and np.ptp(static.inputs) > 0.9 * span:
            options.append(effective_input(*np.array(static.curve.points).T))
        candidates = [replace(found, trial=_behind(found, each), curve=each) for each in options]
        found = min(candidates, key=lambda each: each.trial.cost)
    return replace(found, trial=refit(found.trial, structure) if structure else fit(found.trial.runs, None))


def _behind(found: Estimate, curve: Curve) -> Trial:
    runs = []
    for log, run in zip(found.logs, found.trial.runs, strict=True):
        drive = through(curve, log.input) - curve(input_before(log))
        runs.append(replace(run, signals=np.vstack([drive, run.signals[1:]])))
    return descend(Trial(runs, found.trial.channels))
