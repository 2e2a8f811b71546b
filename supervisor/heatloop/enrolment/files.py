"""Writes files that a service must read, with an owner and a mode that do not depend on the umask."""

import os
import pwd
from pathlib import Path
from typing import NamedTuple, Self

from heatloop_edge.errors import InputError

PRIVATE = 0o600
PUBLIC = 0o644
EXECUTABLE = 0o755


class SystemUser(NamedTuple):
    """A user of this machine. One that exists only in a container has its number for a name."""

    name: str
    uid: int
    gid: int

    @classmethod
    def named(cls, name: str) -> Self | None:
        try:
            entry = pwd.getpwnam(name)
        except (KeyError, ValueError):
            return None
        return cls(name, entry.pw_uid, entry.pw_gid)

    @classmethod
    def numbered(cls, uid: int, gid: int) -> Self:
        try:
            return cls(pwd.getpwuid(uid).pw_name, uid, gid)
        except (KeyError, OverflowError):
            return cls(str(uid), uid, gid)

    @classmethod
    def current(cls) -> Self:
        return cls.numbered(os.geteuid(), os.getegid())

    @classmethod
    def owning(cls, path: Path) -> Self | None:
        try:
            status = path.stat()
        except OSError:
            return None
        return cls.numbered(status.st_uid, status.st_gid)

    def take(self, path: Path) -> None:
        """Become the owner of a file. Only root can give files away, so for others this does nothing."""
        if os.geteuid() == 0:
            os.chown(path, self.uid, self.gid, follow_symlinks=False)


def make_folder(folder: Path, mode: int = EXECUTABLE) -> None:
    """Make a folder and its parents. Those that exist are left as they are."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir()
        folder.chmod(mode)


def write(path: Path, content: bytes, mode: int = PUBLIC, owner: SystemUser | None = None) -> None:
    """Replace a file atomically."""
    draft = path.with_name(f"{path.name}.new")
    try:
        make_folder(path.parent)
        draft.unlink(missing_ok=True)
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, PRIVATE), "wb") as file:
            file.write(content)
            os.fchmod(file.fileno(), mode)
        if owner:
            owner.take(draft)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write in {path.parent}: {error.strerror}") from None
