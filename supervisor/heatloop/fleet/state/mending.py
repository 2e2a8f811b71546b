"""Puts a working database in the place of one that is damaged or gone. Nothing is deleted.

A supervisor that refused to run could neither switch a heater off nor tell anyone.
"""

import errno
import logging
import os
import shutil
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from heatloop.fleet import chain
from heatloop.fleet.schema import MIGRATIONS
from heatloop.fleet.state.check import (
    StateFault,
    decoded,
    examine,
    find_damage,
    raw_rows,
    tables_of,
    unfinished_restore,
)
from heatloop.fleet.state.essentials import read_essentials
from heatloop.fleet.state.folder import (
    DAMAGED,
    DATABASE,
    HISTORY,
    Marks,
    read_marks,
    spend_reserve_if_full,
    unused_name,
    write_marks,
)
from heatloop.sqlite_file import SqliteFile, length_of, reading, with_sidecars
from heatloop.times import clock_text
from heatloop_edge.errors import InputError
from heatloop_edge.files import sync_path

log = logging.getLogger(__name__)


def mend_folder(state_dir: Path) -> None:
    """Make a state folder fit to open. Only the supervisor may do so, before it opens anything."""
    if problem := unfinished_restore(state_dir):
        raise InputError(problem)
    spend_reserve_if_full(state_dir)
    marks = read_marks(state_dir)
    for name in (DATABASE, HISTORY):
        path, mark = state_dir / name, marks.files.get(name)
        fault = examine(path, mark, thorough=name == DATABASE)
        # What no supervisor has marked, and is no database at all, may be someone else's file.
        if fault and (mark or "not a database" not in fault.text):
            has_wal = with_sidecars(path)[1].exists()
            if fault.kind == "replaced" and not has_wal and not find_damage(path, thorough=name == DATABASE):
                text = _story(path, fault.text, "It is used as it is.")
            else:
                text = mend(path, fault)
            log.error("%s", text)
            write_marks(state_dir, marks := with_incident(marks, name, text))


def with_incident(marks: Marks, name: str, text: str) -> Marks:
    files = {other: mark for other, mark in marks.files.items() if other != name}
    return Marks(files=files, incidents=marks.incidents | {name: text})


def mend(path: Path, fault: StateFault, open_file: SqliteFile | None = None) -> str:
    """Replace a database with the best that can be had, and say what was done. `open_file` is reopened."""
    draft = _draft(path)
    # An old WAL beside a copy makes a mixture of both, while the copy alone is what its user meant.
    if fault.kind != "gone" and not find_damage(path, thorough=True, without_wal=True):
        with reading(path, without_wal=True) as source:
            _copy(source, draft)
        outcome = "It is used without the WAL beside it, so later changes are missing."
    elif path.name == DATABASE:
        outcome = _rebuild(None if fault.kind == "gone" else path, draft)
    else:
        draft.touch()
        outcome = "The history begins anew: `heatloop restore` brings back that of a backup."
    return _story(path, fault.text, outcome + _put_in_place(draft, path, open_file))


def write_back(open_file: SqliteFile) -> str:
    """Save a database that was deleted or replaced while open. Its connection still reads all of it."""
    path = open_file.path
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _copy(open_file.connection, draft := _draft(path))
    outcome = "The running supervisor has written it back, and nothing is lost."
    return _story(path, "was deleted or replaced", outcome + _put_in_place(draft, path, open_file))


def _story(path: Path, fault: str, outcome: str) -> str:
    return f"At {clock_text(time.time())} it was found that {path.name} {fault}. {outcome}"


def _draft(path: Path) -> Path:
    draft = path.with_name(f".{path.name}.partial")
    for each in with_sidecars(draft):
        each.unlink(missing_ok=True)
    draft.touch(0o600)
    return draft


