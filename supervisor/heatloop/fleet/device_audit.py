"""Puts the commands that were given at a device, with `heatloop-edge local`, into the audit."""

from datetime import UTC, datetime

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop_edge.protocol.commands import LOCAL_ID, REFUSED
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId

# The audit names a command by its action, where that differs from the kind of its event.
_ACTIONS = {"reset": "reset-trip", "accept": "accept-plant", "program": "steer-program"}


class DeviceAudit:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database, self._audit = database, audit

    def note(self, loop: LoopId, event: Event) -> None:
        """Record the command behind this event once, if it was a local one."""
        if not (event.command and event.command.startswith(LOCAL_ID)):
            return
        change = _change(str(loop), event)
        known = "SELECT 1 FROM audit WHERE target = ? AND command = ? AND action = ?"
        if not self._database.query(known, change.target, change.command, change.action):
            self._audit.record(change)


def _change(target: str, event: Event) -> AuditedChange:
    # The entry bears the time at which it is written, which may be long after the command.
    given = datetime.fromtimestamp(event.time // 10**9, UTC)
    change = AuditedChange(
        user=event.author or "local",
        action=_ACTIONS.get(event.kind, event.kind),
        target=target,
        reason=f"given at the device, {given:%Y-%m-%d %H:%M:%S} UTC",
        command=event.command,
    )
    if event.kind == REFUSED:
        action, _, why = event.text.partition(": ")
        return change.model_copy(update={"action": action}).failed("rejected", why)
    if event.kind == "program" and event.text.endswith(" started"):
        change = change.model_copy(update={"action": "start-program"})
    return change.model_copy(update={"after": event.text})
