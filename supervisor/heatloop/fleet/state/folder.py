"""The files of a state folder, and the small ones that vouch for its databases."""

import os
import re
import shutil
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import ValidationError

from heatloop_edge.errors import InputError
from heatloop_edge.files import sync_path
from heatloop_edge.protocol.base import Report

DATABASE = "supervisor.db"
HISTORY = "history.sqlite"
LOCK = "supervisor.lock"
MARKS = "marks.json"
ESSENTIALS = "essentials.json"
UNWRITTEN_AUDIT = "unwritten-audit"
RESERVE = "reserve"
RESTORING = "restore-unfinished"
DAMAGED, REPLACED = "damaged-", "replaced-"  # Folders whose names begin so hold what was set aside.
# These vouch for the databases that lie beside them, and for no others.
OF_DATABASES = (MARKS, ESSENTIALS)
# A backup leaves these out, since the supervisor makes them anew.
OF_ONE_RUN = (*OF_DATABASES, LOCK, RESERVE, RESTORING)

_RESERVE_BYTES = 2 << 20  # This is ample for the sidecars that opening both databases makes.


class Mark(NamedTuple):
    """The supervisor counts up a number in each database's header, and notes it here.

    A database with another number is not the one that it last wrote, however sound it looks.
    """

    written: int
    checkpointed: int  # The file holds at least this number without its WAL.


MARK_STEP = 2  # A database is ahead of its note by at most this much, if a crash came between the two.


class Marks(Report):
    format: Literal[1] = 1
    files: dict[str, Mark] = {}
    incidents: dict[str, str] = {}  # By file, this says what was mended, until someone acknowledges it.


def read_marks(state_dir: Path) -> Marks:
    try:
        return Marks.model_validate_json((state_dir / MARKS).read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return Marks()
    except ValidationError:
        text = f"{MARKS} was damaged, so it is not known whether the databases are those last written."
        return Marks(incidents={MARKS: text})
    except OSError as error:
        raise InputError(f"cannot read {state_dir / MARKS}: {error.strerror}") from None


def write_marks(state_dir: Path, marks: Marks) -> None:
    write_atomically(state_dir / MARKS, marks.model_dump_json().encode())


def write_atomically(path: Path, content: bytes) -> None:
    """Replace a file durably. Only the folder's owner may read it, also if root wrote it."""
    descriptor, draft = tempfile.mkstemp(prefix=f".{path.name}.", suffix=".partial", dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(descriptor)
        give_to_owner_of(path.parent, Path(draft))
        Path(draft).replace(path)
    finally:
        Path(draft).unlink(missing_ok=True)
    sync_path(path.parent)


def give_to_owner_of(folder: Path, path: Path) -> None:
    if os.geteuid() == 0:
        owner = folder.stat()
        with suppress(OSError):  # Some file systems have no owners.
            os.chown(path, owner.st_uid, owner.st_gid)


def unused_name(folder: Path, prefix: str) -> Path:
    stamp = prefix + time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
    names = (folder / (stamp if number == 1 else f"{stamp}-{number}") for number in count(1))
    return next(name for name in names if not name.exists())


def restore_folder(target: Path, part: str, age: str) -> Path:
    """Name the folder in which a restore gathers a part's "new" files, or the "old" ones."""
    return target / f".{part}.{age}.partial"


def is_set_aside(name: str) -> bool:
    return re.fullmatch(rf"({DAMAGED}|{REPLACED})\d{{8}}T\d{{6}}Z(-\d+)?", name) is not None


def lay_reserve(state_dir: Path) -> None:
    """Hold some space, so that the supervisor can start on a full disk."""
    if not (state_dir / RESERVE).exists() and shutil.disk_usage(state_dir).free > 4 * _RESERVE_BYTES:
        # Zeros would take no space on a file system that compresses.
        write_atomically(state_dir / RESERVE, os.urandom(_RESERVE_BYTES))


def spend_reserve_if_full(state_dir: Path) -> None:
    if shutil.disk_usage(state_dir).free < _RESERVE_BYTES:
        with suppress(OSError):
            (state_dir / RESERVE).unlink()
