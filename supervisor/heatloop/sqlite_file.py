"""A SQLite file in WAL mode, which may be deleted or replaced while it is open."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

_WAL_LIMIT = 64 << 20  # A long reader makes the WAL grow. Afterwards it is cut back to this many bytes.


def with_sidecars(path: Path) -> list[Path]:
    """List a database, its WAL and the WAL's index. They belong together, and with no other file."""
    return [path.with_name(path.name + ending) for ending in ("", "-wal", "-shm")]


@contextmanager
def reading(path: Path, *, without_wal: bool = False, for_long: bool = False) -> Iterator[sqlite3.Connection]:
    """Open a database for reading. Never use `open`: closing that drops all this process's locks on it.

    One that nobody has open is read without locks, which leaves no sidecars behind. A writer may come while
    it is read `for_long`, so then the locks are taken, if the folder allows it.
    """
    needs_locks = with_sidecars(path)[1].exists() or (for_long and os.access(path.parent, os.W_OK))
    is_alone = without_wal or not needs_locks
    address = f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' if is_alone else ''}"
    with (
        _keeping_owners(with_sidecars(path)[1:] if os.geteuid() == 0 else []),
        closing(sqlite3.connect(address, uri=True, isolation_level=None)) as database,
    ):
        yield database


@contextmanager
def _keeping_owners(sidecars: list[Path]) -> Iterator[None]:
    """Run by root, SQLite gives the sidecars to the database's owner even to read. This gives them back."""
    before = {}
    for path in sidecars:
        with suppress(OSError):
            before[path] = path.lstat()
    try:
        yield
    finally:
        for path, old in before.items():
            with suppress(OSError):
                new = path.lstat()
                if new.st_ino == old.st_ino and (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
                    os.chown(path, old.st_uid, old.st_gid, follow_symlinks=False)


def length_of(database: sqlite3.Connection) -> int:
    """Return a database's size in bytes, with what is still in its WAL."""
    select = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    return int(database.execute(select).fetchall()[0][0])


def primary_code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


class SqliteFile:
    """The one connection through which a process writes a file. Hold `lock` to use it."""

    def __init__(self, path: Path, timeout: float) -> None:
        self.path = path.absolute()
        self.lock = threading.RLock()
        self._timeout = timeout
        self.open()

    def open(self) -> None:
        connection = sqlite3.connect(
            self.path, timeout=self._timeout, isolation_level=None, check_same_thread=False
        )
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            # The edge deletes its copy once a batch is acknowledged, so a commit must outlast a power cut.
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute(f"PRAGMA journal_size_limit = {_WAL_LIMIT}")
            connection.execute("PRAGMA user_version").fetchall()  # The first read makes the sidecars.
        except sqlite3.Error:
            connection.close()
            raise
        connection.row_factory = sqlite3.Row
        # SQLite's own `lower` knows only ASCII.
        connection.create_function("casefold", 1, str.casefold, deterministic=True)
        self.connection, self._inodes = connection, self._find_inodes()

    def close(self) -> None:
        with self.lock:
            self.connection.close()

    @property
    def is_in_place(self) -> bool:
        """False once the file or a sidecar was deleted or replaced. SQLite would write on, into the void."""
        return self._find_inodes() == self._inodes

    def _find_inodes(self) -> list[int | None]:
        return [_inode(each) for each in with_sidecars(self.path)]


def _inode(path: Path) -> int | None:
    try:
        return path.stat().st_ino
    except OSError:
        return None
