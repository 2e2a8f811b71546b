"""The History interface on InfluxDB."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from heatloop.history.envelope import FIELDS
from heatloop.history.influx.lines import EXTRA, event_line, number_line, run_line, sample_lines, tags
from heatloop.history.influx.quarantine import InfluxQuarantine
from heatloop.history.influx.rollups import MEASUREMENTS, Rollups
from heatloop.history.influx.server import InfluxServer, Table
from heatloop.history.influx.settings import InfluxSettings
from heatloop.history.series import COLUMNS, Series
from heatloop.history.store import (
    Delivery,
    History,
    RangeContents,
    StoredEvent,
    StoreUnavailable,
    Values,
    checked_names,
)
from heatloop.history.trend import TimeGrid
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.protocol.topics import LoopId


class InfluxHistory(History):
    def __init__(self, settings: InfluxSettings) -> None:
        self._server = InfluxServer(settings)
        self._rollups = Rollups()
        self.quarantine = InfluxQuarantine(self._server)

    def write(self, deliveries: Sequence[Delivery]) -> int:
        lines = []
        for site, agent, samples, events in deliveries:
            lines += sample_lines(site, agent, samples)
            lines += [event_line(site, agent, event) for event in events]
        if not lines:
            return 0
        with self._rollups.writing(deliveries) as peaks:
            return self._server.write(lines + peaks)

    @property
    def emptied_at(self) -> float | None:
        return self._server.emptied_at

    def check(self) -> None:
        self._server.check()

    def close(self) -> None:
        self._server.close()

    def write_run(self, loop: LoopId, time: int, figures: Mapping[str, str | float | None]) -> None:
        self._server.write([run_line(tags(*checked_names(loop)), figures, time)])

    def _page(self, loop: LoopId, start: int, end: int, limit: int) -> Series:
        for table in self._select("* FROM samples", loop, start, end, f"GROUP BY * LIMIT {limit}"):
            columns = dict(zip(table["columns"], zip(*table["values"], strict=True), strict=True))
            missing = [None] * len(table["values"])
            return Series.from_columns([columns.get(name, missing) for name in COLUMNS], _extras(columns))
        return Series.joined([])

    def _census(self, loop: LoopId, start: int, end: int) -> RangeContents:
        counts: Counter[str] = Counter()
        for table in self._select("count(*) FROM samples", loop, start, end):
            for row in _rows(table):
                counts.update({key.removeprefix("count_"): count for key, count in row.items()})
        return RangeContents(counts["elapsed"], sorted(_extras(+counts)))

    def _peaks(self, loop: LoopId, grid: TimeGrid) -> Sequence[Sequence[Any]]:
        source = MEASUREMENTS[grid.rollup] if grid.rollup else "samples"
        extremes = ", ".join(
            f'{field[-3:]}("{field if grid.rollup else field[:-4]}") AS "{field}"' for field in FIELDS
        )
        grouping = f"GROUP BY time({grid.width // 10**6}ms) fill(none)"
        rows = []
        for table in self._select(f"{extremes} FROM {source}", loop, grid.start, grid.end, grouping):
            rows += _whole(table)["values"]
        return rows

    def _latest(self, start: int, end: int, loop: LoopId | None) -> dict[LoopId, Sample]:
        latest = {}
        for table in self._select(
            "* FROM samples", loop, start, end, "GROUP BY * ORDER BY time DESC LIMIT 1"
        ):
            for row in _rows(table):
                sample = Sample._make([*map(row.get, ("loop", *COLUMNS)), _extras(row) or None])
                latest[LoopId(row["site"], row["agent"], row["loop"])] = sample
        return latest

    def _events(self, start: int, end: int, loop: LoopId | None, limit: int, kind: str) -> list[StoredEvent]:
        events: list[StoredEvent] = []
        newest = (f"AND \"kind\" = '{kind}' " if kind else "") + f"ORDER BY time DESC LIMIT {limit}"
        for table in self._select("* FROM events", loop, start, end, newest, backwards=True):
            for row in _rows(_whole(table)):
                row |= json.loads(row.get("verbatim", "{}"))
                events.append(
                    StoredEvent.model_validate({"text": "", **row, "loop": row.get("loop") or None})
                )
            if len(events) >= limit:
                break
        return events[:limit]

    def _write_metrics(self, time: int, metrics: Mapping[LoopId, Values]) -> None:
        lines = [number_line(_figures(loop), tags(*loop), values, time) for loop, values in metrics.items()]
        if lines:
            self._server.write(lines)

    def _metrics(self, loop: LoopId, start: int, end: int, limit: int) -> list[tuple[int, Values]]:
        found: list[tuple[int, Values]] = []
        for table in self._select(f"* FROM {_figures(loop)}", loop, start, end, f"GROUP BY * LIMIT {limit}"):
            for row in _rows(_whole(table)):
                names = row.keys() - {"time", *LoopId._fields}
                found.append((row["time"], {name: float(row[name]) for name in sorted(names)}))
        return found[:limit]

    def _select(
        self, what: str, loop: LoopId | None, start: int, end: int, rest: str = "", backwards: bool = False
    ) -> Iterator[Table]:
        """Yield the tables of one statement, run window by window for as long as the caller wants more."""
        names = loop._asdict().items() if loop else ()
        where = "".join(f"\"{tag}\" = '{name}' AND " for tag, name in names if name)
        for window in list(self._server.windows(start, end))[:: -1 if backwards else 1]:
            yield from self._server.query(f"SELECT {what} WHERE {where}{window} {rest}")


def _figures(loop: LoopId) -> str:
    return "metrics" if loop.loop else "agents"


def _rows(table: Table) -> Iterator[dict[str, Any]]:
    """Yield a table's rows with their tags, and without their nulls."""
    for row in table["values"]:
        values = {key: value for key, value in zip(table["columns"], row, strict=True) if value is not None}
        yield table.get("tags", {}) | values


def _extras(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key.removeprefix(EXTRA): value for key, value in fields.items() if key.startswith(EXTRA)}


def _whole(table: Table) -> Table:
    if table.get("partial"):
        raise StoreUnavailable("InfluxDB cut the answer short: raise its max-row-limit, or ask for less")
    return table
