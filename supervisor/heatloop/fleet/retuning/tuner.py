"""The one way by which a controller or a model reaches a loop: past the guard."""

from typing import Annotated

from pydantic import Field, StringConstraints

from heatloop.design.thermal import with_one_main_lag
from heatloop.fleet.audit import Audit
from heatloop.fleet.commands import Commands, describe, new_command_id
from heatloop.fleet.errors import Conflict, Unsafe
from heatloop.fleet.link import Fleet, NoReply
from heatloop.fleet.retuning.designer import for_loop, require_period
from heatloop.fleet.retuning.figures import ADVICE, Check
from heatloop.fleet.retuning.machines import require_heater
from heatloop.fleet.retuning.review import ModelReview
from heatloop.fleet.retuning.versions import ModelStanding, Setup, Source, Version, VersionOrigin, Versions
from heatloop.fleet.state_dispatcher import StateDispatcher
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import Report, Spec
from heatloop_edge.protocol.commands import EndTrial, Tune
from heatloop_edge.protocol.controllers import UnknownLawSpec
from heatloop_edge.protocol.state import THERMAL, LoopState
from heatloop_edge.protocol.topics import LoopId

Reason = Annotated[str, StringConstraints(strip_whitespace=True, max_length=900)]
VersionNumber = Annotated[int, Field(ge=1, lt=2**31)]


class Justification(Spec):
    """Why a tuning is to change, and from what."""

    reason: Reason = ""
    override: Reason = Field(
        "", description="Why short margins, or a model that is questioned, are acceptable."
    )
    based_on: VersionNumber | None = Field(
        None, description="The version that you saw. Needed when another user made the present one."
    )


class Pushed(Report):
    state: LoopState
    version: Version
    check: Check | None = Field(description="Null when there was nothing to judge.")


class Tuner:
    def __init__(
        self,
        fleet: Fleet,
        commands: Commands,
        audit: Audit,
        versions: Versions,
        dispatcher: StateDispatcher,
        review: ModelReview,
    ) -> None:
        self._review = review
        self._fleet = fleet
        self._commands = commands
        self._audit = audit
        self._versions = versions
        self._dispatcher = dispatcher

    def present(self, loop: LoopId) -> tuple[LoopState, Version]:
        state = self._fleet.loop(loop).state
        self._dispatcher.catch_up(loop, state)
        return state, self._versions.latest(loop)

    def push(
        self,
        loop: LoopId,
        tune: Tune,
        user: str,
        justification: Justification,
        source: Source = "push",
        command: str | None = None,
        *,
        is_own_model: bool = False,
        trusts_present_model: bool = True,
    ) -> Pushed:
        """Send a tuning. A new model is set against the loop's history, unless it was fitted to that.

        Raise Unsafe if the guard refuses, and Conflict if someone else has changed the tuning.
        """
        require_heater(self._fleet.loop(loop).state)
        state, version = self.present(loop)
        override = justification.override and f"override: {justification.override}"
        reason = "; ".join(each for each in (justification.reason, override) if each)
        try:
            _require_awareness(loop, version, user, justification.based_on)
            if tune.model and source != "rollback":
                tune = tune.model_copy(update={"model": for_loop(state, tune.model)})
            elif tune.model and THERMAL not in state.features:
                tune = tune.model_copy(update={"model": with_one_main_lag(tune.model)})
            setup, check = _judge(state, tune, justification, source, trusts_present_model)
            standing: ModelStanding | None = "own" if is_own_model else None
            is_foreign = not is_own_model and source != "rollback"
            if tune.model and is_foreign and (question := self._review.question(loop, tune.model)):
                check, standing = _answered(check, question, justification.override), "questioned"
        except HeatloopError as error:
            self._audit.record(describe(loop, state, tune, user, reason).failed("refused", error))
            raise
        # An operator may have moved the setpoint while the guard worked, which is no reason to fail.
        fresh = self._fleet.loop(loop).state
        if Setup.of(fresh) == Setup.of(state) == Setup.of(version):
            state = fresh
        command = command or new_command_id()
        origin = VersionOrigin(
            source=source, author=user, reason=reason, check=check, command=command, model_standing=standing
        )
        self._versions.expect(loop, setup, origin)
        try:
            after = self._commands.send(
                loop, tune, user, reason, seen=state, id=command, detail=check.text if check else ""
            )
        except HeatloopError as error:
            if not isinstance(error, NoReply):
                self._versions.stop_expecting(command)
            raise
        self._dispatcher.catch_up(loop, after)
        # A push that changes nothing makes no version, so none is expected any more.
        self._versions.stop_expecting(command)
        return Pushed(state=after, version=self._versions.latest(loop), check=check)

    def roll_back(self, loop: LoopId, number: int | None, user: str, justification: Justification) -> Pushed:
        """Push a version's controller and model, by default the last good one's.

        The present model must allow the old gains too, and stays if that version had none. Neither holds for
        a model that the loop's history contradicts.
        """
        require_heater(self._fleet.loop(loop).state)
        state, _ = self.present(loop)
        old = self._versions.get(loop, number) if number else self._versions.last_good(loop)
        if old.controller is None:
            raise InputError(f"version {old.number} of {loop} has no controller")
        if isinstance(old.controller, UnknownLawSpec):
            kind = old.controller.missing_kind
            raise InputError(f"version {old.number} of {loop} needs the plug-in for the law {kind!r} here")
        reason = f"back to version {old.number}" + (
            f": {justification.reason}" if justification.reason else ""
        )
        model, is_trusted = state.model, True
        # The history is asked only where its answer matters, since that takes seconds.
        if model and model != old.model and not (old.model and Check.of(model, old.controller).allowed):
            is_trusted = not self._review.is_discredited(loop, model, old)
        if not is_trusted:
            reason += "; the loop's history contradicts the model that it had"
        tune = Tune(controller=old.controller, model=old.model, forget_model=not (old.model or is_trusted))
        justification = justification.model_copy(update={"reason": reason})
        return self.push(loop, tune, user, justification, "rollback", trusts_present_model=is_trusted)

    def end_trial(
        self, loop: LoopId, keep: bool, user: str, reason: str = "", trial: str | None = None
    ) -> LoopState:
        """Confirm or revert the running trial. With `trial`, it must be the one of that id."""
        state = self._fleet.loop(loop).state
        if trial and (state.trial is None or state.trial.id != trial):
            raise Conflict(f"that trial is no longer the one on {loop}")
        after = self._commands.send(loop, EndTrial(keep=keep), user, reason, seen=state)
        self._dispatcher.catch_up(loop, after)
        return after


