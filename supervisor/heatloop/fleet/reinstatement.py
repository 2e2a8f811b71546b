"""Gives a loop back the tuning, model and programs that it has lost, as when a blank Pi takes its name."""

from pydantic import Field

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.commands import Commands
from heatloop.fleet.errors import Conflict, Rejected, Unsafe
from heatloop.fleet.link import Fleet
from heatloop.fleet.retuning.figures import Check
from heatloop.fleet.retuning.tuner import Justification, Tuner
from heatloop.fleet.roster import Roster, parts_of
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.loop.memory import LoopSetup
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import Action, Operate, SetFollow, StoreProgram, Tune
from heatloop_edge.protocol.controllers import UnknownLawSpec
from heatloop_edge.protocol.topics import LoopId


class Reinstated(Report):
    loop: str = Field(description="site/agent/loop")
    parts: list[str] = Field(description="What it got back or, with `accept`, what was given up.")


class Reinstatement:
    def __init__(self, roster: Roster, fleet: Fleet, commands: Commands, tuner: Tuner, audit: Audit) -> None:
        self._roster, self._fleet, self._commands = roster, fleet, commands
        self._tuner, self._audit = tuner, audit

    def reinstate(
        self, site: str, agent: str, loop: str | None, user: str, reason: str = ""
    ) -> list[Reinstated]:
        """Switch off one loop, or each of an agent's that has lost something, and restore that.

        A part that fails does not hold back the others. It stays remembered, and the error names it.
        """
        done, problems = [], []
        for id, lost in self._losses(site, agent, loop).items():
            change = AuditedChange(user=user, action="reinstate", target=str(id), after=lost, reason=reason)
            try:
                self._restore(id, lost, user, reason)
            except HeatloopError as error:
                self._audit.record(change.failed("refused", error))
                problems.append(f"{id} is not fully reinstated: {error}")
            else:
                self._audit.record(change)
                # An older agent takes a simpler form of a model, which would still count as lost.
                self._roster.give_up(id)
                done.append(Reinstated(loop=str(id), parts=list(parts_of(lost))))
        self._roster.catch_up()
        if problems:
            raise Conflict(". ".join([*problems, *(f"{each.loop} is reinstated" for each in done)]))
        return done

    def accept(
        self, site: str, agent: str, loop: str | None, user: str, reason: str = ""
    ) -> list[Reinstated]:
        """Take the loops as they now are. The audit keeps what they had lost."""
        losses = self._losses(site, agent, loop)
        for id, lost in losses.items():
            self._audit.record(
                AuditedChange(user=user, action="accept-setup", target=str(id), before=lost, reason=reason)
            )
            self._roster.give_up(id)
        return [Reinstated(loop=str(id), parts=list(parts_of(lost))) for id, lost in losses.items()]

    def _losses(self, site: str, agent: str, loop: str | None) -> dict[LoopId, LoopSetup]:
        name = self._fleet.loop(LoopId(site, agent, loop)).id if loop else f"{site}/{agent}"
        self._fleet.agent(site, agent)  # This raises for an agent that is unknown.
        self._roster.catch_up()
        losses = {
            id: lost
            for id, lost in sorted(self._roster.losses().items())
            if id[:2] == (site, agent) and loop in (None, id.loop)
        }
        if not losses:
            raise Conflict(f"{name} has lost nothing")
        return losses

    def _restore(self, id: LoopId, lost: LoopSetup, user: str, reason: str) -> None:
        reason = f"reinstated: {reason}" if reason else "reinstated"
        # A blank agent may have started by its file, and a new tuning must not meet a running heater.
        if self._fleet.loop(id).state.mode != "off":
            self._commands.send(id, Operate(mode="off"), user, reason)
        problems = []
        actions: list[Action] = [StoreProgram(name=name, program=it) for name, it in lost.programs.items()]
        actions += [SetFollow(follow=lost.follow)] if lost.follow else []
        try:
            self._retune(id, lost, user, reason)
        except (InputError, Rejected, Unsafe) as error:
            problems.append(str(error))
        for action in actions:
            try:
                self._commands.send(id, action, user, reason)
            except (InputError, Rejected) as error:
                problems.append(str(error))
        if problems:
            raise Conflict("; ".join(problems))

    def _retune(self, id: LoopId, lost: LoopSetup, user: str, reason: str) -> None:
        if lost.controller is None and lost.model is None:
            return
        if isinstance(lost.controller, UnknownLawSpec):
            raise InputError(f"its controller needs the plug-in for {lost.controller.missing_kind!r} here")
        state, version = self._tuner.present(id)
        controller = lost.controller or state.controller
        # Short margins were accepted when the tuning was first sent, so they are no objection now.
        is_allowed = controller is None or Check.of(lost.model or state.model, controller).allowed
        justification = Justification(
            reason=reason, override="" if is_allowed else "the loop had this tuning", based_on=version.number
        )
        tune = Tune(controller=lost.controller, model=lost.model)
        self._tuner.push(id, tune, user, justification, "rollback", trusts_present_model=False)
