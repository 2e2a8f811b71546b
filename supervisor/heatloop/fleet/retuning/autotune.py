"""Autotune: an experiment on the edge, a fit to its stored samples, a design, the guard and the push.

The heat-up test needs no supervisor while it runs, so its job waits out any outage and outlives a restart.
Any other experiment is ended by the supervisor, so it is aborted when the supervisor stops.
On a machine the experiment is the machine's, and each later stage is done for all its zones before the next.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from heatloop.design import METHODS
from heatloop.fleet.commands import Commands, new_command_id
from heatloop.fleet.errors import Busy, Conflict, Unsafe
from heatloop.fleet.jobs import Cancelled, Job, Jobs, Progress, Suspended
from heatloop.fleet.link import AgentOffline, Fleet, NoReply
from heatloop.fleet.retuning.autotune_request import AutotuneRequest, choose_experiment
from heatloop.fleet.retuning.designer import Designer
from heatloop.fleet.retuning.fits import Fits, StoredFit
from heatloop.fleet.retuning.machines import describe_coupling
from heatloop.fleet.retuning.preview import DesignRequest, Preview
from heatloop.fleet.retuning.proposals import Proposals
from heatloop.fleet.retuning.remote_experiment import RemoteExperiment
from heatloop.fleet.retuning.tuner import Justification, Tuner
from heatloop.fleet.retuning.warm_start import look_back, warm_start
from heatloop.history import History, StoreUnavailable
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import EndExperiment, StartExperiment, Tune
from heatloop_edge.protocol.experiments import Experiment, ExperimentStatus, HeatUpSpec
from heatloop_edge.protocol.machines import MachineStatus
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import THERMAL, LoopState
from heatloop_edge.protocol.topics import LoopId

SHARE = 0.01  # `abort_abandoned` may take this share of one core.

# The model is fitted again after this many seconds, or after a tenth of the time so far if that is more.
_REFIT_AFTER = 1.0
# The edge gets this many seconds to report an end that is due, and to have its samples stored.
_PATIENCE = 600.0
_RETRY_AFTER = 2.0  # A step that failed for a passing reason is tried again after this many seconds.
_Result = TypeVar("_Result")


class ZonePlan(Report):
    based_on: int
    offset: float  # The zone's target is this many K above the machine's.


class Plan(Report):
    """All that a job needs to go on, also in a later run of the supervisor."""

    request: AutotuneRequest
    experiment: Experiment
    command: str  # This is the id of the command that starts the experiment, and so the experiment's own.
    based_on: int
    # These are the agent's run and the loop's revision when the experiment began.
    started: tuple[str, int] | None = None
    zones: dict[str, ZonePlan] = {}  # It is empty unless the loop is a machine.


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
        # This is checked now, so that it does not fail only after hours of heating.
        if request.options.method not in METHODS:
            raise InputError(f"unknown method {request.options.method!r}: choose from {', '.join(METHODS)}")
        _, version = self.tuner.present(loop)
        live = self.fleet.loop(loop)
        experiment, machine = choose_experiment(request, live), live.state.machine
        plan = Plan(
            request=request,
            experiment=experiment,
            command=new_command_id(),
            based_on=version.number,
            zones=self._plan_zones(loop, machine) if machine else {},
        )
        self.designer.prepare()
        kept = _stored(plan) if isinstance(experiment, HeatUpSpec) else None
        return self.jobs.start(
            "autotune", loop, user, lambda progress: _AutotuneRun(self, plan, progress).all(), kept
        )

    def _plan_zones(self, loop: LoopId, machine: MachineStatus) -> dict[str, ZonePlan]:
        return {
            zone: ZonePlan(
                based_on=self.tuner.present(loop._replace(loop=zone))[1].number,
                offset=machine.offsets.get(zone, 0.0),
            )
            for zone in machine.zones
        }

    def resume(self, progress: Progress) -> None:
        """Go on with a job that an earlier run of the supervisor began."""
        progress.say("the supervisor has restarted, and takes the job up again")
        _AutotuneRun(self, Plan.model_validate(progress.job.plan), progress).all(is_resumed=True)

    def abort_abandoned(self) -> Iterator[None]:
        """Abort each heat-up test whose job ended while its agent could not be told."""
        for live in self.fleet.loops():
            status = live.state.experiment
            if not (live.online and status and status.state == "running"):
                continue
            for job in self.jobs.page(live.id, limit=10):
                if job.state != "running" and job.plan and job.plan["command"] == status.id:
                    # A failure is in the audit, and the next round tries again.
                    with suppress(HeatloopError):
                        self.commands.send(
                            live.id, EndExperiment(), job.author, job.error[:1000], seen=live.state
                        )
            yield


def _stored(plan: Plan) -> dict[str, object]:
    # Unset fields are left out, because a design treats options that were given differently from defaults.
    return plan.model_dump(mode="json") | {
        "request": plan.request.model_dump(mode="json", exclude_unset=True)
    }


class _TunedLoop(NamedTuple):
    """A loop that the job tunes. What is found of a zone stands under its name in the result's `zones`."""

    id: LoopId
    based_on: int
    target: float | None
    progress: Progress
    is_zone: bool = False

    @property
    def found(self) -> dict[str, Any]:
        result = self.progress.job.result
        return dict(result.get("zones", {}).get(self.id.loop, {})) if self.is_zone else result

    def named(self, text: str) -> str:
        return f"{self.id.loop}: {text}" if self.is_zone else text

    def say(self, text: str, **found: Any) -> None:
        if self.is_zone:
            found = {"zones": self.progress.job.result.get("zones", {}) | {self.id.loop: self.found | found}}
        self.progress.say(self.named(text), **found)


