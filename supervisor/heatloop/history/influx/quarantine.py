"""Keeps the points that InfluxDB rejects, in InfluxDB itself, until it takes them.

A record holds some of one agent's rejected samples and events as text, and is dated now, so neither a field's
type nor the retention can object to it. It lasts as long as any other point, needs no disk of a worker's, and
is seen by every process that shares the store. Not every version can delete, so a record is released by
overwriting it with an empty one.
"""

import itertools
import json
import threading
import time
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from heatloop.history.influx.lines import event_line, quoted, sample_lines, tags
from heatloop.history.influx.rollups import Rollups
from heatloop.history.influx.server import InfluxServer
from heatloop.history.store import Delivery, HeldPoints, Quarantine, checked_names
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.telemetry import Event, SampleRow
from heatloop_edge.protocol.topics import LoopId

MEASUREMENT = "heatloop_rejected"
CAPACITY = 256 * 2**20  # Records may take this many bytes in all, which is as much as one agent's spool.

_RECORD_TEXT = 30_000  # bytes; escaped, this is still within the 64 KiB that InfluxDB 1.x allows a string
_PAGE = 50  # So many records are read at once.
# The search for the rejected points of one write stops after this many seconds, well before an agent resends.
_SEARCH_TIME = 2.0
_RECOUNT = 5.0  # The records' size is read again after this many seconds, since other processes add to it.
# The clocks of the processes that share the store may differ by this many ns.
_CLOCK_SLACK = 86_400 * 10**9


class _Point(NamedTuple):
    site: str
    agent: str
    line: str
    content: SampleRow | Event


class _Contents(Report):
    """The text of a record, format 1."""

    format: int
    samples: list[SampleRow]
    events: list[Event]


class _Record(NamedTuple):
    time: int
    delivery: Delivery


