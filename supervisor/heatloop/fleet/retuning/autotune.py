"""Autotune: an experiment on the edge, a fit to its stored samples, a design, the guard and the push."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from heatloop.design import METHODS, TuneOptions
from heatloop.fleet.commands import Commands, new_command_id
from heatloop.fleet.errors import Conflict
from heatloop.fleet.jobs import Job, Jobs, Progress
from heatloop.fleet.link import Fleet, LiveLoop
from heatloop.fleet.retuning.designer import Designer
from heatloop.fleet.retuning.fits import Fit, Fits, ModelKind
from heatloop.fleet.retuning.preview import DesignRequest
from heatloop.fleet.retuning.proposals import Proposals
from heatloop.fleet.retuning.tuner import Grounds, Reason, Tuner
from heatloop.history import History
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import Spec
from heatloop_edge.protocol.commands import EndExperiment, StartExperiment, Tune
from heatloop_edge.protocol.experiments import Experiment, ExperimentStatus, StepSpec
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.protocol.trials import TrialSpec

_POLL = 0.1  # s
_STEP_SHARE = 0.2  # of the input's range
_REFIT_AFTER = 1.0  # s, or a tenth of the time so far if that is more
_PATIENCE = 600.0  # s for the edge to report an end that is due, and for its samples to be stored
_GAP_PATIENCE = 20.0  # s for a lost batch to be sent again


class AutotuneRequest(Spec):
    experiment: Experiment | None = Field(
        None, description="By default a step of a fifth of the input's range."
    )
    end_early: bool = Field(True, description="End the experiment once the model is sure enough.")
    model: ModelKind = "auto"
    options: TuneOptions = TuneOptions()
    then: Literal["push", "trial", "propose"] = Field("push", description="What to do with the tuning.")
    trial: TrialSpec = TrialSpec()
    reason: Reason = ""


@dataclass(frozen=True)
class Autotuner:
    fleet: Fleet
    history: History
    commands: Commands
    fits: Fits
    designer: Designer
    tuner: Tuner
    proposals: Proposals
    jobs: Jobs

    def start(self, loop: LoopId, request: AutotuneRequest, user: str) -> Job:
        if request.options.method not in METHODS:  # known now, and not only after hours of heating
            raise InputError(f"unknown method {request.options.method!r}: choose from {', '.join(METHODS)}")
        _, version = self.tuner.present(loop)
        experiment = request.experiment or usual_step(self.fleet.loop(loop))
        self.designer.prepare()

        def work(progress: Progress) -> None:
            _Run(self, loop, request, user, progress).all(experiment, version.number)

        return self.jobs.start("autotune", loop, user, work)


def usual_step(live: LiveLoop) -> StepSpec:
    """From the present input; downwards where the input or the temperature has little room above."""
    limits, sample = live.state.limits, live.sample
    if sample is None:
        raise Conflict(f"no sample has come from {live.id} yet, so its present input is unknown")
    size = _STEP_SHARE * (limits.max_input - limits.min_input)
    start = min(max(sample.input, limits.min_input), limits.max_input)
    is_hot = sample.output is not None and sample.output > limits.max_temperature - 15
    goes_down = start + size > limits.max_input or (is_hot and start - size >= limits.min_input)
    return StepSpec(end=start - size if goes_down else start + size)


class _Run:
    def __init__(
        self, parts: Autotuner, loop: LoopId, request: AutotuneRequest, user: str, progress: Progress
    ) -> None:
        self._parts, self._loop, self._request, self._user = parts, loop, request, user
        self._progress = progress
        self._ending = threading.Lock()  # the job and its canceller may both try
        self._experiment = new_command_id()
        self._reason = f"autotune, job {progress.job.id}" + (request.reason and f": {request.reason}")

    def all(self, experiment: Experiment, based_on: int) -> None:
        self._progress.on_cancel = self._abort
        try:
            status = self._run_experiment(experiment)
        except Exception as error:
            self._abort(str(error))
            raise
        self._progress.pause()
        if status.state == "aborted" or status.ended is None:
            raise HeatloopError(f"the experiment was cut short ({status.reason}); the old gains stay")
        self._progress.say(f"the experiment is done: {status.reason}", experiment=status)
        self._wait_until_stored(status.started, status.ended)
        self._apply(self._identify(status.started, status.ended), based_on)

    def _run_experiment(self, experiment: Experiment) -> ExperimentStatus:
        action = StartExperiment(experiment=experiment)
        state = self._parts.commands.send(self._loop, action, self._user, self._reason, id=self._experiment)
        self._progress.say(f"the {experiment.kind} experiment is running on the edge")
        began, phase = time.monotonic(), ""
        refit = began + _REFIT_AFTER
        deadline = began + experiment.max_duration / min(self._live().agent.speed, 1) + _PATIENCE
        while (status := self._status(state)).state == "running":
            if status.phase != phase:
                self._progress.say(phase := status.phase)
            if time.monotonic() > deadline:
                raise HeatloopError("the agent has not reported the experiment's end; the old gains stay")
            if self._request.end_early and time.monotonic() > refit:
                self._end_if_enough(status)
                refit = time.monotonic() + max(_REFIT_AFTER, (time.monotonic() - began) / 10)
            self._progress.pause(_POLL)
            latest = self._live().state
            if latest.run != state.run or latest.revision >= state.revision:
                state = latest
        return status

    def _live(self) -> LiveLoop:
        return self._parts.fleet.loop(self._loop)

    def _status(self, state: LoopState) -> ExperimentStatus:
        if state.experiment is None or state.experiment.id != self._experiment:
            raise HeatloopError(
                "the experiment was cut short (the agent restarted, or another began); the old gains stay"
            )
        return state.experiment

    def _end_if_enough(self, status: ExperimentStatus) -> None:
        sample = self._live().sample
        if sample is None or sample.time <= status.started:
            return
        # Early data often say nothing yet, and a lost command is sent again after the next fit.
        with suppress(HeatloopError):
            fit = self._fit(status.started, sample.time)
            # The edge's warm-up and protection also use the model, and they need its static gain.
            if fit.good_enough and "too_short" not in fit.warnings:
                self._end_experiment(enough=True, why="the model is sure enough")

    def _abort(self, why: str) -> None:
        with suppress(HeatloopError):  # it is in the audit, and the experiment has bounds of its own
            self._end_experiment(enough=False, why=why[:1000])

    def _end_experiment(self, enough: bool, why: str) -> None:
        with self._ending:
            state = self._live().state
            status = state.experiment
            if status and status.id == self._experiment and status.state == "running":
                action = EndExperiment(enough=enough)
                self._parts.commands.send(self._loop, action, self._user, why, seen=state)

    def _wait_until_stored(self, start: int, end: int) -> None:
        history, period = self._parts.history, self._live().state.period
        deadline = time.monotonic() + _PATIENCE
        while not len(history.samples(self._loop, end, end + 60 * 10**9).time):
            if time.monotonic() > deadline:
                raise HeatloopError("the experiment's samples have not reached the store; the old gains stay")
            self._progress.pause(2 * _POLL)
        # A gap that stays is an overrun on the edge, which the fit copes with.
        deadline = time.monotonic() + _GAP_PATIENCE
        while time.monotonic() < deadline and self._live().agent.spool.bytes:
            elapsed = history.samples(self._loop, start, end + 1).elapsed
            if np.diff(elapsed).max(initial=0) < 10 * period:
                return
            self._progress.pause(1.0)

    def _fit(self, start: int, end: int) -> Fit:
        return self._parts.fits.of_history(self._loop, start, end + 1, self._request.model)

    def _identify(self, start: int, end: int) -> Fit:
        self._progress.say("its samples are stored; fitting a model")
        try:
            fit = self._parts.fits.keep(self._fit(start, end))
        except InputError as error:
            raise HeatloopError(f"no model from this experiment: {error}; the old gains stay") from None
        lags = ", ".join(f"{lag:.4g}" for lag in fit.model.lags) or "none"
        self._progress.say(
            f"fit {fit.id}: gain {fit.model.gain:.4g}, lags {lags} s, delay {fit.model.delay:.3g} s",
            fit=fit.id,
            model=fit.model,
        )
        if not fit.good_enough:
            why = " ".join(fit.warnings.values()) or "its parameters are too uncertain"
            raise HeatloopError(f"the model is not good enough to tune from, so the old gains stay: {why}")
        return fit

    def _apply(self, fit: Fit, based_on: int) -> None:
        parts, request = self._parts, self._request
        design = DesignRequest(options=request.options, fit=fit.id)
        self._progress.pause()
        proposal = None
        if request.then == "push":
            preview, _ = parts.designer.preview(self._live().state, design)
        else:
            proposal = parts.proposals.propose(self._loop, design, self._user, self._reason)
            preview = proposal.preview
        new = preview.new
        self._progress.say(
            f"designed by {preview.method}; {new.check.text}",
            controller=new.controller,
            margins=new.check.margins,
        )
        self._progress.pause()
        if proposal is None:
            tune = Tune(controller=new.controller, model=preview.model)
            grounds = Grounds(based_on=based_on).model_copy(update={"reason": self._reason})
            version = parts.tuner.push(self._loop, tune, self._user, grounds, "autotune").version.number
            self._progress.say(f"the edge has applied it, as version {version}", version=version)
            return
        self._progress.say(f"proposal {proposal.id} is open", proposal=proposal.id)
        if request.then == "trial":
            if proposal.based_on != based_on:
                raise Conflict(f"the tuning changed meanwhile, so proposal {proposal.id} awaits approval")
            parts.proposals.approve(proposal.id, request.trial, self._user)
            self._progress.say(f"it is on trial: confirm it within {request.trial.confirm_within:g} s")
