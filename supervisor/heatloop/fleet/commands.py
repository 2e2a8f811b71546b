"""Every command goes to the edge through here, so that each one is in the audit."""

import uuid
from typing import Any

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import StorageError
from heatloop.fleet.errors import Conflict, Rejected
from heatloop.fleet.features import require_features
from heatloop.fleet.link import Fleet, NoReply
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.commands import Action, EndExperiment, Operate, SteerProgram
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

# The audit shows these fields of a loop before and after each kind of command. Any other kind shows them all.
_SHOWN = {
    "operate": {"mode", "setpoint", "manual_input"},
    "reset-trip": {"mode", "trip"},
    "accept-plant": {"mode", "trip", "alarms"},
    "follow": {"follow"},
    "tune": {"controller", "model", "trial"},
    "end-trial": {"controller", "model", "trial"},
    "start-experiment": {"mode", "experiment"},
    "end-experiment": {"mode", "experiment"},
    "store-program": {"programs"},
    "start-program": {"mode", "program", "scheduled"},
    "steer-program": {"mode", "program", "scheduled"},
    "machine": {"machine"},
}


def new_command_id() -> str:
    return uuid.uuid4().hex


def describe(loop: LoopId, state: LoopState, action: Action, user: str, reason: str) -> AuditedChange:
    """Return the audit's entry for a command that has not been applied."""
    before = _shown(state, action)
    return AuditedChange(
        user=user, action=action.kind, target=str(loop), before=before, after=action, reason=reason
    )


def _shown(state: LoopState, action: Action) -> dict[str, Any]:
    return state.model_dump(mode="json", include=_SHOWN.get(action.kind))


def _only_stops(action: Action) -> bool:
    if isinstance(action, Operate):
        return action.mode == "off"
    return isinstance(action, EndExperiment) or action == SteerProgram(move="stop")


class Commands:
    def __init__(self, fleet: Fleet, audit: Audit, timeout: float = 10.0) -> None:
        self._fleet = fleet
        self._audit = audit
        self._timeout = timeout

    def send(
        self,
        loop: LoopId,
        action: Action,
        user: str,
        reason: str = "",
        *,
        seen: LoopState | None = None,
        id: str | None = None,
        detail: str = "",
    ) -> LoopState:
        """Send a command and return the loop's state after it.

        The command applies only while the loop is as `seen`, which by default is its present state. Raise
        Conflict or Rejected if the edge refuses it, and NoReply if it is not known what happened.
        """
        seen = seen or self._fleet.loop(loop).state
        id = id or new_command_id()
        change = describe(loop, seen, action, user, reason).model_copy(
            update={"command": id, "detail": detail}
        )
        try:
            self._audit.announce(change)
        except StorageError:
            # Nothing is begun without a record, but a full disk must not keep a heater on.
            if not _only_stops(action):
                raise
        try:
            require_features(seen, action)
            reply = self._fleet.send(
                loop,
                action,
                author=user,
                reason=reason,
                revision=seen.revision,
                run=seen.run,
                timeout=self._timeout,
                command_id=id,
            )
        except HeatloopError as error:
            self._audit.record_or_keep(
                change.failed("unanswered" if isinstance(error, NoReply) else "refused", error)
            )
            raise
        if reply.result == "rejected":
            self._audit.record_or_keep(change.failed("rejected", reply.reason))
            refusal = Conflict if reply.refusal in ("conflict", "wrong-run") else Rejected
            raise refusal(f"{loop} rejected the command: {reply.reason}")
        after = reply.state or self._fleet.loop(loop).state
        self._audit.record_or_keep(change.model_copy(update={"after": _shown(after, action)}))
        return after