class _AutotuneRun:
    """Each stage leaves its result in the job, and a resumed job skips the stages that have one."""

    def __init__(self, parts: Autotuner, plan: Plan, progress: Progress) -> None:
        job = progress.job
        self._parts, self._plan, self._request, self._progress = parts, plan, plan.request, progress
        self._loop, self._user = LoopId.parse(job.loop), job.author
        self._reason = f"autotune, job {job.id}" + (plan.request.reason and f": {plan.request.reason}")
        self._target = plan.experiment.target if isinstance(plan.experiment, HeatUpSpec) else None
        self._remote = RemoteExperiment(parts.fleet, parts.history, parts.commands, progress, plan.command)
        self._tuned = [
            _TunedLoop(
                self._loop._replace(loop=name), zone.based_on, self._target + zone.offset, progress, True
            )
            for name, zone in plan.zones.items()
            if self._target is not None
        ] or [_TunedLoop(self._loop, plan.based_on, self._target, progress)]
        self._began = time.monotonic()
        self._refit_at = self._began + _REFIT_AFTER

    def all(self, is_resumed: bool = False) -> None:
        found = self._progress.job.result
        self._progress.on_cancel = self._abort
        if "experiment" in found:
            status = ExperimentStatus.model_validate(found["experiment"])
        else:
            status = self._run_experiment(is_resumed)
        fits = self._identify(status)
        if self._request.then == "push":
            previews = list(map(self._design, self._tuned, fits))
            for loop, fit, preview in zip(self._tuned, fits, previews, strict=True):
                self._push(loop, fit, preview)
        else:
            for loop, fit in zip(self._tuned, fits, strict=True):
                self._propose(loop, fit)
        self._tell_how_it_is_left()

    def _run_experiment(self, is_resumed: bool) -> ExperimentStatus:
        try:
            if not is_resumed:
                self._start_experiment()
            status = self._remote.follow(self._is_outdated, self._end_if_enough)
        except Suspended:
            raise
        except Exception as error:
            is_aborted = self._abort(str(error))
            if not isinstance(error, HeatloopError):
                raise
            if is_aborted or not self._plan.started:
                raise
            kind = Cancelled if isinstance(error, Cancelled) else HeatloopError
            sequel = (
                "it is aborted when the agent is back" if self._target is not None else "look at the loop"
            )
            raise kind(
                f"{error}; the agent did not confirm, so the test may still be heating: {sequel}"
            ) from None
        self._progress.pause()
        if status.state == "aborted" or status.ended is None:
            raise HeatloopError(f"the experiment was cut short ({status.reason}); the old gains stay")
        self._progress.say(f"the experiment is done: {status.reason}", experiment=status)
        return status

    def _start_experiment(self) -> None:
        parts, plan = self._parts, self._plan
        action = StartExperiment(experiment=plan.experiment)
        state = parts.commands.send(self._loop, action, self._user, self._reason, id=plan.command)
        self._plan = plan.model_copy(update={"started": (state.run, state.revision)})
        if self._target is not None:
            self._progress.update(plan=_stored(self._plan))
            self._progress.say(f"the heat-up test to {self._target:g} °C is running on the edge")
            if machine := state.zone_of:
                self._progress.say(
                    f"hint: alone, a zone learns nothing of its neighbours, but `heatloop autotune "
                    f"{self._loop._replace(loop=machine)}` learns how all its zones heat each other"
                )
            return
        speed = min(parts.fleet.loop(self._loop).agent.speed, 1)
        self._remote.deadline = self._began + plan.experiment.max_duration / speed + _PATIENCE
        self._progress.say(f"the {plan.experiment.kind} experiment is running on the edge")
        upgrade = "" if THERMAL in state.features else "with a newer agent, "
        self._progress.say(
            f"hint: {upgrade}`heatloop autotune {self._loop} --target T` learns the heater in one heat-up "
            "to its working temperature, which suits most heaters better"
        )

    def _is_outdated(self, state: LoopState) -> bool:
        started = self._plan.started
        return started is not None and state.run == started[0] and state.revision < started[1]

    def _end_if_enough(self, status: ExperimentStatus) -> None:
        """The heat-up test is as short as it can be, so only other experiments are ended early."""
        if self._target is not None or not self._request.end_early or time.monotonic() < self._refit_at:
            return
        # Early data often say nothing yet, and a lost command is sent again after the next fit.
        with suppress(HeatloopError):
            sample = self._parts.fleet.loop(self._loop).sample
            if sample and sample.time > status.started:
                fit = self._fit(status.started, sample.time)
                # The edge's warm-up and protection also use the model, and they need its static gain.
                if fit.good_enough and "too_short" not in fit.warnings:
                    self._remote.end(enough=True, why="the model is sure enough")
        now = time.monotonic()
        self._refit_at = now + max(_REFIT_AFTER, (now - self._began) / 10)

    def _abort(self, why: str) -> bool:
        """Abort the experiment.

        Return False if it may still be running, within the bounds that it has itself.
        """
        with suppress(HeatloopError):  # A failure is in the audit.
            self._remote.end(enough=False, why=why)
            return True
        return False

    def _fit(self, start: int, end: int) -> StoredFit:
        model = self._request.model
        if self._target is not None and model == "auto":
            model = "thermal"
        return self._parts.fits.of_history(self._loop, start, end + 1, model, at=self._target)

    def _identify(self, status: ExperimentStatus) -> list[StoredFit]:
        """Return a fit for each loop. Raise an error unless all are good enough to tune from."""
        start, end = status.started, status.ended
        assert end is not None
        if self._target is None:
            self._remote.deadline = time.monotonic() + _PATIENCE
        if unfitted := [loop for loop in self._tuned if "fit" not in loop.found]:
            for loop in self._tuned:
                self._remote.await_samples(loop.id, start, end)
            each = " to each zone" if self._plan.zones else ""
            self._progress.say(f"its samples are stored; fitting a model{each}")
        for loop in unfitted:
            self._keep_fit(loop, start, end)
        fits = [self._parts.fits.get(loop.found["fit"]) for loop in self._tuned]
        doubts = [
            loop.named(" ".join(fit.warnings.values()) or "its parameters are too uncertain")
            for loop, fit in zip(self._tuned, fits, strict=True)
            if not fit.good_enough
        ]
        if doubts:
            why = " ".join(doubts)
            raise HeatloopError(f"the model is not good enough to tune from, so the old gains stay: {why}")
        return fits

    def _keep_fit(self, loop: _TunedLoop, start: int, end: int) -> None:
        try:
            fit = self._parts.fits.keep(self._persist(lambda: self._with_start_judged(loop, start, end)))
        except InputError as error:
            why = loop.named(str(error))
            raise HeatloopError(f"no model from this experiment: {why}; the old gains stay") from None
        if loop.is_zone:
            coupling = describe_coupling(fit.model)
            loop.say(coupling, coupling=coupling)
        loop.say(f"fit {fit.id}: {_describe(fit.model)}", fit=fit.id, model=fit.model)
        # The heat-up test is meant to be too short for a static gain, which its tuning does not need.
        expected = () if self._target is None else ("too_short",)
        warnings = {code: text for code, text in fit.warnings.items() if code not in expected}
        for text in warnings.values() if fit.good_enough else ():
            loop.say(f"warning: {text}", warnings=warnings)

    def _with_start_judged(self, loop: _TunedLoop, start: int, end: int) -> StoredFit:
        """Fit the experiment, and warn if the history before it shows that the plant was not at rest."""
        if loop.is_zone:
            fit = self._parts.fits.of_zone(
                loop.id, [each.id for each in self._tuned], start, end + 1, loop.target
            )
        else:
            fit = self._fit(start, end)
        live = self._parts.fleet.loop(loop.id)
        period = live.state.period
        before = round(look_back(fit.model, period) / live.agent.speed * 1e9)
        series = self._parts.history.samples(loop.id, start - before, end + 1)
        if doubt := warm_start(series, start, fit.model, period):
            return fit.model_copy(
                update={"warnings": {doubt.code: f"{doubt.text} {doubt.cure}"} | fit.warnings}
            )
        return fit

    def _design(self, loop: _TunedLoop, fit: StoredFit) -> Preview:
        parts, design = self._parts, DesignRequest(options=self._request.options, fit=fit.id)
        preview = self._persist(lambda: parts.designer.preview(parts.fleet.loop(loop.id).state, design)[0])
        _tell_design(loop, preview)
        # The push would refuse it too, but only after the zones before it had changed.
        if loop.is_zone and not preview.new.check.allowed:
            raise Unsafe(f"{loop.named(preview.new.check.text)}; the old gains stay in every zone")
        return preview

    def _push(self, loop: _TunedLoop, fit: StoredFit, preview: Preview) -> None:
        parts, tune = self._parts, Tune(controller=preview.new.controller, model=preview.model)
        justification = Justification(based_on=loop.based_on).model_copy(update={"reason": self._reason})

        def push() -> int:
            # An earlier try may have been applied, though its reply never came.
            _, version = parts.tuner.present(loop.id)
            if (version.source, version.reason) == ("autotune", self._reason):
                return version.number
            pushed = parts.tuner.push(loop.id, tune, self._user, justification, "autotune", is_own_model=True)
            return pushed.version.number

        try:
            version = self._persist(push)
        except Conflict as error:
            text = f"the new tuning was not pushed, and fit {fit.id} is kept: {error}"
            if left := [each.id.loop for each in self._tuned if each.is_zone and "version" not in each.found]:
                text += f". These zones keep their old gains: {', '.join(left)}"
            raise Conflict(loop.named(text)) from None
        loop.say(f"the edge has applied it, as version {version}", version=version)

    def _propose(self, loop: _TunedLoop, fit: StoredFit) -> None:
        proposals, request = self._parts.proposals, self._request
        if (id := loop.found.get("proposal")) is None:
            design = DesignRequest(options=request.options, fit=fit.id)
            proposal = self._persist(lambda: proposals.propose(loop.id, design, self._user, self._reason))
            _tell_design(loop, proposal.preview)
            loop.say(f"proposal {(id := proposal.id)} is open", proposal=id)
        if request.then != "trial":
            return

        def approve() -> None:
            self._parts.tuner.present(loop.id)
            proposal = proposals.get(id)
            if proposal.based_on != loop.based_on:
                raise Conflict(loop.named(f"the tuning changed meanwhile, so proposal {id} awaits approval"))
            # An earlier try may have been applied, though its reply never came.
            if proposal.state not in ("trial", "confirmed"):
                proposals.approve(id, request.trial, self._user)

        self._persist(approve)
        loop.say(f"it is on trial: confirm it within {request.trial.confirm_within:g} s")

    def _persist(self, attempt: Callable[[], _Result]) -> _Result:
        """Repeat `attempt` after any failure that may pass by itself, for as long as the job may wait."""
        while True:
            self._progress.pause()
            self._remote.reach()
            try:
                return attempt()
            except (AgentOffline, NoReply, StoreUnavailable, Busy):
                if time.monotonic() > self._remote.deadline:
                    raise
            self._progress.pause(_RETRY_AFTER)

    def _tell_how_it_is_left(self) -> None:
        if self._target is None or self._request.then == "propose":
            return
        state = self._parts.fleet.loop(self._loop).state
        it = "the machine" if state.machine else "the loop"
        if state.mode == "auto" and state.setpoint is not None:
            self._progress.say(f"{it} goes on in auto at {state.setpoint:g} °C, under the new tuning")
            return
        mode = "off" if state.mode == "off" else f"in {state.mode}"
        trial = ", and a trial is judged only in auto" if self._request.then == "trial" else ""
        command = f"heatloop set {self._loop} --mode auto --setpoint {self._target:g}"
        self._progress.say(f"{it} is {mode}{trial}: start it with `{command}`")


def _tell_design(loop: _TunedLoop, preview: Preview) -> None:
    new = preview.new
    loop.say(
        f"designed by {preview.method}; {new.check.text}",
        controller=new.controller,
        margins=new.check.margins,
    )


def _describe(model: PlantModel) -> str:
    if model.thermal:
        # One heat-up cannot tell loss from soak, so the holding output would be no figure to check.
        return (
            f"a thermal model for {model.thermal.temperature:g} °C, "
            f"whose reading runs on for about {model.thermal.reaction_time:.0f} s after a cut"
        )
    lags = ", ".join(f"{lag:.4g}" for lag in model.lags) or "none"
    return f"gain {model.gain:.4g}, lags {lags} s, delay {model.delay:.3g} s"
