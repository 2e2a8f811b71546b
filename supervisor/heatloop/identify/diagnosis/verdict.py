"""Whether a transfer function can be trusted: warnings with their cures, and the verdict for tuning."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heatloop.identify.diagnosis.doubts import (
    DISTURBANCE_CURE,
    TUNABLE_DOUBT,
    disturbance_doubt,
    validation_doubts,
)
from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.diagnosis.nonlinearity import Directions, bends, explains
from heatloop.identify.diagnosis.start import start_doubt
from heatloop.identify.diagnosis.static import StaticCharacteristic
from heatloop.identify.diagnosis.working_point import too_wide_for_a_line, unfinished_warm_up, unvisited
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.paths import refit
from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.search import view_for
from heatloop.identify.linear.selection import drifting, is_slight_drift
from heatloop.identify.linear.structures import STRUCTURES
from heatloop.identify.result import Doubt, Fit, Validation
from heatloop.identify.uncertainty.bias import response_bias
from heatloop.identify.uncertainty.confidence import Confidence, Interval
from heatloop_edge.control.observer import sensor_error
from heatloop_edge.protocol.models import PlantModel

_LEAST_PHASE = 8.0  # rad at the crossover, from the first move of the input to the end
_SURE_GAIN = 1.01  # the ratio of its interval's ends; an exact fit that is this sure needs no levelling
_INPUT_NOISE = 0.03  # of the input's range, RMS; the default tuning allows the sensor's noise this much
_MISFIT_ROWS = 3000
_LEAST_MISFIT = 0.015  # of the output's spread


@dataclass(frozen=True, eq=False)
class Diagnosis:
    model: PlantModel
    confidence: Confidence
    intervals: Mapping[str, Interval]
    chosen: bool  # the structure was picked from the data
    static: StaticCharacteristic | None
    directions: Directions | None
    fit: Fit
    validations: Sequence[Validation]
    at: float | None  # °C, the working temperature if the user gave one

    @cached_property
    def warnings(self) -> tuple[Doubt, ...]:
        told = {each.code for each in self._off_working_point}
        others = [
            *self._information(),
            *self._start(),
            *self._residuals(),
            *validation_doubts(self.fit, self.validations),
        ]
        doubts = [*self._off_working_point, *(each for each in others if each.code not in told)]
        if self._missing_time > 0 and not any(
            each.code in ("too_short", "little_excitation") for each in doubts
        ):
            doubts.append(
                Doubt(
                    "too_brief",
                    "The log ends too soon after the first move to show the plant at a controller's pace.",
                    f"Log for about {_roughly(max(1.2 * self._missing_time, 1))} s more.",
                )
            )
        if any(each.code == "too_simple" for each in doubts):  # no larger step would narrow its intervals
            return tuple(each for each in doubts if each.code != "little_excitation")
        return tuple(doubts)

    @property
    def good_enough(self) -> bool:
        """The response is known where a controller works, and has been watched for long enough to show it."""
        return bool(
            self._response_doubt <= TUNABLE_DOUBT
            and self._missing_time <= 0
            and not self._misfit.severe
            and not self._off_working_point
            and not any(each.code in ("too_simple", "poor_validation") for each in self.warnings)
        )

    @cached_property
    def _response_doubt(self) -> float:
        """How far the response may be off wherever a tuner may put the crossover, as a share of it."""
        confidence = self.confidence
        tuned = confidence.tuned_crossover(self._most_gain)
        doubt = confidence.doubt(np.array([tuned])) + response_bias(confidence.trial, tuned)
        # Least squares gives up the short lags to follow a slow misfit, so they then need proof.
        return max(doubt, confidence.response_doubt, 0.0 if self._misfit.exact else confidence.quick_doubt)

    @property
    def _most_gain(self) -> float:
        """The controller's gain at which the sensor's noise moves the input as much as is usually allowed."""
        moved = max(float(np.ptp(np.append(run.signals[0], 0.0))) for run in self.confidence.trial.runs)
        low, high = self.model.input_range or (0.0, 100.0 if self.model.input_unit == "%" else moved)
        noise = sensor_error(self.model)
        return _INPUT_NOISE * (high - low) / noise if noise else math.inf

    @property
    def _missing_time(self) -> float:
        watched = sum(float(run.time[-1]) - run.first_move for run in self.confidence.trial.runs)
        return _LEAST_PHASE / self.confidence.crossover - watched

    @cached_property
    def _misfit(self) -> Misfit:
        return Misfit.of(self.confidence.trial)

    @cached_property
    def _off_working_point(self) -> list[Doubt]:
        """Why the model may be wrong where the plant is to work, however well it fits."""
        trial, exact = self.confidence.trial, self._misfit.exact
        said_to_integrate = trial.structure.integrating and not self.chosen
        low, high = sorted(map(abs, self.intervals["gain"]))
        doubts = [unvisited(trial.runs, self.at)]
        if not exact or trial.structure.integrating or high > _SURE_GAIN * low:
            doubts.append(unfinished_warm_up(trial.runs, exact, said_to_integrate))
        if not exact:
            doubts.append(too_wide_for_a_line(trial.runs))
        if not exact and math.inf in map(abs, self.intervals["gain"]):
            # The lag without end then stands in for what the model lacks, and is no sign of an integrator.
            is_cold = all(run.lead and run.lead.cold for run in trial.runs)
            doubts += [each for each in self._information() if is_cold and each.code == "too_short"]
        if not exact and (self._misfit.share > _LEAST_MISFIT or said_to_integrate):
            # The heat that the plant started with then bends the lags. An integrator keeps its first trend
            # for good, so it bends them however well it fits.
            doubts += [each for each in self._start() if each.code == "not_at_rest"]
        return [each for each in doubts if each]

    def _information(self) -> Iterator[Doubt]:
        trial = self.confidence.trial
        model, duration = trial.dynamics(), trial.scale.duration
        low, high = sorted(map(abs, self.intervals["gain"]))
        vague = high > 1.5 * low or self.intervals["gain"][0] * self.intervals["gain"][1] <= 0
        endless = trial.structure.name if model.integrators else "integrating"
        slow = 3 * model.response_time > duration
        if (self.chosen and model.integrators) or (
            not model.integrators and ((vague and slow) or model.response_time > duration)
        ):
            yield Doubt(
                "too_short",
                "The log is too short to tell gain from lag: it shows how fast the temperature "
                "starts to move, not where it settles.",
                f"Hold one step until the temperature settles, for at least {_roughly(3 * duration)} s. "
                f"If it never settles, give --model {endless}.",
            )
        doubt = self._response_doubt
        if doubt > TUNABLE_DOUBT or (vague and not slow):
            size = f"the response may be off {f'by {doubt:.0%}' if doubt < 1 else 'widely'}"
            if doubt <= TUNABLE_DOUBT:
                size = "the gain may lie anywhere from {:.3g} to {:.3g}".format(*self.intervals["gain"])
            yield Doubt(
                "little_excitation",
                f"The heater output moves too little against the noise and the model's errors: {size}.",
                "Run larger steps both ways, or a PRBS that switches about every "
                f"{_roughly(2 / self.confidence.crossover)} s "
                f"and also holds for {_roughly(min(3 * model.response_time or duration, duration))} s.",
            )

    def _start(self) -> Iterator[Doubt]:
        trial = self.confidence.trial
        model = trial.dynamics()
        lag = math.inf if model.integrators else model.response_time
        doubts = [start_doubt(run, lag) for run in trial.runs]
        yield from {each.code: each for each in doubts if each}.values()

    def _residuals(self) -> Iterator[Doubt]:
        misfit, drifts = self._misfit, bool(self.confidence.trial.runs[0].drift)
        if drifts:
            yield _drift_doubt(self.confidence.trial, "The fit and its RMSE allow for that")
        if misfit.share < _LEAST_MISFIT and not misfit.severe:
            return
        trial = self._view()
        left = bends(trial)
        unbent = float(left @ left)
        if not drifts and not self.chosen and not trial.structure.integrating:
            rival = drifting(trial, 3)
            cured = Misfit.of(rival).share < min(_LEAST_MISFIT, misfit.share / 4)
            if cured and is_slight_drift(rival) and rival.cost < min(0.5 * trial.cost, unbent):
                yield _drift_doubt(rival, "That biases this fit, while --model auto allows for it")
                return
        if misfit.plain and not self.chosen and (better := _richer_fit(trial, min(unbent, 0.3 * trial.cost))):
            yield Doubt(
                "too_simple",
                f"The {trial.structure.name} structure is too simple: {better} fits far better.",
                "Fit again with --model auto.",
            )
            return
        cause = self._nonlinearity(explains(trial.cost, left))
        if cause:
            yield Doubt(
                "nonlinear",
                f"The plant is nonlinear: {cause}.",
                "Fit a heat-up with --model thermal, run small steps about the working point, "
                "or run a staircase and fit with --curve.",
            )
        # After a single step, a bend and a disturbance look alike.
        explained = (
            cause and sum(np.count_nonzero(np.diff(run.signals[0])) for run in self.confidence.trial.runs) > 1
        )
        if not drifts and ((misfit.severe and unbent > 0.1 * trial.cost) if explained else misfit.disturbed):
            yield disturbance_doubt(misfit)

    def _nonlinearity(self, bent: bool) -> str:
        if bent and self.static and self.static.curve and not self.model.curve:
            worst = max(abs(each.absolute) for each in self.static.errors(of_line=True))
            return f"its steady states lie up to {worst:.3g} K off a line"
        if self.directions and self.directions.differ:
            return "heating and cooling differ"
        if bent and self._misfit.share > 2 * _LEAST_MISFIT:
            return "its gain changes with the heater output or the temperature"
        return ""

    def _view(self) -> CandidateFit:
        trial = self.confidence.trial
        if len(trial.residual) <= _MISFIT_ROWS:
            return trial
        return descend(CandidateFit(view_for(trial.runs, trial.channels, _MISFIT_ROWS), trial.channels), 1e-3)


def _drift_doubt(trial: CandidateFit, effect: str) -> Doubt:
    size = max(float(np.ptp(each)) for each in trial.drifts)
    text = f"A disturbance that is not in the log seems to make the temperature drift by {size:.3g} K."
    return Doubt("unlogged_disturbance", f"{text} {effect}.", DISTURBANCE_CURE)


def _roughly(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):.10g}"


def _richer_fit(trial: CandidateFit, cost: float) -> str:
    """The name of a structure that gets below this cost, if there is one."""
    for name in ("sopdt", "sopdt-zero", "underdamped-zero"):
        if name != trial.structure.name:
            richer = refit(trial, STRUCTURES[name])
            if richer.cost < cost:
                return name
    return ""
