"""The append-only record of who changed what, or tried to."""

import json
import logging
import sqlite3
import time
from contextlib import suppress
from typing import Any, Literal, NamedTuple

from pydantic import Field, ValidationError
from pydantic_core import to_json

from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.state.folder import UNWRITTEN_AUDIT
from heatloop.fleet.state.unwritten import UnwrittenLines
from heatloop_edge.protocol.base import Report

log = logging.getLogger(__name__)

_MOST_KEPT = 50_000  # So many entries may wait in memory for the database. Later ones are only in the log.
# A search reads so many entries at a time, since each command waits for the database meanwhile.
_SCANNED_AT_ONCE = 5000
_SEARCHED = " || char(10) || ".join(
    ("user", "action", "target", "outcome", "reason", "detail", "before", "after")
)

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


class AuditSearch(NamedTuple):
    target: str | None = None
    user: str | None = None
    action: str | None = None
    text: str = ""  # It is any part of an entry, in any case.
    since: float | None = None  # These are seconds since 1970.
    until: float | None = None


class Audit:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._kept: list[AuditEntry] = []  # The database's lock guards this list.
        self._spill = UnwrittenLines(database.path.with_name(UNWRITTEN_AUDIT))
        database.keepers.append(self._write_kept)

    def record(self, change: AuditedChange) -> None:
        """Raise StorageError if it cannot be written, so that the change is not made either."""
        self._insert(change, time.time())

    def record_or_keep(self, change: AuditedChange) -> None:
        """Record what happens whether or not it can be written now. Never call this within a transaction."""
        with self._database.file.lock:
            try:
                self._write_kept()
                self.record(change)
            except StorageError as error:
                log.error("not yet in the audit (%s): %s", error, change.model_dump_json())
                if len(self._kept) < _MOST_KEPT:
                    self._kept.append(AuditEntry(**dict(change), id=0, time=time.time()))
                    self._spill_kept()

    def _write_kept(self) -> None:
        with self._database.file.lock:
            while self._kept:
                # One at a time, since a disk that is nearly full may take a small write and no large one.
                entry = self._kept[0]
                # A crash may have come between writing an entry and taking it off the spill file.
                repeat = "SELECT 1 FROM audit WHERE target = ? AND time = ?"
                if not self._database.query(repeat, entry.target, entry.time):
                    self._insert(entry, entry.time)
                del self._kept[0]
                if not self._kept:
                    self._spill_kept()

    def _spill_kept(self) -> None:
        self._spill.write(entry.model_dump_json().encode() for entry in self._kept)

    def _insert(self, change: AuditedChange, at: float) -> None:
        with self._database.transaction():
            self._database.execute("DELETE FROM commands_in_flight WHERE id = ?", change.command)
            self._database.append(
                "audit",
                time=at,
                user=change.user,
                action=change.action,
                target=change.target,
                outcome=change.outcome,
                reason=change.reason,
                detail=change.detail,
                command=change.command,
                before=to_json(change.before, inf_nan_mode="null").decode(),
                after=to_json(change.after, inf_nan_mode="null").decode(),
            )

    def announce(self, change: AuditedChange) -> None:
        """Note a command before it is sent, so that a crash cannot hide it."""
        self._database.execute(
            "INSERT INTO commands_in_flight VALUES (?, ?)", change.command, change.model_dump_json()
        )

    def recover(self) -> None:
        """Record what the supervisor's last run could not write, and the commands that it had in flight."""
        with self._database.file.lock:
            for line in self._spill.read():
                with suppress(ValidationError):  # A power cut may have torn it.
                    self._kept.append(AuditEntry.model_validate_json(line))
            self._spill_kept()
            answered = {entry.command for entry in self._kept}
            for id, text in self._database.query("SELECT id, change FROM commands_in_flight"):
                if id not in answered:
                    change = AuditedChange.model_validate_json(text)
                    self.record_or_keep(
                        change.failed("unanswered", "the supervisor stopped before a reply came")
                    )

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
        return self.search(AuditSearch(target, user, action), before, limit)

    def search(self, search: AuditSearch, before: int | None, limit: int) -> list[AuditEntry]:
        tests = {
            "target = ?": search.target,
            "user = ?": search.user,
            "action = ?": search.action,
            "time >= ?": search.since,
            "time < ?": search.until,
            f"instr(casefold({_SEARCHED}), ?)": search.text.casefold() or None,
        }
        given = {test: value for test, value in tests.items() if value is not None}
        where = " AND ".join(["id < ? AND id >= ?", *given])
        select = f"SELECT * FROM audit WHERE {where} ORDER BY id DESC LIMIT ?"
        rows: list[sqlite3.Row] = []
        while len(rows) < limit and (end := self._end_before(before)):
            before = end - _SCANNED_AT_ONCE
            rows += self._database.query(select, end, before, *given.values(), limit - len(rows))
        return [
            AuditEntry(**{**row, "before": json.loads(row["before"]), "after": json.loads(row["after"])})
            for row in rows
        ]

    def _end_before(self, before: int | None) -> int | None:
        """Return the id that follows the newest entry below `before`, or None if there is no such entry."""
        newest = self._database.newest("SELECT id FROM audit", {}, before, 1)
        return int(newest[0][0]) + 1 if newest else None
