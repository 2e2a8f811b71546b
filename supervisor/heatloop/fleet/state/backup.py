"""Writes a backup of a site's files, while the supervisor runs."""

import fcntl
import grp
import hashlib
import os
import pwd
import shutil
import sqlite3
import stat
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from heatloop import __version__
from heatloop.fleet.state import archive, folder
from heatloop.fleet.state.archive import BackupEntry, BackupManifest, Part, is_backup
from heatloop.fleet.state.check import find_faults, unfinished_restore
from heatloop.sqlite_file import reading
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.files import sync_path

_SQLITE = b"SQLite format 3\0"
_SIDECARS = ("-wal", "-shm", "-journal")


def write_backup(
    out: Path, sources: Mapping[Part, Path], warn: Callable[[str], None], site_data: Path | None = None
) -> BackupManifest:
    """Replace `out` by a whole backup, or leave it as it was. `warn` hears of each file that is left out.

    If the config is a site's folder, `site_data` is where other servers keep their files in it. Only the
    folders directly in that are saved, for their owners and modes.
    """
    try:
        _check(out, sources)
        with ExitStack() as stack:
            work = stack.enter_context(_work_folder(out))
            if "broker" in sources:  # An enrolment changes several files, under this lock.
                stack.enter_context(_locked(sources["broker"], fcntl.LOCK_SH))
            draft = work / "backup"
            write = partial(_write, draft, sources, site_data)
            manifest = write(zipfile.ZIP_DEFLATED, warn)
            if archive.expands_too_far(manifest, draft.stat().st_size):  # A restore would refuse it.
                manifest = write(zipfile.ZIP_STORED, lambda _: None)
            draft.chmod(0o600)
            sync_path(draft)
            draft.replace(out)
            sync_path(out.parent)
            return manifest
    except OSError as error:
        place = error.filename if error.filename and ".partial" not in str(error.filename) else out
        raise HeatloopError(f"no backup was written: {place}: {error.strerror}") from None


def _check(out: Path, sources: Mapping[Part, Path]) -> None:
    if not out.parent.is_dir():
        raise InputError(f"there is no folder {out.parent}")
    if out.exists() and not (out.is_file() and (not out.stat().st_size or is_backup(out))):
        raise InputError(f"{out} exists and is not a Heatloop backup: name another file")
    for part, path in sources.items():
        if not (path.is_dir() or (part == "config" and path.is_file())):
            raise InputError(f"there is no {part} folder {path}")
    state = sources["state"]
    if problem := unfinished_restore(state):
        raise InputError(problem)
    # A backup of damage would soon take the place of the last good one.
    for fault in find_faults(state, thorough=True):
        raise HeatloopError(f"no backup was written: {fault}")
    if out.exists() and folder.read_marks(state).incidents:
        raise HeatloopError(
            f"{out} is left as it is, since {state} was damaged and it may be needed: "
            "acknowledge the alarm, or name another file"
        )
    if not (state / folder.DATABASE).exists():
        raise InputError(f"{state} holds no supervisor's state")


@contextmanager
def _locked(path: Path, kind: int) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, kind)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _work_folder(out: Path) -> Iterator[Path]:
    """Make a private folder beside `out`. What a killed backup left there is cleared away."""
    for left in out.parent.glob(".heatloop-backup.*.partial"):
        with suppress(OSError), _locked(left, fcntl.LOCK_EX | fcntl.LOCK_NB):
            if any(left.iterdir()):  # An empty one may be that of a backup which is just starting.
                shutil.rmtree(left)
    work = Path(tempfile.mkdtemp(".partial", ".heatloop-backup.", out.parent))
    try:
        with _locked(work, fcntl.LOCK_EX):
            yield work
    finally:
        shutil.rmtree(work, ignore_errors=True)


