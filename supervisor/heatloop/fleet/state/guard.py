"""Watches the databases of a running supervisor: marks them, checks them, and mends them."""

import logging
import math
import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.state.check import StateFault, checkpointed_mark, examine, find_damage
from heatloop.fleet.state.essentials import save_essentials
from heatloop.fleet.state.folder import (
    DATABASE,
    HISTORY,
    MARK_STEP,
    MARKS,
    Mark,
    Marks,
    lay_reserve,
    read_marks,
    write_marks,
)
from heatloop.fleet.state.mending import mend, with_incident, write_back
from heatloop.history.sqlite import SqliteHistory
from heatloop.sqlite_file import SqliteFile

log = logging.getLogger(__name__)

# A mark costs a few syncs. These are the seconds between two: for a changed supervisor.db, and otherwise.
_MARK_SOON, _MARK_ANYWAY = 2.0, 30.0
# Each file's marks start at random below this, which tells it from other sites' and leaves room for decades.
_FIRST_MARKS = 2**28


class StateGuard:
    """`look` runs on one thread, and `read_through` on others. The attributes may be read from any."""

    def __init__(self, state_dir: Path, database: Database, history: SqliteHistory | None) -> None:
        self._state_dir, self._database, self._history = state_dir, database, history
        self.files = {DATABASE: database.file} | ({HISTORY: history.file} if history else {})
        if history:
            history.is_guarded = True
        found = read_marks(state_dir)
        in_use = {name: mark for name, mark in found.files.items() if name in self.files}
        self._marks = self._saved = Marks(files=in_use, incidents=found.incidents)
        self._marked_at: dict[str, float] = {}
        self._changes_marked = self._changes_saved = -1
        self.damage: dict[str, str] = {}  # By file, this is what reading it through has found.
        self.write_problem = ""

    @property
    def incidents(self) -> dict[str, str]:
        return self._marks.incidents

    def dismiss(self, name: str) -> None:
        rest = {other: text for other, text in self.incidents.items() if other != name}
        self._marks = Marks(files=self._marks.files, incidents=rest)

    def look(self, *, is_last: bool = False) -> None:
        """Mend what is wrong, and write what is due. The last look marks the files whether or not it is."""
        problem = ""
        for name, file in self.files.items():
            try:
                self._mend(name, file)
                if name == DATABASE:
                    self._database.write_kept()
                    self._save_essentials()
                if is_last or self._is_mark_due(name):
                    self._mark(name, file)
                self._save_marks()
            except (OSError, sqlite3.Error, StorageError) as error:
                # The store has an alarm of its own for a history that cannot be written.
                if name == DATABASE:
                    problem = str(getattr(error, "strerror", None) or error)
        self.write_problem = problem
        with suppress(OSError):
            lay_reserve(self._state_dir)

    def read_through(self, name: str) -> Iterator[None]:
        """Look for damage in all of a file, which takes minutes for a long history."""
        file = self.files[name]
        connection = file.connection
        with suppress(sqlite3.Error):  # It cannot be judged now.
            damage = find_damage(file.path, thorough=True)
            if damage and file.connection is connection:
                self.damage[name] = damage
            else:
                self.damage.pop(name, None)
        yield

    def _mend(self, name: str, file: SqliteFile) -> None:
        # A history with damage deep inside stays in use, since all the rest of it is still worth having.
        thorough = name == DATABASE and (name in self.damage or self._database.has_met_damage)
        fault = (
            examine(file.path, self._marks.files.get(name), thorough=thorough) if file.is_in_place else None
        )
        text = ""
        if fault or not file.is_in_place:
            with file.lock:
                # It may have been deleted just now, and then its connection still has all of it.
                text = mend(file.path, fault, file) if fault and file.is_in_place else self._rescue(file)
        if text or thorough:
            self.damage.pop(name, None)
            self._database.has_met_damage &= name != DATABASE
        if text:
            log.error("%s", text)
            self._changes_saved = -1
            self._marks = with_incident(self._marks, name, text)
            if name == DATABASE:
                self._database.migrate()  # It may now be a copy from an earlier release.
            elif self._history:
                self._history.prepare()

    def _rescue(self, file: SqliteFile) -> str:
        try:
            return write_back(file)
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.OperationalError):
                raise
            return mend(file.path, StateFault("gone", "is damaged and gone"), file)

    def _save_essentials(self) -> None:
        with self._database.file.lock:
            if (changes := self._count_changes()) != self._changes_saved:
                save_essentials(self._database.file.connection, self._state_dir)
                self._changes_saved = changes

    def _is_mark_due(self, name: str) -> bool:
        waited = time.monotonic() - self._marked_at.get(name, -math.inf)
        if name not in self._marks.files:
            return True
        if name == DATABASE and (self.write_problem or self._count_changes() != self._changes_marked):
            return waited >= _MARK_SOON or bool(self.write_problem)
        return waited >= _MARK_ANYWAY

    def _count_changes(self) -> int:
        with self._database.file.lock:
            by_others: int = self._database.query("PRAGMA data_version")[0][0]
            return by_others + self._database.file.connection.total_changes

    def _mark(self, name: str, file: SqliteFile) -> None:
        """Write one mark through to the file, which an older copy lacks, and the next to its WAL alone."""
        self._save_marks()  # A file may be only one step ahead of its note.
        self._marked_at[name] = time.monotonic()
        last = self._marks.files.get(name) or Mark(1 + secrets.randbelow(_FIRST_MARKS), 0)
        execute = (
            self._database.query if name == DATABASE else lambda sql: file.connection.execute(sql).fetchall()
        )
        with file.lock:
            execute(f"PRAGMA application_id = {last.written + 1}")
            execute("PRAGMA wal_checkpoint(PASSIVE)")
            execute(f"PRAGMA application_id = {last.written + MARK_STEP}")
            if name == DATABASE:
                self._changes_marked = self._count_changes()
        # A long reader holds the checkpoint back, and the file then keeps an earlier mark.
        is_through = (checkpointed_mark(file.path) or 0) - last.written in (1, MARK_STEP)
        mark = Mark(last.written + MARK_STEP, last.written + 1 if is_through else last.checkpointed)
        self._marks = Marks(files=self._marks.files | {name: mark}, incidents=self.incidents)

    def _save_marks(self) -> None:
        if self._marks != self._saved or not (self._state_dir / MARKS).exists():
            write_marks(self._state_dir, self._marks)
            self._saved = self._marks
