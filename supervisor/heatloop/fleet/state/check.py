"""Finds out, by reading alone, whether a state folder's databases are whole and are those last written."""

import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, NamedTuple

from heatloop.fleet.state.folder import (
    DATABASE,
    HISTORY,
    MARK_STEP,
    RESTORING,
    Mark,
    read_marks,
    restore_folder,
)
from heatloop.sqlite_file import length_of, primary_code, reading, with_sidecars
from heatloop_edge.errors import InputError

# Any other error, such as a lock or a lack of file descriptors, says nothing about the file.
_OF_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
# For each database: a table that every format has, and the check. The history's skips its one large index.
_CHECKS = {DATABASE: ("users", "integrity_check"), HISTORY: ("loops", "quick_check")}
_JSON_COLUMNS = frozenset({"document", "evidence", "change", "before", "after", "setup", "origin"})


class StateFault(NamedTuple):
    kind: Literal["gone", "replaced", "damaged"]
    text: str  # It follows the file's name.


def check_state(state_dir: Path | str, *, thorough: bool = True) -> list[str]:
    """List what is wrong with a state folder. Nothing is written, and the supervisor may be running.

    A `thorough` check reads the whole history, and not only its head.
    """
    state_dir = Path(state_dir)
    try:
        if not state_dir.is_dir():
            return [f"{state_dir} is not a folder"]
        if problem := unfinished_restore(state_dir):
            return [problem]
        return [*find_faults(state_dir, thorough=thorough), *read_marks(state_dir).incidents.values()]
    except (OSError, InputError) as error:
        return [f"cannot check {state_dir}: {getattr(error, 'strerror', error)}"]


def find_faults(
    state_dir: Path, names: tuple[str, ...] = (DATABASE, HISTORY), *, thorough: bool
) -> list[str]:
    problems = []
    for name in names:
        path, marks = state_dir / name, read_marks(state_dir).files
        try:
            fault = examine(path, marks.get(name), thorough=thorough or name == DATABASE)
            # A running supervisor may have moved its mark on meanwhile.
            if fault and fault.kind == "replaced":
                fault = examine(path, read_marks(state_dir).files.get(name), thorough=False)
        except sqlite3.Error as error:
            problems.append(f"cannot read {path}: {error}")
        else:
            problems += [f"{path} {fault.text}"] if fault else []
    return problems


def unfinished_restore(state_dir: Path) -> str | None:
    # Unpacking changes nothing, but a folder that was empty must not pass for a new site.
    is_unpacking = restore_folder(state_dir, "state", "new").exists() and not (state_dir / DATABASE).exists()
    if is_unpacking or (state_dir / RESTORING).exists():
        return f"a restore into {state_dir} was cut short: run `heatloop restore` again"
    return None


def examine(path: Path, mark: Mark | None, *, thorough: bool) -> StateFault | None:
    """Raise sqlite3.Error if the file cannot be judged now. Without a `mark`, it need not exist."""
    if not _size(path):
        is_missed = mark is not None or _size(with_sidecars(path)[1]) > 0
        return StateFault("gone", "is empty" if path.exists() else "is gone") if is_missed else None
    if mark and not _fits(checkpointed_mark(path), mark.checkpointed, mark):
        return StateFault("replaced", "was replaced by an older copy, or by another file")
    if damage := find_damage(path, thorough=thorough):
        is_being_made = mark is None and damage.startswith("no such table")
        return None if is_being_made else StateFault("damaged", f"is damaged ({damage})")
    with reading(path) as database:
        if mark and not _fits(_mark(database), mark.written, mark):
            return StateFault("replaced", "lacks its latest changes: it is a copy, or has lost its WAL")
    return None


def find_damage(path: Path, *, thorough: bool, without_wal: bool = False) -> str | None:
    table, check = _CHECKS[path.name]
    try:
        with reading(path, without_wal=without_wal) as database:
            database.execute(f"SELECT 1 FROM {table} LIMIT 1").fetchall()
            if length_of(database) > _size(with_sidecars(path)[1]) + _size(path):
                return "it is cut short"
            verdict: str = database.execute(f"PRAGMA {check}(1)").fetchone()[0] if thorough else "ok"
            if verdict != "ok":
                return verdict.splitlines()[-1]
            return _find_garbled_row(database) if thorough and path.name == DATABASE else None
    except UnicodeDecodeError:  # SQLite's message quotes the damaged bytes.
        return "its schema is garbled"
    except sqlite3.Error as error:
        if primary_code(error) in _OF_DAMAGE:
            return str(error)
        raise


def _find_garbled_row(database: sqlite3.Connection) -> str | None:
    """SQLite checks how a file is built, and not what its rows hold."""
    for table in tables_of(database):
        if not all(map(decoded, raw_rows(database, table))):
            return f"a row of {table} is garbled"
    return None


def tables_of(database: sqlite3.Connection) -> list[str]:
    select = "SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'"
    return [name for (name,) in database.execute(select)]


def raw_rows(database: sqlite3.Connection, table: str, order: str = "ASC") -> Iterator[sqlite3.Row]:
    """Yield a table's rows, with their text as a `bytearray`. A blob is `bytes`, as ever."""
    database.row_factory, database.text_factory = sqlite3.Row, bytearray
    yield from database.execute(f'SELECT * FROM "{table}" ORDER BY rowid {order}')


def decoded(raw: sqlite3.Row | dict[str, Any]) -> dict[str, Any] | None:
    """Return a raw row as it was written, or None if it is garbled."""
    try:
        row = {key: it.decode() if isinstance(it, bytearray) else it for key, it in dict(raw).items()}
        for column in row.keys() & _JSON_COLUMNS:
            json.loads(row[column])
    except (ValueError, TypeError):
        return None
    return row


def checkpointed_mark(path: Path) -> int | None:
    """Return the mark that the file has without its WAL. In mid-checkpoint, it may be unreadable."""
    try:
        with reading(path, without_wal=True) as database:
            return _mark(database)
    except sqlite3.Error:
        return None


def _mark(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA application_id").fetchone()[0])


def _fits(found: int | None, least: int, mark: Mark) -> bool:
    return found is None or least <= found <= mark.written + MARK_STEP


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
