"""The append-only record of who changed what, or tried to."""

import json
import time
from typing import Any, Literal

from pydantic import Field
from pydantic_core import to_json

from heatloop.fleet.database import Database
from heatloop_edge.protocol.base import Report

Outcome = Literal["applied", "rejected", "refused", "unanswered"]


class AuditedChange(Report):
    user: str
    action: str
    target: str = Field(description="A loop as site/agent/loop, or user:NAME, or token:ID.")
    before: Any = None
    after: Any = Field(None, description="Unless it was applied: what was asked for.")
    reason: str = ""
    outcome: Outcome = Field("applied", description="The edge rejects; the supervisor refuses.")
    detail: str = Field("", description="Why it was not applied, or what the guard found.")
    command: str | None = Field(None, description="The id of the command, as in the loop's events.")

    def failed(self, outcome: Outcome, why: object) -> "AuditedChange":
        return self.model_copy(update={"outcome": outcome, "detail": str(why)})


class AuditEntry(AuditedChange):
    id: int
    time: float = Field(description="Seconds since 1970.")


class Audit:
    def __init__(self, database: Database) -> None:
        self._database = database

    def record(self, change: AuditedChange) -> None:
        with self._database.transaction():
            self._database.execute("DELETE FROM commands_in_flight WHERE id = ?", change.command)
            self._database.execute(
                "INSERT INTO audit"
                " (time, user, action, target, outcome, reason, detail, command, before, after)"
                " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                time.time(),
                change.user,
                change.action,
                change.target,
                change.outcome,
                change.reason,
                change.detail,
                change.command,
                to_json(change.before, inf_nan_mode="null").decode(),
                to_json(change.after, inf_nan_mode="null").decode(),
            )

    def announce(self, change: AuditedChange) -> None:
        """Note a command before it is sent, so that a crash cannot hide it."""
        self._database.execute(
            "INSERT INTO commands_in_flight VALUES (?, ?)", change.command, change.model_dump_json()
        )

    def recover(self) -> None:
        """Record the commands that were in flight when the supervisor last stopped."""
        for (text,) in self._database.query("SELECT change FROM commands_in_flight"):
            change = AuditedChange.model_validate_json(text)
            self.record(change.failed("unanswered", "the supervisor stopped before a reply came"))

    def entries(
        self,
        *,
        target: str | None = None,
        user: str | None = None,
        action: str | None = None,
        before: int | None = None,
        limit: int = 100,
    ) -> list[AuditEntry]:
        """List the matching entries, newest first. `before` is the id at which the last page ended."""
        matching = {"target": target, "user": user, "action": action}
        return [
            AuditEntry(**{**row, "before": json.loads(row["before"]), "after": json.loads(row["after"])})
            for row in self._database.newest("SELECT * FROM audit", matching, before, limit)
        ]
