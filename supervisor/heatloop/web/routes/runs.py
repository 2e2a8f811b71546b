"""The records of runs."""

import time
from collections.abc import Iterator
from itertools import count
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, Query
from fastapi.responses import HTMLResponse, Response, StreamingResponse
from pydantic import Field

from heatloop.fleet.runs.book import RunSearch
from heatloop.fleet.runs.export import list_csv, trace_csv
from heatloop.fleet.runs.record import ListedRun, PendingRun, RunVerdict, SealedRun, SignOff
from heatloop.fleet.runs.trace import RunTrace
from heatloop.times import FORMS, parse_timestamp
from heatloop.web.context import Engineer, Id, Limit, Parts, Viewer
from heatloop.web.listing import ListPage, Match, matches
from heatloop_edge.temperatures import TemperatureUnit

router = APIRouter(tags=["runs"])

MOST_OVERLAID = 8  # More lines cannot be told apart.
_PAGE = 200
# A report has a style sheet and its chart within it, and needs nothing else.
_REPORT_HEADERS = {
    "content-security-policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "base-uri 'none'; frame-ancestors 'none'"
}


class RunPage(ListPage[ListedRun]):
    pending: list[PendingRun] = Field(description="The runs of that lot, loop and recipe with no record yet.")


class ExportedRun(SealedRun):
    trace: RunTrace


async def _search(
    lot: Match = "",
    loop: Match = "",
    recipe: Annotated[str, Query(max_length=64)] = "",
    verdict: RunVerdict | None = None,
    since: Annotated[str | None, Query(description=f"Of its start: {FORMS}.")] = None,
    until: str | None = None,
    signed: bool | None = None,
) -> RunSearch:
    start, end = (parse_timestamp(text, time.time_ns()) / 1e9 if text else None for text in (since, until))
    return RunSearch(lot, loop, recipe, verdict, start, end, signed)


Search = Annotated[RunSearch, Depends(_search)]


@router.get("/runs")
def list_runs(
    _: Viewer,
    parts: Parts,
    search: Search,
    offset: Annotated[int, Query(ge=0, lt=2**62)] = 0,
    limit: Limit = 100,
) -> RunPage:
    """List the records, newest first. Those of the very lot that is asked for come before the others."""
    # These are taken first, so that a run which is sealed meanwhile is not missing from both.
    pending = [
        run
        for run in parts.recorder.pending()
        if matches(run.lot, search.lot)
        and matches(run.loop, search.loop)
        and search.recipe in ("", run.recipe)
    ]
    total, items = parts.runs.find(search, offset, limit)
    return RunPage(
        total=total, items=items, pending=[] if search.verdict or search.is_signed else pending[:limit]
    )


@router.get("/runs/export", response_class=StreamingResponse)
def export_runs(_: Viewer, parts: Parts, search: Search) -> StreamingResponse:
    """Give every matching record as a row of CSV."""

    def runs() -> Iterator[ListedRun]:
        for offset in count(0, _PAGE):
            yield from (page := parts.runs.find(search, offset, _PAGE)[1])
            if len(page) < _PAGE:
                return

    return StreamingResponse(list_csv(runs()), media_type="text/csv", headers=_attachment("runs.csv"))


@router.get("/runs/overlay", response_class=HTMLResponse)
def overlay_runs(
    _: Viewer,
    parts: Parts,
    id: Annotated[list[Annotated[int, Field(ge=1, lt=2**62)]], Query(min_length=1, max_length=MOST_OVERLAID)],
    unit: TemperatureUnit = "C",
) -> HTMLResponse:
    """Give a page that lays these runs over each other."""
    from heatloop.fleet.runs.report import overlay_report  # Matplotlib is slow to load.

    runs = [(parts.runs.get(each), parts.runs.trace(each)) for each in dict.fromkeys(id)]
    return HTMLResponse(overlay_report(runs, unit), headers=_REPORT_HEADERS)


@router.get("/runs/{id}")
def get_run(_: Viewer, parts: Parts, id: Id) -> SealedRun:
    return parts.runs.get(id)


@router.get("/runs/{id}/trace")
def get_run_trace(
    _: Viewer,
    parts: Parts,
    id: Id,
    signal: Annotated[list[str] | None, Query(description="Else all.")] = None,
) -> RunTrace:
    trace = parts.runs.trace(id)
    chosen = {name: channel for name, channel in trace.channels.items() if not signal or name in signal}
    return trace.model_copy(update={"channels": chosen})


@router.get("/runs/{id}/export", response_class=Response)
def export_run(
    _: Viewer,
    parts: Parts,
    id: Id,
    format: Literal["csv", "json"] = "csv",
    unit: Annotated[TemperatureUnit, Query(description="Of the CSV. JSON is always in °C.")] = "C",
) -> Response:
    """Give the trace as CSV, or the whole record with its trace as JSON."""
    run, trace, headers = parts.runs.get(id), parts.runs.trace(id), _attachment(f"run-{id}.{format}")
    if format == "csv":
        return Response("".join(trace_csv(run, trace, unit)), media_type="text/csv", headers=headers)
    whole = ExportedRun(**dict(run), trace=trace)
    return Response(whole.model_dump_json(), media_type="application/json", headers=headers)


@router.get("/runs/{id}/report", response_class=HTMLResponse)
def report_run(_: Viewer, parts: Parts, id: Id, unit: TemperatureUnit = "C") -> HTMLResponse:
    """Give the record as a page that needs no other file, and prints on one or two sheets."""
    from heatloop.fleet.runs.report import run_report  # Matplotlib is slow to load.

    return HTMLResponse(run_report(parts.runs.get(id), parts.runs.trace(id), unit), headers=_REPORT_HEADERS)


@router.post("/runs/{id}/sign")
def sign_run(
    caller: Engineer, parts: Parts, id: Id, body: Annotated[SignOff, Body(default_factory=SignOff)]
) -> SealedRun:
    """Add a review. Anything but accepting a run that passed needs a comment."""
    return parts.runs.sign(id, body, caller.user)


def _attachment(name: str) -> dict[str, str]:
    return {"content-disposition": f'attachment; filename="{name}"'}