def _require_awareness(loop: LoopId, present: Version, user: str, based_on: int | None) -> None:
    if based_on == present.number or (based_on is None and present.author in (None, user)):
        return
    maker = f"by {present.author}" if present.author else "from the edge"
    raise Conflict(
        f"{loop} now has version {present.number}, {maker}{present.reason and f' ({present.reason})'}: "
        f"look at it, then base your change on version {present.number}"
    )


def _answered(check: Check | None, question: str, override: str) -> Check:
    """Return the guard's verdict with the question in it. Raise Unsafe unless an override answers that."""
    if not override:
        raise Unsafe(f"{question}. {ADVICE}")
    no_gains = Check(allowed=True, checked=False, overridden=False, problems=(), margins=None)
    return (check or no_gains).with_question(question, override)


def _judge(
    state: LoopState, tune: Tune, justification: Justification, source: Source, trusts_present_model: bool
) -> tuple[Setup, Check | None]:
    """Return what the loop would have after `tune`, and the guard's verdict on it."""
    if tune.controller:
        require_period(state, tune.controller)
    if tune.forget_model and not justification.reason:
        raise InputError("give a reason for forgetting the model: later gains will go unchecked")
    setup = Setup(
        controller=tune.controller or state.controller,
        model=None if tune.forget_model else tune.model or state.model,
    )
    if setup.controller is None:
        return setup, None
    models = [setup.model]
    # Neither an old model nor the loss of one is news about the plant, so the present one still counts.
    if (
        state.model
        and trusts_present_model
        and tune.controller
        and state.model != setup.model
        and (tune.forget_model or source == "rollback")
    ):
        models.insert(0, state.model)
    checks = [Check.of(model, setup.controller, justification.override or None) for model in models]
    for check in checks:
        if not check.allowed:
            raise Unsafe(check.text)
    return setup, next((check for check in checks if check.overridden), checks[0])
