"""History in one SQLite file, so that nothing needs installing."""

import json
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from heatloop.history.envelope import FIELDS, ROLLUPS, SIGNALS, roll_up
from heatloop.history.series import COLUMNS, Series
from heatloop.history.store import (
    Delivery,
    History,
    RangeContents,
    StoredEvent,
    StoreUnavailable,
    Values,
    newer_schema,
)
from heatloop.history.trend import TimeGrid
from heatloop.sqlite_file import SqliteFile, with_sidecars
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.protocol.topics import LoopId

SCHEMA_VERSION = 2

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS loops (
    id INTEGER PRIMARY KEY, site TEXT NOT NULL, agent TEXT NOT NULL, loop TEXT NOT NULL,
    UNIQUE (site, agent, loop));
CREATE TABLE IF NOT EXISTS samples (
    id INTEGER, time INTEGER, elapsed REAL, mode TEXT, output REAL, input REAL, setpoint REAL, extras TEXT,
    PRIMARY KEY (id, time)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS peaks (
    id INTEGER, width INTEGER, time INTEGER, {", ".join(f"{field} REAL" for field in FIELDS)},
    PRIMARY KEY (id, width, time)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS events (
    id INTEGER, time INTEGER, kind TEXT, severity TEXT, text TEXT, author TEXT, command TEXT,
    PRIMARY KEY (id, time));
CREATE INDEX IF NOT EXISTS events_by_time ON events (time);
CREATE TABLE IF NOT EXISTS metrics (
    id INTEGER, time INTEGER, figures TEXT, PRIMARY KEY (id, time)) WITHOUT ROWID;
"""
# Format 2 adds these to format 1.
_UPGRADE = (
    "ALTER TABLE events ADD COLUMN facts TEXT",
    "CREATE INDEX events_by_kind ON events (kind, time)",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)
_WIDEN_PEAKS = "INSERT INTO peaks VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET " + ", ".join(
    f"{field} = {field[-3:]}({field}, excluded.{field})" for field in FIELDS
)
_ID = "(SELECT id FROM loops WHERE site = ? AND agent = ? AND loop = ?)"
_IN_RANGE = "time >= ? AND time < ?"
_SAMPLE = ", ".join([*COLUMNS, "extras"])
_EVENT = ("time", "kind", "severity", "text", "author", "command", "facts")
_BUSY_TIMEOUT = 10.0  # A statement waits this many seconds for another process's lock.
_DELETED_AT_ONCE = 5000  # So many rows take a few milliseconds to delete.

Span = tuple[int, int]  # These are the timestamps of a start, and of an end that is left out.


class SqliteHistory(History):
    """One connection writes. Each read opens its own, so it never waits for a write."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._ids: dict[tuple[str, str, str], int] = {}
        self.is_guarded = (
            False  # It is true if this process mends the file, from what its connection still holds.
        )
        self._prepared: sqlite3.Connection | None = None
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            self.file = SqliteFile(path, _BUSY_TIMEOUT)
            self.prepare()
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot keep history in {path}: {error}") from None

    def prepare(self) -> None:
        """Make the tables, if the file is new. It may have been replaced and opened again."""
        with self.file.lock:
            if self._prepared is self.file.connection:
                return
            self._ids.clear()
            (version,) = self.file.connection.execute("PRAGMA user_version").fetchone()
            if version > SCHEMA_VERSION:
                self.file.close()
                raise newer_schema(str(self._path), version, SCHEMA_VERSION)
            if version < SCHEMA_VERSION:
                with self.file.connection as database:
                    database.executescript(_SCHEMA)  # It leaves its transaction open.
                    # Another process may have upgraded the file while this one waited for the lock.
                    if database.execute("PRAGMA user_version").fetchone()[0] < SCHEMA_VERSION:
                        for statement in _UPGRADE:
                            database.execute(statement)
            self._prepared = self.file.connection

    def write(self, deliveries: Sequence[Delivery]) -> int:
        with self._transaction() as database:
            for site, agent, samples, events in deliveries:
                ids = {loop: self._id(site, agent, loop) for loop in {row[0] for row in samples}}
                database.executemany(
                    "INSERT OR REPLACE INTO samples VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    [(ids[row[0]], *row[1:7], json.dumps(row[7]) if row[7] else None) for row in samples],
                )
                database.executemany(
                    _WIDEN_PEAKS,
                    [(ids[loop], *bucket, *peaks) for (loop, *bucket), peaks in roll_up(samples).items()],
                )
                for event in events:
                    database.execute(
                        "INSERT OR REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                        (self._id(site, agent, event.loop or ""), *(getattr(event, key) for key in _EVENT)),
                    )
        return 0

    def check(self) -> None:
        self._read("SELECT 1 FROM loops LIMIT 1")

    def close(self) -> None:
        self.file.close()

    def delete_before(
        self, samples: int, rest: int, spared: Mapping[LoopId, Sequence[Span]]
    ) -> Iterator[None]:
        """Delete the samples before one timestamp, and the rest before another, but for the `spared` spans.

        It yields after each small step, so that ingest never waits long. New rows reuse the space.
        """
        for id, *names in self._read("SELECT id, site, agent, loop FROM loops"):
            spans = spared.get(LoopId(*names), ())
            # A rollup is stamped with its start, and goes only when all of it is old.
            rollups = [(f"peaks WHERE width = {width} AND", rest - width) for width in ROLLUPS]
            tables = [("samples WHERE", samples), ("events WHERE", rest), ("metrics WHERE", rest), *rollups]
            for table, cutoff in tables:
                for start, end in _outside(spans, cutoff):
                    yield from self._delete(f"{table} id = {id} AND {_IN_RANGE}", start, end)
            yield

    def _delete(self, rows: str, start: int, end: int) -> Iterator[None]:
        step = f"SELECT max(time) FROM (SELECT time FROM {rows} ORDER BY time LIMIT {_DELETED_AT_ONCE})"
        while (last := self._read(step, start, end)[0][0]) is not None:
            with self._transaction() as database:
                database.execute(f"DELETE FROM {rows}", (start, last + 1))
            yield

    def _page(self, loop: LoopId, start: int, end: int, limit: int) -> Series:
        query = f"SELECT {_SAMPLE} FROM samples WHERE id = {_ID} AND {_IN_RANGE} ORDER BY time LIMIT ?"
        rows = self._read(query, *loop, start, end, limit)
        extras = json.loads(f"[{','.join(row[-1] or '{}' for row in rows)}]")
        signals = {name: [each.get(name) for each in extras] for name in set().union(*extras)}
        return Series.from_columns(list(zip(*rows, strict=True))[:-1], signals)

    def _census(self, loop: LoopId, start: int, end: int) -> RangeContents:
        where = f"WHERE samples.id = {_ID} AND {_IN_RANGE}"
        [(rows,)] = self._read(f"SELECT count(*) FROM samples {where}", *loop, start, end)
        names = self._read(f"SELECT DISTINCT key FROM samples, json_each(extras) {where}", *loop, start, end)
        return RangeContents(rows, sorted(name for (name,) in names))

    def _peaks(self, loop: LoopId, grid: TimeGrid) -> Sequence[Sequence[Any]]:
        if grid.rollup:
            extremes = [f"{field[-3:]}({field})" for field in FIELDS]
            source = f"peaks WHERE width = {grid.rollup} AND"
        else:
            extremes = [f"min({signal}), max({signal})" for signal in SIGNALS]
            source = "samples WHERE"
        query = (
            f"SELECT time - time % ? AS bucket, {', '.join(extremes)} FROM {source} id = {_ID} "
            f"AND {_IN_RANGE} GROUP BY bucket ORDER BY bucket"
        )
        return self._read(query, grid.width, *loop, grid.start, grid.end)

    def _latest(self, start: int, end: int, loop: LoopId | None) -> dict[LoopId, Sample]:
        query = (
            f"SELECT site, agent, loop, {_SAMPLE} FROM loops CROSS JOIN samples ON samples.id = loops.id "
            f"AND time = (SELECT max(time) FROM samples WHERE id = loops.id AND {_IN_RANGE})"
        )
        rows = self._read(query + (f" WHERE loops.id = {_ID}" if loop else ""), start, end, *(loop or ()))
        return {LoopId(*row[:3]): Sample._make([*row[2:-1], row[-1] and json.loads(row[-1])]) for row in rows}

    def _events(self, start: int, end: int, loop: LoopId | None, limit: int, kind: str) -> list[StoredEvent]:
        query = (
            f"SELECT site, agent, nullif(loop, ''), {', '.join(_EVENT)} FROM events JOIN loops USING (id) "
            f"WHERE {_IN_RANGE} {f'AND id = {_ID}' if loop else ''} {'AND kind = ?' if kind else ''} "
            "ORDER BY time DESC LIMIT ?"
        )
        rows = self._read(query, start, end, *(loop or ()), *([kind] if kind else []), limit)
        keys = (*LoopId._fields, *_EVENT)
        return [StoredEvent.model_validate(dict(zip(keys, row, strict=True))) for row in rows]

    def _write_metrics(self, time: int, metrics: Mapping[LoopId, Values]) -> None:
        with self._transaction() as database:
            database.executemany(
                "INSERT INTO metrics VALUES (?, ?, ?) "
                "ON CONFLICT DO UPDATE SET figures = json_patch(figures, excluded.figures)",
                [(self._id(*loop), time, json.dumps(values)) for loop, values in metrics.items()],
            )

    def _metrics(self, loop: LoopId, start: int, end: int, limit: int) -> list[tuple[int, Values]]:
        query = f"SELECT time, figures FROM metrics WHERE id = {_ID} AND {_IN_RANGE} ORDER BY time LIMIT ?"
        return [(time, json.loads(figures)) for time, figures in self._read(query, *loop, start, end, limit)]

    def _id(self, site: str, agent: str, loop: str) -> int:
        """Return a loop's id, within a transaction. The loop "" stands for the agent as a whole."""
        key = (site, agent, loop)
        if key not in self._ids:
            database = self.file.connection
            database.execute("INSERT OR IGNORE INTO loops (site, agent, loop) VALUES (?, ?, ?)", key)
            (self._ids[key],) = database.execute(f"SELECT {_ID}", key).fetchone()
        return self._ids[key]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self.file.lock:
            try:
                self.prepare()
                with self.file.connection as database:
                    database.execute("BEGIN IMMEDIATE")
                    yield database
                if not self.file.is_in_place:
                    self._follow_file()
                    raise StoreUnavailable(f"{self._path} was deleted or replaced")
            except BaseException as error:
                self._ids.clear()  # Any new ids were rolled back.
                if isinstance(error, sqlite3.Error):
                    raise StoreUnavailable(f"cannot write {self._path}: {error}") from None
                raise

    def _follow_file(self) -> None:
        """Let an ingest worker go on in the file that the supervisor, or a restore, has put in place."""
        if not self.is_guarded and all(each.exists() for each in with_sidecars(self._path)):
            self.file.open()

    def _read(self, query: str, *arguments: object) -> list[Any]:
        try:
            address = f"{self._path.as_uri()}?mode=ro"
            with closing(sqlite3.connect(address, timeout=_BUSY_TIMEOUT, uri=True)) as reader:
                return reader.execute(query, arguments).fetchall()
        except sqlite3.Error as error:
            raise StoreUnavailable(f"cannot read {self._path}: {error}") from None


def _outside(spans: Sequence[Span], end: int) -> Iterator[Span]:
    """Yield the spans from 0 to `end` that none of `spans` covers."""
    start = 0
    for first, last in [*sorted(spans), (end, end)]:
        if start < min(first, end):
            yield start, min(first, end)
        start = max(start, last)
