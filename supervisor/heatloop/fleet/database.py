"""The supervisor's own SQLite file: users, the audit, versions, proposals and jobs."""

import sqlite3
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from heatloop.fleet.schema import MIGRATIONS
from heatloop_edge.errors import HeatloopError, InputError

FILE_NAME = "supervisor.db"


class StorageError(HeatloopError):
    """The database cannot be read or written, as on a full disk."""


class Database:
    """One connection for all threads. Another process, such as `heatloop users`, may open the file too."""

    def __init__(self, state_dir: Path, migrations: Sequence[str] = MIGRATIONS) -> None:
        self.path = state_dir / FILE_NAME
        self._lock = threading.RLock()
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            self.path.touch(mode=0o600)
            self._connection = sqlite3.connect(
                self.path, timeout=10, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"cannot open {self.path}: {getattr(error, 'strerror', error)}") from None
        self._connection.row_factory = sqlite3.Row
        try:
            self.query("PRAGMA journal_mode = WAL")
            self._migrate(migrations)
        except HeatloopError as error:
            self.close()
            raise InputError(str(error)) from None

    def _migrate(self, migrations: Sequence[str]) -> None:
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
                self.execute(f"PRAGMA user_version = {number}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commit all of a block or none of it. A transaction inside another is part of it."""
        with self._lock:
            if self._connection.in_transaction:
                yield
                return
            self.execute("BEGIN IMMEDIATE")
            try:
                yield
                self.execute("COMMIT")
            finally:
                self._connection.rollback()

    @contextmanager
    def _cursor(self, sql: str, values: Sequence[Any]) -> Iterator[sqlite3.Cursor]:
        with self._lock:
            try:
                yield self._connection.execute(sql, values)
            except sqlite3.Error as error:
                raise StorageError(f"{self.path}: {error}") from None

    def execute(self, sql: str, *values: Any) -> int:
        """Run a statement, and return the id of the row last inserted."""
        with self._cursor(sql, values) as cursor:
            return cursor.lastrowid or 0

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
        with self._lock:
            self._connection.close()


def _statements(script: str) -> Iterator[str]:
    # The script is split here, because executescript would commit half-way.
    statement = ""
    for piece in script.split(";"):
        statement += piece + ";"
        if sqlite3.complete_statement(statement):
            yield statement
            statement = ""
