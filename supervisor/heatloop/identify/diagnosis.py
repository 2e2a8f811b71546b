"""Whether a fit can be trusted: refusals, warnings with their cures, and the verdict for tuning."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d

from heatloop.identify import sensor
from heatloop.identify.confidence import Confidence, Interval
from heatloop.identify.descent import descend
from heatloop.identify.nonlinearity import Directions, bends, explains
from heatloop.identify.projection import Trial
from heatloop.identify.result import Doubt, Fit, NoInformation, Validation
from heatloop.identify.runs import Run
from heatloop.identify.search import view_for
from heatloop.identify.selection import refit
from heatloop.identify.static import StaticCharacteristic
from heatloop.identify.structures import STRUCTURES

STEP_CURE = "hold the input, then step it by enough to move the temperature well clear of its noise"

_LEAST_SIGNIFICANCE = 4.0  # a search over delays and lags finds about 3 in pure noise
_TUNABLE_DOUBT = 0.3
_LEAST_PHASE = 8.0  # rad at the crossover, from the first move of the input to the end
_MISFIT_ROWS = 3000


def refuse_if_empty(confidence: Confidence) -> None:
    """Raise NoInformation unless the fit shows an effect of the input."""
    trial = confidence.trial
    count = len(trial.weights[0])
    effect = [trial.weights[0] @ part.projected[:count] for part in trial.parts]
    if not confidence.spectrum.significance(effect) > _LEAST_SIGNIFICANCE:
        raise NoInformation(
            f"the output shows no response to the input beyond its noise and drift: {STEP_CURE}"
        )
    sign = np.sign(trial.flat_weights[0])
    if confidence.feedback * sign > 0.25 and all(_echo(run) * sign > 0.5 for run in trial.runs):
        # No working controller raises the input when that drives the output further off.
        raise NoInformation(
            "the input only follows the output, so a fit would describe the controller and not the plant: "
            "step the setpoint, or run an experiment"
        )


def _echo(run: Run) -> float:
    """How closely the input's kinks copy the output's in the same row or the one before, from −1 to 1."""
    input, output = np.sign(np.diff(run.signals[0], 2)), np.sign(np.diff(run.output, 2))
    return float(max(input @ output, input[1:] @ output[:-1], key=abs) / max(output @ output, 1.0))


class Misfit:
    """The part of the residuals that is not sensor noise, as shares of the output's movement."""

    def __init__(self, trial: Trial) -> None:
        noise = sensor.white_noise(trial.residuals)
        rows = len(trial.residual)
        self._size = math.sqrt(max(trial.cost / rows - noise**2 * (1 + 3 / math.sqrt(rows)), 0.0))
        self._noise = max(noise, *(sensor.quantisation(run.output) / 3 for run in trial.runs))
        self.share = self._size / math.sqrt(
            sum(len(run) * float(run.output.var()) for run in trial.runs) / rows
        )
        smooth = np.abs(uniform_filter1d(trial.residual, max(rows // 100, 3)))
        self.peak, worst = float(smooth.max()), int(smooth.argmax())
        self.time = float(np.concatenate([run.time for run in trial.runs])[worst])
        span = max(float(np.ptp(run.output)) for run in trial.runs)
        self._stands_out = self.peak > max(0.1 * span, 4 * sensor.spread(smooth))

    @property
    def severe(self) -> bool:
        return self._stands_out or (self.share > 0.3 and self._size > self._noise / 2)

    @property
    def plain(self) -> bool:
        return self.severe or (self.share > 0.06 and self._size > 4 * self._noise)


@dataclass(frozen=True, eq=False)
class Diagnosis:
    confidence: Confidence
    intervals: Mapping[str, Interval]
    chosen: bool  # the structure was picked from the data
    rest_assumed: bool
    curved: bool  # the model has a curve in front
    static: StaticCharacteristic | None
    directions: Directions | None
    fit: Fit
    validations: Sequence[Validation]

    @cached_property
    def warnings(self) -> tuple[Doubt, ...]:
        return (*self._information(), *self._residuals(), *self._validation())

    @property
    def good_enough(self) -> bool:
        """The response is known where a controller works, and has been watched for long enough to show it."""
        watched = sum(
            float(run.time[-1] - run.time[np.argmax(run.signals[0] != 0)])
            for run in self.confidence.trial.runs
            if run.signals[0].any()
        )
        return (
            self.confidence.response_doubt <= _TUNABLE_DOUBT
            and watched * self.confidence.crossover >= _LEAST_PHASE
            and not self._misfit.severe
            and not any(each.code in ("too_simple", "poor_validation") for each in self.warnings)
        )

    @cached_property
    def _misfit(self) -> Misfit:
        return Misfit(self.confidence.trial)

    def _information(self) -> Iterator[Doubt]:
        trial = self.confidence.trial
        model, duration = trial.dynamics(), trial.scale.duration
        low, high = sorted(map(abs, self.intervals["gain"]))
        vague = high > 1.5 * low or self.intervals["gain"][0] * self.intervals["gain"][1] <= 0
        slow = 3 * model.response_time > duration
        if (self.chosen and model.integrators) or (
            not model.integrators and ((vague and slow) or model.response_time > duration)
        ):
            yield Doubt(
                "too_short",
                "The log is too short to tell gain from lag: it shows how fast the temperature starts to move, "
                "not where it settles.",
                f"Hold one step until the temperature settles, for at least {3 * duration:.0f} s. "
                "If it never settles, fit an integrating model.",
            )
        doubt = self.confidence.response_doubt
        if doubt > _TUNABLE_DOUBT or (vague and not slow):
            size = f"by {doubt:.0%}" if _TUNABLE_DOUBT < doubt < 1 else "widely"
            yield Doubt(
                "little_excitation",
                f"The input moves too little against the noise and the model's errors: the response may be off {size}.",
                "Run larger steps both ways, or a PRBS that switches about every "
                f"{2 / self.confidence.crossover:.3g} s and also holds for {model.response_time or duration:.3g} s.",
            )
        if self.rest_assumed:
            yield Doubt(
                "assumed_rest",
                "The log shows too little of the time before the step, so the plant is taken to have been at rest.",
                "Log a steady stretch before the step, or confirm the rest with --input-before.",
            )

    def _residuals(self) -> Iterator[Doubt]:
        misfit, trial = self._misfit, self.confidence.trial
        cause = self._nonlinearity()
        if misfit.plain or (misfit.share > 0.03 and not cause):
            trial = self._view()
        if not cause and misfit.share > 0.03 and _bent(trial):
            cause = "its gain changes with the input or the temperature"
        if misfit.plain and not self.chosen and (better := _richer_fit(trial)):
            yield Doubt(
                "too_simple",
                f"The {trial.structure.name} structure is too simple for this plant: {better} fits far better.",
                "Fit again with --model auto.",
            )
        elif cause:
            yield Doubt(
                "nonlinear",
                f"The plant is nonlinear: {cause}.",
                "Run small steps about the working point; or run a staircase over the range and fit with --curve.",
            )
        if (misfit.plain and not cause and (self.chosen or not better)) or (
            misfit.severe and cause and _still_severe(trial)
        ):
            yield Doubt(
                "unlogged_disturbance",
                f"Something that is not in the log seems to move the temperature: by {misfit.peak:.3g} K "
                f"at {misfit.time:.0f} s.",
                "Repeat the run with doors, flows and ambient held still; or log them and name them with --disturbance.",
            )

    def _nonlinearity(self) -> str:
        if self.static and self.static.curve and not self.curved:
            worst = max(abs(each.absolute) for each in self.static.errors(of_line=True))
            if self._misfit.share > 0.015 and _bent(self._view()):
                return f"its steady states lie up to {worst:.3g} K off a line"
        return "heating and cooling differ" if self.directions and self.directions.differ else ""

    def _view(self) -> Trial:
        trial = self.confidence.trial
        if len(trial.residual) <= _MISFIT_ROWS:
            return trial
        return descend(Trial(view_for(trial.runs, trial.channels, _MISFIT_ROWS), trial.channels), 1e-3)

    def _validation(self) -> Iterator[Doubt]:
        for each in self.validations:
            if each.fit.rmse > 2 * self.fit.rmse and each.fit.percent < 75:
                yield Doubt(
                    "poor_validation",
                    f"The model misses {each.log.name or 'the validation run'} by {each.fit.rmse:.3g} K RMS, "
                    f"against {self.fit.rmse:.3g} K where it was fitted.",
                    "Fit both runs together, or run the experiment again at the working point.",
                )


def _bent(trial: Trial) -> bool:
    return explains(trial.cost, bends(trial))


def _still_severe(trial: Trial) -> bool:
    left = bends(trial)
    return bool(left @ left > 0.4 * trial.cost)


def _richer_fit(trial: Trial) -> str:
    """The name of a structure that leaves no plain misfit and under half the error, if there is one."""
    for name in ("sopdt", "underdamped-zero"):
        if name != trial.structure.name:
            richer = refit(trial, STRUCTURES[name])
            if richer.cost < 0.3 * trial.cost:
                return name
    return ""
