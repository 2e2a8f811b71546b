"""What has been stored: trends, events, logs and CSV. Times are seconds since 1970."""

from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from heatloop.fleet.link import UnknownLoop
from heatloop.fleet.retuning.figures import numbers
from heatloop.fleet.supervisor import Supervisor
from heatloop.history import csv_chunks
from heatloop.web.context import LOOP, Limit, Loop, LoopFilter, Parts, Range, Viewer
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.telemetry import Severity
from heatloop_edge.protocol.topics import LoopId

router = APIRouter(tags=["history"])

Numbers = list[float | None]


class BandView(Report):
    low: Numbers
    high: Numbers


class TrendView(Report):
    time: Numbers = Field(description="Where each bucket starts. Buckets without a sample are left out.")
    width: float = Field(description="Of a bucket, s.")
    output: BandView
    input: BandView
    setpoint: BandView


class EventView(Report):
    time: float
    source: str = Field(description="site/agent/loop, or site/agent.")
    kind: str
    severity: Severity
    text: str
    author: str | None
    command: str | None


class LogView(Report):
    time: Numbers = Field(description="Plant seconds from 0.")
    input: Numbers
    output: Numbers
    disturbances: dict[str, Numbers]
    input_unit: str
    notes: list[str]


def _known(parts: Supervisor, loop: LoopId) -> LoopState | None:
    """Return a loop's state, or None if it has gone.

    One never seen raises, so a misspelling is no empty range.
    """
    try:
        return parts.fleet.loop(loop).state
    except UnknownLoop:
        if not parts.versions.page(loop, limit=1):
            raise
        return None


@router.get(f"{LOOP}/trend")
def trend(_: Viewer, parts: Parts, loop: Loop, span: Range, points: int = 1000) -> TrendView:
    """Give the least and greatest value in each of at most `points` buckets, so that no peak is lost."""
    _known(parts, loop)
    found = parts.history.trend(loop, *span, points)
    output, input, setpoint = (
        BandView(low=numbers(band.low), high=numbers(band.high))
        for band in (found.output, found.input, found.setpoint)
    )
    return TrendView(
        time=numbers(found.time / 1e9), width=found.width / 1e9, output=output, input=input, setpoint=setpoint
    )


@router.get(f"{LOOP}/log")
def log(
    _: Viewer, parts: Parts, loop: Loop, span: Range, disturbances: Annotated[tuple[str, ...], Query()] = ()
) -> LogView:
    """Give the range as `identify` takes it: its longest stretch without a gap."""
    state = _known(parts, loop)
    found = parts.history.samples(loop, *span).to_log(disturbances)
    return LogView(
        time=numbers(found.time),
        input=numbers(found.input),
        output=numbers(found.output),
        disturbances={name: numbers(values) for name, values in found.disturbances.items()},
        input_unit=state.input_unit if state else "",
        notes=list(found.notes),
    )


@router.get(
    f"{LOOP}/export", response_class=StreamingResponse, responses={200: {"content": {"text/csv": {}}}}
)
def export(_: Viewer, parts: Parts, loop: Loop, span: Range) -> StreamingResponse:
    """Give every sample, as CSV."""
    _known(parts, loop)
    headers = {"Content-Disposition": f'attachment; filename="{"-".join(loop)}.csv"'}
    return StreamingResponse(csv_chunks(parts.history, loop, *span), media_type="text/csv", headers=headers)


@router.get("/events")
def events(_: Viewer, parts: Parts, loop: LoopFilter, span: Range, limit: Limit = 100) -> list[EventView]:
    """List what has happened on the edge, newest first."""
    if loop:
        _known(parts, loop)
    return [
        EventView(
            **dict(event) | {"time": event.time / 1e9},
            source="/".join(filter(None, (event.site, event.agent, event.loop))),
        )
        for event in parts.history.events(*span, loop, limit)
    ]