def _write(
    draft: Path,
    sources: Mapping[Part, Path],
    site_data: Path | None,
    compression: int,
    warn: Callable[[str], None],
) -> BackupManifest:
    created, entries = time.time(), list[BackupEntry]()
    roots = set(map(os.path.realpath, sources.values()))

    def is_wanted(path: Path) -> bool:
        if path.parent == site_data:
            return path.is_dir()
        is_of_one_run = path.parent == sources["state"] and path.name in folder.OF_ONE_RUN
        return not (is_of_one_run or _is_transient(path) or os.path.realpath(path) in roots)

    with zipfile.ZipFile(draft, "w", compression, compresslevel=1) as target:
        target.writestr(archive.SIGNATURE, f"{archive.FORMAT}\n", zipfile.ZIP_STORED)
        for part, root in sources.items():
            for path in _walk(root, is_wanted, site_data, warn):
                if len(entries) == archive.MOST_ENTRIES:
                    raise InputError(f"{root} holds over {archive.MOST_ENTRIES:,} files")
                entry = _describe(part, "/".join(path.relative_to(root).parts), path.stat())
                entries.append(entry if path.is_dir() else _add(target, entry, path, draft.with_name("copy")))
        places = {part: str(path.absolute()) for part, path in sources.items()}
        manifest = BackupManifest(
            heatloop=__version__, created=created, is_site=bool(site_data), sources=places, entries=entries
        )
        target.writestr(archive.MANIFEST, manifest.model_dump_json(indent=1))
        target.comment = bytes(archive.SEAL_BYTES)
    with draft.open("r+b") as file:
        file.write(archive.seal_of(file))
    return manifest


def _walk(
    path: Path, is_wanted: Callable[[Path], bool], site_data: Path | None, warn: Callable[[str], None]
) -> Iterator[Path]:
    """Yield a path and what is below it, each folder before its files. A linked file counts as a file."""
    yield path
    if not path.is_dir() or path.parent == site_data:
        return
    # The records come before the history, so that all that they refer to is in it.
    for each in sorted(filter(is_wanted, path.iterdir()), key=lambda it: (it.name != folder.DATABASE, it)):
        if not each.name.isprintable() or not (each.is_file() or (each.is_dir() and not each.is_symlink())):
            warn(f"{str(each)!r} is left out: it is no plain file or folder")
        elif each.is_dir() or each.name in (folder.DATABASE, folder.HISTORY) or not is_backup(each):
            yield from _walk(each, is_wanted, site_data, warn)


def _is_transient(path: Path) -> bool:
    name = path.name
    if name.endswith(_SIDECARS):
        return path.with_name(name.rpartition("-")[0]).exists()
    return name.endswith(".partial") or name == "lost+found" or folder.is_set_aside(name)


def _describe(part: Part, path: str, status: os.stat_result) -> BackupEntry:
    user = group = None
    with suppress(KeyError):
        user = pwd.getpwuid(status.st_uid).pw_name
    with suppress(KeyError):
        group = grp.getgrgid(status.st_gid).gr_name
    mode = status.st_mode & (0o3777 if stat.S_ISDIR(status.st_mode) else 0o777)
    return BackupEntry(
        part=part, path=path, mode=mode, uid=status.st_uid, gid=status.st_gid, user=user, group=group
    )


def _add(target: zipfile.ZipFile, entry: BackupEntry, path: Path, copy: Path) -> BackupEntry:
    if _is_database(path):
        try:
            # This reads one moment of the database while writers go on, and leaves its free space behind.
            with reading(path, for_long=True) as database:
                database.execute("VACUUM INTO ?", [str(copy)])
        except sqlite3.Error as error:
            raise HeatloopError(
                f"no backup was written: copying {path} to {copy.parent.parent}: {error}"
            ) from None
        path = copy
    checksum, size = hashlib.sha256(), 0
    with path.open("rb") as source, target.open(entry.member, "w", force_zip64=True) as member:
        while chunk := source.read(archive.CHUNK):
            checksum.update(chunk)
            size += member.write(chunk)
    copy.unlink(missing_ok=True)
    return entry.model_copy(update={"size": size, "sha256": checksum.hexdigest()})


def _is_database(path: Path) -> bool:
    if path.name in (folder.DATABASE, folder.HISTORY):
        return True
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE
