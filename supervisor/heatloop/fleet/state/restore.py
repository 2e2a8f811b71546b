"""Puts a backup in place. It is verified and unpacked whole before any present file is moved."""

import fcntl
import grp
import os
import pwd
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from heatloop.enrolment.files import make_folder
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.schema import MIGRATIONS
from heatloop.fleet.state import folder
from heatloop.fleet.state.archive import PARTS, BackupEntry, BackupReader, Part
from heatloop.fleet.state.check import find_damage
from heatloop.history.sqlite import SCHEMA_VERSION
from heatloop.sqlite_file import with_sidecars
from heatloop.times import clock_text
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.files import sync_path

_NEWEST = {f"state/{folder.DATABASE}": len(MIGRATIONS), f"state/{folder.HISTORY}": SCHEMA_VERSION}
_VERSION = slice(60, 64)  # SQLite's header holds `user_version` here.


def verify(backup: BackupReader) -> None:
    """Read all of a backup, and raise InputError unless it is whole and this release can use it."""
    files = [entry for entry in backup.manifest.entries if entry.sha256]
    if not any(entry.member == f"state/{folder.DATABASE}" for entry in files):
        raise InputError(f"{backup.path} is damaged: it holds no {folder.DATABASE}")
    for entry in files:
        head = b""
        for chunk in backup.chunks(entry):
            head = head or chunk
        if entry.member in _NEWEST and int.from_bytes(head[_VERSION]) > _NEWEST[entry.member]:
            raise InputError(
                f"{backup.path} holds a newer {entry.path} than this Heatloop reads: upgrade Heatloop"
            )
    backup.check_seal()


def restore(backup: BackupReader, targets: Mapping[Part, Path], user: str) -> list[Path]:
    """Restore these parts, and return the folders that hold what they replaced."""
    verify(backup)
    moves = [_PartRestore(backup, part, target) for part, target in targets.items()]
    state = targets.get("state")
    try:
        with ExitStack() as stack:
            if state:
                stack.enter_context(_sole_use(state))
            for move in moves:
                move.check()
            for move in moves:
                stack.callback(shutil.rmtree, move.new, ignore_errors=True)
                move.unpack(user)
            # From here until the end, a kill leaves a mixture, on which the supervisor refuses to start.
            if state:
                folder.write_atomically(state / folder.RESTORING, b"")
            kept = [aside for move in moves if (aside := move.swap())]
            if state:
                folder.give_to_owner_of(state, state / folder.LOCK)
                (state / folder.RESTORING).unlink()
                sync_path(state)
            return kept
    except OSError as error:
        raise HeatloopError(f"cannot restore {error.filename or backup.path}: {error.strerror}") from None


@contextmanager
def _sole_use(state_dir: Path) -> Iterator[None]:
    make_folder(state_dir)
    with (state_dir / folder.LOCK).open("a") as lock:
        folder.give_to_owner_of(state_dir, state_dir / folder.LOCK)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"a supervisor is running on {state_dir}: stop it first") from None
        yield


class _PartRestore:
    """All work is done inside the target, which may be a mount point or the only writable place."""

    def __init__(self, backup: BackupReader, part: Part, target: Path) -> None:
        self._backup, self._part = backup, part
        self._root, *self._entries = [entry for entry in backup.manifest.entries if entry.part == part]
        self._folder = target
        self._paths = {entry.member: entry.path for entry in self._entries}
        if self._root.sha256:  # The config is one file.
            self._folder, self._entries = target.parent, [self._root]
            self._paths = {self._root.member: target.name}
        self.new, self._old = (folder.restore_folder(self._folder, part, age) for age in ("new", "old"))

    def check(self) -> None:
        existing = next(each for each in (self._folder, *self._folder.absolute().parents) if each.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is not a folder")
        if self._root.sha256 and (self._folder / self._paths[self._root.member]).is_dir():
            raise InputError("the backup's config is one file: give --config a file's name")
        shutil.rmtree(self.new, ignore_errors=True)
        needed, free = sum(entry.size for entry in self._entries), shutil.disk_usage(existing).free
        if needed > free:
            raise HeatloopError(
                f"{existing} has {free / 1e6:,.0f} MB free, and the restore needs {needed / 1e6:,.0f}"
            )

    def unpack(self, user: str) -> None:
        make_folder(self._folder)
        self.new.mkdir(0o700)
        # A folder that was in use keeps its owner and mode.
        present = {each.name for each in self._folder.iterdir()} - {self.new.name, folder.LOCK, *PARTS}
        if not (self._root.sha256 or present):
            with suppress(PermissionError):
                _give_back(self._root, self._folder)
        for entry in self._entries:
            path = self.new / self._paths[entry.member]
            if entry.sha256 is None:
                path.mkdir()
                continue
            with path.open("xb") as file:
                file.writelines(self._backup.chunks(entry))
        if self._part == "state":
            self._prepare_databases(user)
        for entry in reversed(self._entries):
            sync_path(path := self.new / self._paths[entry.member])
            _give_back(entry, path)

    def _prepare_databases(self, user: str) -> None:
        for name in (folder.DATABASE, folder.HISTORY):
            if (self.new / name).exists() and (damage := find_damage(self.new / name, thorough=True)):
                raise InputError(f"{self._backup.path} is damaged: its {name} is not sound ({damage})")
        made = {"backup": self._backup.path.name, "made": clock_text(self._backup.manifest.created)}
        with closing(Database(self.new, mend=False)) as database:
            # The plant has moved on since, so a job that was running must not be taken up again.
            database.execute(
                "UPDATE jobs SET document = json_set(document, '$.error', ?) WHERE state = 'running'",
                "the supervisor was restored from a backup",
            )
            Audit(database).record(
                AuditedChange(user=user, action="restore", target="supervisor", after=made)
            )

    def swap(self) -> Path | None:
        """Move aside what is in the way, and the new files in. If that is cut short, it can be done again."""
        filled = {self._paths[entry.member].partition("/")[0] for entry in self._entries if entry.sha256}
        # A folder that was saved without its files, as InfluxDB's is, must not take the place of a full one.
        names = sorted(
            each.name
            for each in self.new.iterdir()
            if each.name in filled or not (self._folder / each.name).exists()
        )
        # A WAL would be written into whichever database next has its name.
        in_the_way = [each for name in names for each in with_sidecars(self._folder / name)]
        if self._part == "state":
            in_the_way += [self._folder / name for name in folder.OF_DATABASES]
        for path in in_the_way:
            if os.path.lexists(path):
                self._old.mkdir(0o700, exist_ok=True)
                path.rename(self._old / path.name)
        aside = (
            self._old.rename(folder.unused_name(self._folder, folder.REPLACED))
            if self._old.exists()
            else None
        )
        for name in names:
            (self.new / name).rename(self._folder / name)
        sync_path(self._folder)
        return aside


def _give_back(entry: BackupEntry, path: Path) -> None:
    """Restore a mode, and as root the owner: by name, or by number where this machine lacks the name."""
    uid, gid = entry.uid, entry.gid
    with suppress(KeyError, ValueError):
        uid = pwd.getpwnam(entry.user or "").pw_uid
    with suppress(KeyError, ValueError):
        gid = grp.getgrnam(entry.group or "").gr_gid
    with suppress(OSError):  # Others than root can at most give a file to a group of their own.
        os.chown(path, uid if os.geteuid() == 0 else -1, gid)
    path.chmod(entry.mode)
