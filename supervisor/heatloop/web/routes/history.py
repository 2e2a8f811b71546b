"""What has been stored: trends, events, logs and CSV. Times are seconds since 1970."""

from contextlib import suppress
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import Field

from heatloop.fleet.link import UnknownLoop
from heatloop.fleet.retuning.figures import numbers
from heatloop.fleet.supervisor import Supervisor
from heatloop.history import csv_chunks
from heatloop.history.envelope import SIGNALS
from heatloop.history.signals import SignalStatistics, envelopes, kilowatt_hours
from heatloop.history.store import MAX_SERIES_ROWS
from heatloop.history.trend import Band, TimeGrid
from heatloop.web.context import LOOP, Limit, Loop, LoopFilter, Parts, Range, Viewer
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.telemetry import Severity
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.temperatures import TemperatureUnit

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


class SignalsView(Report):
    names: list[str] = Field(description="Every further signal that the range holds.")
    time: Numbers = Field(description="Where each bucket starts. Buckets without a sample are left out.")
    width: float = Field(description="Of a bucket, s.")
    signals: dict[str, BandView]
    statistics: dict[str, SignalStatistics] = Field(
        description="Of the named signals, output, input, setpoint, and error, which is setpoint less output."
    )
    samples: int
    kwh: float | None = Field(description="Null unless the loop has `watts`, and its heater output is in %.")


class Sparkline(Report):
    output: Numbers = Field(description="The middle of each bucket's range. Null where there is no sample.")
    setpoint: Numbers


class Sparklines(Report):
    start: float
    width: float = Field(description="Of a bucket, s.")
    loops: dict[str, Sparkline]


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
    output, input, setpoint = map(_band, (found.output, found.input, found.setpoint))
    return TrendView(
        time=numbers(found.time / 1e9), width=found.width / 1e9, output=output, input=input, setpoint=setpoint
    )


@router.get(f"{LOOP}/signals")
def signals(
    _: Viewer,
    parts: Parts,
    loop: Loop,
    span: Range,
    points: int = 1000,
    name: Annotated[tuple[str, ...], Query(max_length=64, description="A signal to draw; repeat it.")] = (),
) -> SignalsView:
    """Give further signals as a trend, and a range's statistics. It reads every sample, up to a million."""
    state, width = _known(parts, loop), TimeGrid.over(*span, points).width
    if parts.history.census(loop, *span).rows > MAX_SERIES_ROWS:
        raise InputError(f"{loop} has over {MAX_SERIES_ROWS:,} samples there: take a shorter range")
    series = parts.history.samples(loop, *span)
    starts, bands = envelopes(series, [each for each in name if each in series.extras], width)
    columns = {each: series.extras[each] for each in bands} | {
        each: getattr(series, each) for each in SIGNALS
    }
    columns["error"] = series.setpoint - series.output
    return SignalsView(
        names=list(series.extras),
        time=numbers(starts / 1e9),
        width=width / 1e9,
        signals={each: _band(band) for each, band in bands.items()},
        statistics={
            each: found for each, values in columns.items() if (found := SignalStatistics.of(values))
        },
        samples=len(series),
        kwh=kilowatt_hours(series, state.watts)
        if state and state.watts and state.input_unit == "%"
        else None,
    )


def _band(band: Band) -> BandView:
    return BandView(low=numbers(band.low), high=numbers(band.high))


@router.get("/sparklines")
def sparklines(
    _: Viewer,
    parts: Parts,
    span: Range,
    loop: Annotated[tuple[str, ...], Query(max_length=100, description="site/agent/loop; repeat it.")] = (),
    points: Annotated[int, Query(ge=2, le=200)] = 30,
) -> Sparklines:
    """Give the outline of each of a page of loops, on one grid. Those that are not known are left out."""
    grid = TimeGrid.over(*span, points)
    first = span[0] // grid.width
    count = (span[1] - 1) // grid.width - first + 1
    lines = {}
    for id in map(LoopId.parse, loop):
        with suppress(UnknownLoop):
            found = parts.history.trend(parts.fleet.loop(id).id, *span, points)
            middles = np.full((2, count), np.nan)
            middles[:, found.time // grid.width - first] = np.mean([found.output, found.setpoint], axis=1)
            output, setpoint = map(numbers, middles.round(2))
            lines[str(id)] = Sparkline(output=output, setpoint=setpoint)
    return Sparklines(start=first * grid.width / 1e9, width=grid.width / 1e9, loops=lines)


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
def export(
    _: Viewer, parts: Parts, loop: Loop, span: Range, unit: TemperatureUnit = "C"
) -> StreamingResponse:
    """Give every sample, as CSV. `unit` is that of the temperature and the setpoint."""
    _known(parts, loop)
    headers = {"Content-Disposition": f'attachment; filename="{"-".join(loop)}.csv"'}
    return StreamingResponse(
        csv_chunks(parts.history, loop, *span, unit), media_type="text/csv", headers=headers
    )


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
