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
_LEAST_MISFIT = 0.015  # of the output's spread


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
        time = np.concatenate([run.time for run in trial.runs])
        # The input from before the log is only sketched, so what it leaves is nobody's fault.
        judged = time >= (1.2 * trial.channels[0].shape[-1] if trial.runs[0].earlier else 0.0)
        residual = trial.residual * judged
        noise, rows = sensor.white_noise([residual]), len(residual)
        excess = float(residual @ residual) / rows - noise**2 * (1 + 3 / math.sqrt(rows))
        self._size = math.sqrt(max(excess, 0.0))
        self._noise = max(noise, *(sensor.quantisation(run.output) / 3 for run in trial.runs))
        self.share = self._size / math.sqrt(trial.spread / rows)
        smooth = np.abs(uniform_filter1d(residual, max(rows // 100, 3)))
        self.peak, worst = float(smooth.max()), int(smooth.argmax())
        self.time = float(time[worst])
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
        watched = sum(float(run.time[-1]) - run.lead_in for run in self.confidence.trial.runs)
        return bool(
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
                "The log is too short to tell gain from lag: it shows how fast the temperature "
                "starts to move, not where it settles.",
                f"Hold one step until the temperature settles, for at least {_roughly(3 * duration)} s. "
                "If it never settles, fit an integrating model.",
            )
        doubt = self.confidence.response_doubt
        if doubt > _TUNABLE_DOUBT or (vague and not slow):
            size = f"by {doubt:.0%}" if _TUNABLE_DOUBT < doubt < 1 else "widely"
            yield Doubt(
                "little_excitation",
                "The input moves too little against the noise and the model's errors: "
                f"the response may be off {size}.",
                "Run larger steps both ways, or a PRBS that switches about every "
                f"{_roughly(2 / self.confidence.crossover)} s "
                f"and also holds for {_roughly(min(3 * model.response_time or duration, duration))} s.",
            )
        if self.rest_assumed:
            yield Doubt(
                "assumed_rest",
                "The log shows too little before the step, so the plant is taken to have been at rest.",
                "Log a steady stretch before the step, or confirm the rest with --input-before.",
            )

    def _residuals(self) -> Iterator[Doubt]:
        misfit = self._misfit
        if misfit.share < _LEAST_MISFIT and not misfit.severe:
            return
        trial = self._view()
        left = bends(trial)
        unbent = float(left @ left)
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
                "Run small steps about the working point, or run a staircase and fit with --curve.",
            )
        # After a single step, a bend and a disturbance look alike.
        explained = (
            cause and sum(np.count_nonzero(np.diff(run.signals[0])) for run in self.confidence.trial.runs) > 1
        )
        if (misfit.severe and unbent > 0.1 * trial.cost) if explained else misfit.plain:
            yield Doubt(
                "unlogged_disturbance",
                f"A disturbance that is not in the log seems to move the temperature: by {misfit.peak:.3g} K "
                f"at {misfit.time:.0f} s.",
                "Repeat the run with doors and flows held still, or log them and give --disturbance.",
            )

    def _nonlinearity(self, bent: bool) -> str:
        if bent and self.static and self.static.curve and not self.curved:
            worst = max(abs(each.absolute) for each in self.static.errors(of_line=True))
            return f"its steady states lie up to {worst:.3g} K off a line"
        if self.directions and self.directions.differ:
            return "heating and cooling differ"
        if bent and self._misfit.share > 2 * _LEAST_MISFIT:
            return "its gain changes with the input or the temperature"
        return ""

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


def _roughly(seconds: float) -> str:
    return f"{float(f'{seconds:.2g}'):.10g}"


def _richer_fit(trial: Trial, cost: float) -> str:
    """The name of a structure that gets below this cost, if there is one."""
    for name in ("sopdt", "underdamped-zero"):
        if name != trial.structure.name:
            richer = refit(trial, STRUCTURES[name])
            if richer.cost < cost:
                return name
    return ""
