"""The supervisor's own SQLite file: users, the audit, versions, proposals and jobs."""

import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from heatloop.fleet import chain
from heatloop.fleet.schema import MIGRATIONS
from heatloop.fleet.state.folder import DATABASE
from heatloop.fleet.state.mending import mend_folder
from heatloop.sqlite_file import SqliteFile, primary_code
from heatloop_edge.errors import HeatloopError, InputError

FILE_NAME = DATABASE

# A write waits so many seconds for another process's lock. Once one has waited in vain, those that follow
# hardly wait, because every login and every "off" is queued behind them.
_PATIENCE, _SHORT_PATIENCE = 5.0, 0.05
_IMPATIENT_FOR = 60.0  # The short wait holds for this many seconds after the last write that was locked out.


class StorageError(HeatloopError):
    """The database cannot be read or written, as on a full disk."""


class Database:
    """One connection for all threads. Another process, such as `heatloop users`, may open the file too."""

    def __init__(self, state_dir: Path, migrations: Sequence[str] = MIGRATIONS, *, mend: bool = True) -> None:
        """Only the supervisor may `mend` the state folder, which it has to itself."""
        self.path = state_dir / FILE_NAME
        # Each writes what its owner has kept in memory while the database could not be written.
        self.keepers: list[Callable[[], None]] = []
        self.has_met_damage = False
        self._locked_out_at: float | None = None
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            if mend:
                mend_folder(state_dir)
            self.path.touch(mode=0o600)
            self.file = SqliteFile(self.path, _PATIENCE)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot open {self.path}: {getattr(error, 'strerror', error)}") from None
        try:
            self.migrate(migrations)
        except HeatloopError as error:
            self.close()
            raise InputError(str(error)) from None

    def migrate(self, migrations: Sequence[str] = MIGRATIONS) -> None:
        with self.transaction():
            version = self.query("PRAGMA user_version")[0][0]
            if version > len(migrations):
                raise InputError(
                    f"{self.path} has format {version}, and this Heatloop reads up to {len(migrations)}: "
                    "upgrade Heatloop"
                )
            for number, script in enumerate(migrations[version:], version + 1):
                for statement in _statements(script):
                    self.execute(statement)
                if number == chain.FIRST_FORMAT:
                    chain.link_old_audit(self.query)
                self.execute(f"PRAGMA user_version = {number}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all of a block or none of it. A transaction inside another is part of it."""
        with self.file.lock:
            if self.file.connection.in_transaction:
                yield
                return
            try:
                self.execute("BEGIN IMMEDIATE")
            except StorageError:
                # It is locked or read-only. Many blocks only read, and the others fail as they write.
                self.execute("BEGIN")
            try:
                yield
                self.execute("COMMIT")
            finally:
                self.file.connection.rollback()

    @contextmanager
    def _cursor(self, sql: str, values: Sequence[Any]) -> Iterator[sqlite3.Cursor]:
        with self.file.lock:
            try:
                if self._locked_out_at and time.monotonic() - self._locked_out_at > _IMPATIENT_FOR:
                    self._note_lockout(None)
                yield self.file.connection.execute(sql, values)
            except sqlite3.Error as error:
                if primary_code(error) == sqlite3.SQLITE_BUSY:
                    self._note_lockout(time.monotonic())
                self.has_met_damage |= primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
                raise StorageError(f"{self.path}: {error}") from None

    def _note_lockout(self, at: float | None) -> None:
        self._locked_out_at = at
        self.file.connection.execute(
            f"PRAGMA busy_timeout = {1000 * (_SHORT_PATIENCE if at else _PATIENCE):.0f}"
        )

    def write_kept(self) -> None:
        for write in self.keepers:
            write()

    def execute(self, sql: str, *values: Any) -> int:
        """Run a statement, and return the id of the row last inserted."""
        with self._cursor(sql, values) as cursor:
            return cursor.lastrowid or 0

    def append(self, table: str, **columns: Any) -> int:
        """Add a row to one of the chain's tables, and return its id. The row must never change."""
        with self.transaction():
            insert = f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
            id = self.execute(insert, *columns.values())
            chain.add_link(self.query, table, id)
        return id

    def query(self, sql: str, *values: Any) -> list[sqlite3.Row]:
        with self._cursor(sql, values) as cursor:
            return cursor.fetchall()

    def newest(
        self, select: str, matching: Mapping[str, Any], before: int | None, limit: int, key: str = "id"
    ) -> list[sqlite3.Row]:
        """Return a page of `select`, newest first.

        `matching` maps columns to values, where None matches all.
        """
        tests = {f"{column} = ?": value for column, value in matching.items()} | {f"{key} < ?": before}
        given = {test: value for test, value in tests.items() if value is not None}
        where = " AND ".join(given) or "1"
        return self.query(f"{select} WHERE {where} ORDER BY {key} DESC LIMIT ?", *given.values(), limit)

    def close(self) -> None:
        self.file.close()


def _statements(script: str) -> Iterator[str]:
    # The script is split here, because executescript would commit half-way.
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
