"""The audit: its search and export, and the check of the chain that it is part of."""

from collections.abc import Iterator
from typing import Annotated

from fastapi import APIRouter, Depends, Query
from fastapi.responses import StreamingResponse

from heatloop.fleet.audit import Audit, AuditEntry, AuditSearch
from heatloop.fleet.verification import Verification, verify_chain
from heatloop.history.csv_text import text_row
from heatloop.times import FORMS, clock_text, time_bounds
from heatloop.web.context import Before, Limit, Parts, Viewer

router = APIRouter(tags=["access"])

_COLUMNS = (
    "id",
    "time",
    "user",
    "action",
    "target",
    "outcome",
    "reason",
    "detail",
    "before",
    "after",
    "command",
)
_PAGE = 1000  # An export reads so many entries at a time.


async def _search(
    target: str | None = None,
    user: str | None = None,
    action: str | None = None,
    text: Annotated[str, Query(max_length=200, description="Part of any field, in any case.")] = "",
    since: Annotated[str, Query(description=FORMS)] = "",
    until: Annotated[str, Query(description="Likewise. A date alone includes that day, in UTC.")] = "",
) -> AuditSearch:
    return AuditSearch(target, user, action, text, *time_bounds(since, until))


Search = Annotated[AuditSearch, Depends(_search)]


@router.get("/audit")
def read_audit(
    _: Viewer, parts: Parts, search: Search, before: Before = None, limit: Limit = 100
) -> list[AuditEntry]:
    """List who changed what, newest first."""
    return parts.audit.search(search, before, limit)


@router.get("/audit/export", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}})
def export_audit(_: Viewer, parts: Parts, search: Search) -> StreamingResponse:
    """Give every matching entry as CSV, newest first."""
    headers = {"Content-Disposition": 'attachment; filename="audit.csv"'}
    return StreamingResponse(_csv_chunks(parts.audit, search), media_type="text/csv", headers=headers)


def _csv_chunks(audit: Audit, search: AuditSearch) -> Iterator[str]:
    yield text_row(_COLUMNS)
    before = None
    while entries := audit.search(search, before, _PAGE):
        rows = (dict(entry) | {"time": clock_text(entry.time)} for entry in entries)
        yield "".join(text_row(row[column] for column in _COLUMNS) for row in rows)
        before = entries[-1].id


@router.get("/verify")
def verify(
    _: Viewer,
    parts: Parts,
    head: Annotated[
        str | None, Query(max_length=100, description="An earlier head, to be found again.")
    ] = None,
    after: Annotated[int, Query(ge=0, description="Leave out the faults up to this entry.")] = 0,
) -> Verification:
    """Check that no audit entry, record of a run or review has been altered, removed, inserted or moved."""
    return verify_chain(parts.database.path, head, after)
