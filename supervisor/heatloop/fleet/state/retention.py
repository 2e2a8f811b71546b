"""How long the SQLite history and old records are kept, and deleting what is older."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.monitoring.drift_records import DriftRecord
from heatloop.fleet.runs.marks import OpenRun
from heatloop.history.sqlite import Span, SqliteHistory
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.protocol.base import Report, Spec, parse
from heatloop_edge.protocol.topics import LoopId

LEAST_DAYS = 7  # A new model is compared with this much of a loop's history, and a spool may bring as much.
Days = Annotated[float, Field(ge=LEAST_DAYS, le=36500)]

_SETTING = "upkeep.retention"
_DAY = 86400.0
_SECOND = 1_000_000_000  # ns
_EVERY = 600.0  # Old data are looked for at this interval in seconds, and whenever the retention is changed.
_ROWS_AT_ONCE = 50  # A proposal with its evidence takes about 200 kB.
_IS_MODELS_SOURCE = "json_extract(document, '$.result.model') IS NOT NULL"
# For each table, these rows are over and done with before a time.
_EXPIRED = {
    "jobs": f"state != 'running' AND NOT {_IS_MODELS_SOURCE} AND json_extract(document, '$.created') < ?",
    "proposals": "state NOT IN ('open', 'trial') AND json_extract(document, '$.changed') < ?",
    "tokens": "coalesce(revoked, expires) < ?",
    "sessions": "expires < ?",
}


class RetentionPeriods(Spec):
    days: Days | None = Field(None, description="For history and old records. Null keeps them for ever.")
    sample_days: Days | None = Field(
        None, description="A shorter time for samples alone. Trends outlast them."
    )

    @model_validator(mode="after")
    def _samples_go_first(self) -> Self:
        if self.days and self.sample_days and self.sample_days > self.days:
            raise ValueError(f"samples cannot be kept for longer than the rest, {self.days:g} days")
        return self


class RetentionStatus(Report):
    days: float | None = None
    sample_days: float | None = None
    counted_to: float = Field(
        0.0, description="Ages are counted up to this time, which moves on only while the supervisor runs."
    )

    def cutoff(self, days: float | None) -> float:
        """Return the time before which data are older than `days`, by the count and by the wall clock."""
        return max(min(self.counted_to, time.time()) - days * _DAY, 0.0) if days else 0.0


class Retention:
    """Nothing is deleted until someone sets a period.

    Ages are not taken from the wall clock alone, since one that jumps years ahead would wipe the history.
    The count starts from it when a person sets the period, and then follows the monotonic clock.
    """

    def __init__(self, database: Database, audit: Audit, history: SqliteHistory | None = None) -> None:
        self._database, self._audit, self._history = database, audit, history
        self._seen, self._seen_at = RetentionStatus(), time.monotonic()
        self._due = -math.inf

    def status(self) -> RetentionStatus:
        for (text,) in self._database.query("SELECT document FROM settings WHERE name = ?", _SETTING):
            return RetentionStatus.model_validate_json(text)
        return RetentionStatus()

    def change(self, changes: dict[str, Any], user: str, reason: str = "") -> RetentionStatus:
        """Change these periods, and leave the other as it is."""
        with self._database.transaction():
            before = self.status().model_dump(exclude={"counted_to"})
            after = parse(RetentionPeriods, before | changes)
            self._store(status := RetentionStatus(**dict(after), counted_to=time.time()))
            self._audit.record(
                AuditedChange(
                    user=user,
                    action="retention",
                    target="supervisor",
                    before=before,
                    after=after,
                    reason=reason,
                )
            )
        return status

    def round(self) -> Iterator[None]:
        """Delete what is too old, and yield after each small step."""
        status = self._count_on()
        if status is None or not (status.days or status.sample_days):
            return
        for _ in self._delete(status):
            yield
            if self.status() != status:  # Someone may have lengthened a period that was set by mistake.
                return

    def _count_on(self) -> RetentionStatus | None:
        """Move the count on, and return it, if a round is due."""
        now, status = time.monotonic(), self.status()
        if status == self._seen and (now < self._due or not status.counted_to):
            return None
        with self._database.transaction():
            if (status := self.status()) == self._seen:
                # It waits for a wall clock that is behind, and never runs after one that is ahead.
                counted_to = max(min(status.counted_to + now - self._seen_at, time.time()), status.counted_to)
                self._store(status := status.model_copy(update={"counted_to": counted_to}))
        self._seen, self._seen_at, self._due = status, now, now + _EVERY
        return status

    def _store(self, status: RetentionStatus) -> None:
        self._database.execute("REPLACE INTO settings VALUES (?, ?)", _SETTING, status.model_dump_json())

    def _delete(self, status: RetentionStatus) -> Iterator[None]:
        cutoff = status.cutoff(status.days)
        for table, expired in _EXPIRED.items():
            some = f"SELECT rowid FROM {table} WHERE {expired} LIMIT {_ROWS_AT_ONCE}"
            while self._database.query(f"DELETE FROM {table} WHERE rowid IN ({some}) RETURNING 1", cutoff):
                yield
        if self._history:
            samples = status.cutoff(status.sample_days or status.days)
            yield from self._history.delete_before(_timestamp(samples), _timestamp(cutoff), self._in_use())

    def _in_use(self) -> dict[LoopId, list[Span]]:
        """Find the history that loops still need, however old it is."""
        query, spans = self._database.query, defaultdict[str, list[Span]](list)
        # Drift is judged against the test to which the model was fitted, and a rollback may return to any.
        experiment = ", ".join(
            f"json_extract(document, '$.result.experiment.{key}')" for key in ("started", "ended")
        )
        for loop, start, end in query(f"SELECT loop, {experiment} FROM jobs WHERE {_IS_MODELS_SOURCE}"):
            spans[loop] += [(start, end + 1)] if start and end else []
        for loop, text in query("SELECT loop, document FROM drift_records"):
            record = DriftRecord.model_validate_json(text)
            heat_ups = [*record.matches, *([record.suspect.heat_up] if record.suspect else [])]
            spans[loop] += [(each.lead - each.past, each.end) for each in heat_ups]
        running = "SELECT loop, json_extract(document, '$.created') FROM jobs WHERE state = 'running'"
        windows = "SELECT loop, ? - json_extract(document, '$.window') AS since FROM policies WHERE since"
        for loop, since in (*query(running), *query(windows, min(self._seen.counted_to, time.time()))):
            spans[loop].append((_timestamp(since), END_OF_TIME))
        # The record of a run is made from its history, which may arrive weeks late.
        for (text,) in query("SELECT document FROM open_runs"):
            run = OpenRun.model_validate_json(text)
            for each in run.loops:
                spans[str(each)].append((run.started, END_OF_TIME))
        return {LoopId.parse(loop): each for loop, each in spans.items()}


def _timestamp(seconds: float) -> int:
    return round(seconds * _SECOND)
