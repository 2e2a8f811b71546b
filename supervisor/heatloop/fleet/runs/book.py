"""The sealed records and their reviews. Rows are only ever added, and each is a link of the hash chain."""

import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from pydantic import ValidationError

from heatloop.fleet import chain
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound
from heatloop.fleet.runs.record import (
    ListedReview,
    ListedRun,
    RunRecord,
    RunResult,
    RunReview,
    RunVerdict,
    SealedRun,
    SignOff,
)
from heatloop.fleet.runs.trace import RunTrace
from heatloop_edge.errors import InputError

_ALTERED = "has been altered since it was sealed: run `heatloop verify`"


class RunSearch(NamedTuple):
    """The lot and the loop are parts of a name, or patterns with * and ?. Times are seconds since 1970."""

    lot: str = ""
    loop: str = ""
    recipe: str = ""
    verdict: RunVerdict | None = None
    since: float | None = None
    until: float | None = None
    is_signed: bool | None = None


class RunBook:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database, self._audit = database, audit

    def id_of(self, name: str) -> int | None:
        rows = self._database.query("SELECT id FROM runs WHERE name = ?", name)
        return int(rows[0]["id"]) if rows else None

    def add(self, name: str, record: RunRecord, trace: RunTrace) -> int:
        columns = record.model_dump(include={"loop", "started", "lot", "recipe", "verdict"})
        return self._database.append(
            "runs", name=name, **columns, document=record.model_dump_json(), trace=trace.packed()
        )

    def find(self, search: RunSearch, offset: int = 0, limit: int = 100) -> tuple[int, list[ListedRun]]:
        """Return how many match, and a page of them. The very lot comes first, and then the newest."""
        tests = {
            "lower(lot) GLOB lower(?)": search.lot and _glob(search.lot),
            "lower(loop) GLOB lower(?)": search.loop and _glob(search.loop),
            "recipe = ?": search.recipe,
            "verdict = ?": search.verdict,
            "started >= ?": search.since,
            "started < ?": search.until,
            "(id IN (SELECT run FROM run_reviews)) = ?": search.is_signed,
        }
        given = {test: value for test, value in tests.items() if value not in (None, "")}
        matching, query = f"FROM runs WHERE {' AND '.join(given) or 1}", self._database.query
        order = "ORDER BY lower(lot) = lower(?) AND lot != '' DESC, started DESC LIMIT ? OFFSET ?"
        ids = query(f"SELECT id {matching} {order}", *given.values(), search.lot, limit, offset)
        return query(f"SELECT count(*) {matching}", *given.values())[0][0], [
            self._listed(id) for (id,) in ids
        ]

    def get(self, id: int) -> SealedRun:
        with _readable(id):
            record = RunRecord.model_validate_json(self._row(id, "document")["document"])
        seal = chain.seal_of(self._database.query, "runs", id)
        return SealedRun(**dict(record), id=id, reviews=self._reviews(id), seal=seal)

    def trace(self, id: int) -> RunTrace:
        with _readable(id):
            return RunTrace.unpacked(self._row(id, "trace")["trace"])

    def sign(self, id: int, sign_off: SignOff, user: str) -> SealedRun:
        with self._database.transaction():
            run = self.get(id)
            if run.seal is None:
                raise Conflict(f"run {id} {_ALTERED}")
            if not sign_off.comment and (run.verdict, sign_off.decision) != ("pass", "accepted"):
                raise InputError(f"run {id} has the verdict {run.verdict}: say why it is {sign_off.decision}")
            review = RunReview(**dict(sign_off), user=user, time=time.time(), record_seal=run.seal)
            said = {"user", "decision", "comment"}
            if run.reviews and run.reviews[-1].model_dump(include=said) == review.model_dump(include=said):
                raise Conflict(f"{user} has already {sign_off.decision} run {id}")
            self._database.append("run_reviews", run=id, document=review.model_dump_json())
            after = {"decision": review.decision, "lot": run.lot, "verdict": run.verdict}
            self._audit.record(
                AuditedChange(
                    user=user, action="sign-run", target=f"run:{id}", after=after, reason=review.comment
                )
            )
        return self.get(id)

    def _row(self, id: int, columns: str) -> sqlite3.Row:
        rows = self._database.query(f"SELECT {columns} FROM runs WHERE id = ?", id)
        if not rows:
            raise NotFound(f"there is no run {id}")
        return rows[0]

    def _listed(self, id: int) -> ListedRun:
        row = self._row(id, "loop, started, lot, recipe, document")
        try:
            result = RunResult.model_validate_json(row["document"])
        except ValidationError:  # One spoilt record must not hide the others.
            result = RunResult(**dict(row), verdict="incomplete")
        return ListedRun(**dict(result), id=id, reviews=self._reviews(id))

    def _reviews(self, run: int) -> tuple[ListedReview, ...]:
        reviews, query = [], self._database.query
        for id, document in query("SELECT id, document FROM run_reviews WHERE run = ? ORDER BY id", run):
            with suppress(ValidationError):  # `heatloop verify` names it.
                review = RunReview.model_validate_json(document)
                reviews.append(ListedReview(**dict(review), seal=chain.seal_of(query, "run_reviews", id)))
        return tuple(reviews)


@contextmanager
def _readable(id: int) -> Iterator[None]:
    try:
        yield
    except (ValidationError, zlib.error, TypeError):
        raise Conflict(f"run {id} cannot be read, so it is from a later release or {_ALTERED}") from None


def _glob(match: str) -> str:
    literal = match.replace("[", "[[]")
    return literal if "*" in match or "?" in match else f"*{literal}*"