class InfluxQuarantine(Quarantine):
    def __init__(self, server: InfluxServer) -> None:
        self._server = server
        self._lock = threading.Lock()
        self._size = 0
        self._counted_at = -_RECOUNT
        self._count = itertools.count()
        self._oldest = 0  # No record is older than this, which saves InfluxDB 3 a query for each window.
        self._cursors: dict[tuple[str, str], int] = {}

    @property
    def reason(self) -> str:
        return self._server.rejection

    def keep(self, deliveries: Sequence[Delivery]) -> set[tuple[str, str]]:
        rejected = defaultdict(list)
        for point in self._find_rejected(_points(deliveries)):
            rejected[point.site, point.agent].append(point)
        if time.monotonic() > self._counted_at + _RECOUNT:
            self.held()
        lines = [line for key, points in rejected.items() for line in self._record_lines(*key, points)]
        size = sum(map(len, lines))
        with self._lock:
            has_room = self._size + size <= CAPACITY
            self._size += size if has_room else 0
        is_kept = not lines or (has_room and not self._server.write(lines))
        return set() if is_kept else set(rejected)

    def held(self) -> list[HeldPoints]:
        now = time.time_ns()
        found: dict[tuple[str, str], HeldPoints] = {}
        what = f'sum("points"), sum("bytes"), last("reason") FROM "{MEASUREMENT}"'
        for window in self._server.windows(self._oldest, END_OF_TIME):
            for table in self._server.query(f'SELECT {what} WHERE "points" > 0 AND {window} GROUP BY *'):
                key = table["tags"]["site"], table["tags"]["agent"]
                _, points, size, reason = table["values"][0]
                before = found.get(key, HeldPoints(*key, 0, 0, ""))
                found[key] = HeldPoints(*key, before.points + int(points), before.size + int(size), reason)
        with self._lock:
            self._size, self._counted_at = sum(each.size for each in found.values()), time.monotonic()
            if not found:
                self._oldest = now - _CLOCK_SLACK
        return sorted(found.values())

    def retry(self, site: str, agent: str) -> int:
        records = self._page(site, agent, self._cursors.pop((site, agent), 0))
        if len(records) == _PAGE:
            self._cursors[site, agent] = records[-1].time + 1
        refused = {point.line for point in self._find_rejected(_points([each.delivery for each in records]))}
        stored = [each for each in records if refused.isdisjoint(it.line for it in _points([each.delivery]))]
        with Rollups().writing([each.delivery for each in stored]) as peaks:
            if peaks:
                self._server.write(peaks)
        return self._release(stored)

    def lines(self, site: str, agent: str) -> Iterator[str]:
        for records in self._pages(site, agent):
            yield "".join(f"{point.line}\n" for point in _points([each.delivery for each in records]))

    def discard(self, site: str, agent: str) -> int:
        return sum(map(self._release, self._pages(site, agent)))

    def _find_rejected(self, points: list[_Point]) -> list[_Point]:
        """Write the points, and return those that may have been rejected.

        InfluxDB tells only how many it rejected, so the points are halved until that is none or all of them.
        """
        deadline = time.monotonic() + _SEARCH_TIME
        # The points of a series mostly share their fate, so they are put side by side.
        groups = deque([sorted(points, key=lambda point: point.line.partition(" ")[0])] if points else [])
        rejected = []
        while groups:
            group = groups.popleft()
            is_late = time.monotonic() > deadline
            count = len(group) if is_late else self._server.write([point.line for point in group])
            if count >= len(group):
                rejected += group
            elif count:
                groups += group[: len(group) // 2], group[len(group) // 2 :]
        return rejected

    def _record_lines(self, site: str, agent: str, points: Sequence[_Point]) -> Iterator[str]:
        for chunk in _chunks(points):
            contents = {
                "format": 1,
                "samples": [each.content for each in chunk if not isinstance(each.content, Event)],
                "events": [each.content.model_dump() for each in chunk if isinstance(each.content, Event)],
            }
            texts = (
                f"reason={quoted(self.reason)},contents={quoted(json.dumps(contents, separators=(',', ':')))}"
            )
            # The count keeps records apart on a coarse clock.
            now = time.time_ns() + next(self._count) % 10**6
            line = f"{MEASUREMENT},{tags(site, agent, None)} {texts},points={len(chunk)}"
            yield f"{line},bytes={len(line)} {now}"

    def _pages(self, site: str, agent: str) -> Iterator[list[_Record]]:
        """Yield the records that there are now, since an agent that is still rejected keeps adding more."""
        start, began = 0, time.time_ns()
        while records := self._page(site, agent, start):
            yield records
            if len(records) < _PAGE and records[-1].time > began:
                return
            start = records[-1].time + 1

    def _page(self, site: str, agent: str, start: int) -> list[_Record]:
        checked_names(LoopId(site, agent, ""))
        where = f'"site" = \'{site}\' AND "agent" = \'{agent}\' AND "points" > 0'
        for window in self._server.windows(max(start, self._oldest), END_OF_TIME):
            statement = f'SELECT "contents" FROM "{MEASUREMENT}" WHERE {where} AND {window} LIMIT {_PAGE}'
            for table in self._server.query(statement):
                rows = [(when, _Contents.model_validate_json(text)) for when, text in table["values"]]
                return [_Record(when, Delivery(site, agent, it.samples, it.events)) for when, it in rows]
        return []

    def _release(self, records: Sequence[_Record]) -> int:
        empty = 'reason="",contents="",points=0,bytes=0'
        lines = [f"{MEASUREMENT},{tags(*each.delivery[:2], None)} {empty} {each.time}" for each in records]
        if lines:
            self._server.write(lines)
        return sum(len(each.delivery.samples) + len(each.delivery.events) for each in records)


def _points(deliveries: Sequence[Delivery]) -> list[_Point]:
    points = []
    for site, agent, samples, events in deliveries:
        lines = zip(sample_lines(site, agent, samples), samples, strict=True)
        points += [_Point(site, agent, line, row) for line, row in lines]
        points += [_Point(site, agent, event_line(site, agent, event), event) for event in events]
    return points


def _chunks(points: Sequence[_Point]) -> Iterator[list[_Point]]:
    chunk: list[_Point] = []
    size = 0
    for point in points:
        # As JSON, a line is longer than its point will be.
        length = len(json.dumps(point.line))
        if chunk and size + length > _RECORD_TEXT:
            yield chunk
            chunk, size = [], 0
        chunk.append(point)
        size += length
    yield chunk