def _copy(source: sqlite3.Connection, draft: Path) -> None:
    # This is tried again and again, and each vain try would fill the disk.
    if length_of(source) > shutil.disk_usage(draft.parent).free:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    try:
        with closing(sqlite3.connect(draft)) as copy:
            source.backup(copy)
    except sqlite3.Error:
        draft.unlink()  # Half a copy would keep the disk full.
        raise


def _put_in_place(draft: Path, path: Path, open_file: SqliteFile | None) -> str:
    aside = unused_name(path.parent, DAMAGED)
    for each in with_sidecars(path):
        if each.exists():
            aside.mkdir(mode=0o700, exist_ok=True)
            each.rename(aside / each.name)
    draft.rename(path)
    sync_path(path.parent)
    if open_file:
        # SQLite leaves a file alone on closing if it has been moved, so this comes last.
        old = open_file.connection
        open_file.open()
        old.close()
    return f" What was found is kept in {aside.name}." if aside.exists() else ""


def _rebuild(damaged: Path | None, draft: Path) -> str:
    essentials = read_essentials(draft.parent)
    with closing(sqlite3.connect(draft)) as new:
        new.executescript(f"BEGIN; {''.join(MIGRATIONS)} PRAGMA user_version = {len(MIGRATIONS)};")
        for table in tables_of(new):
            if table in essentials:
                _insert(new, table, filter(None, map(decoded, essentials[table])))
            elif damaged:
                _insert(new, table, _readable_rows(damaged, table))
        _resume_chain(chain.querying(new), damaged is not None and _is_unchained(damaged))
        new.commit()
    whole = "Users, tokens, policies and notification routes are whole. " if essentials else ""
    rest = "hold only what could still be read" if damaged else "are lost"
    return f"It was made anew. {whole}The audit, versions and other records {rest}: restore a backup."


def _is_unchained(damaged: Path) -> bool:
    """Say whether a database is of a format that had no chain. SQLite's header holds that."""
    with suppress(sqlite3.Error, UnicodeDecodeError), reading(damaged) as database:
        database.execute("PRAGMA writable_schema = ON")
        return bool(database.execute("PRAGMA user_version").fetchone()[0] < chain.FIRST_FORMAT)
    return False


def _resume_chain(query: chain.Query, is_unchained: bool) -> None:
    """Note the mending in the audit. The chain is not rebuilt, so it still shows what was lost."""
    if is_unchained and not chain.links_made(query):
        chain.link_old_audit(query)
    for table in chain.TABLES:
        # The number of a row that was lost must not go to a new one.
        highest = f"SELECT id FROM {table} UNION ALL SELECT id FROM chain WHERE source = ?1"
        query("DELETE FROM sqlite_sequence WHERE name = ?", table)
        query(f"INSERT INTO sqlite_sequence SELECT ?1, coalesce(max(id), 0) FROM ({highest})", table)
    ((id,),) = query(
        "INSERT INTO audit (time, user, action, target, outcome, reason, detail, before, after)"
        " VALUES (?, '(supervisor)', 'mend', 'supervisor', 'applied', '', ?, 'null', 'null') RETURNING id",
        time.time(),
        "its database was damaged or gone, and was made anew",
    )
    chain.add_link(query, "audit", id)


def _readable_rows(damaged: Path, table: str) -> Iterator[Mapping[str, Any]]:
    """Yield a table's rows from both ends, as far as the damage."""
    for order in ("ASC", "DESC"):
        with suppress(sqlite3.Error, UnicodeDecodeError), reading(damaged) as database:
            database.execute("PRAGMA writable_schema = ON")  # Otherwise no row of a truncated file is read.
            yield from filter(None, map(decoded, raw_rows(database, table, order)))
            return


def _insert(database: sqlite3.Connection, table: str, rows: Iterable[Mapping[str, Any]]) -> None:
    columns = [row[1] for row in database.execute(f"PRAGMA table_info({table})")]
    insert = f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(columns))})"
    for row in rows:
        with suppress(sqlite3.IntegrityError):  # Damage may have given a column another type.
            database.execute(insert, [row.get(column) for column in columns])
