"""Whether a service's user can use a file, judged by owners and modes, so that anyone can ask."""

import os
from pathlib import Path
from typing import NamedTuple

from heatloop.enrolment.files import SystemUser

_VERBS = {os.R_OK: "read", os.W_OK: "write", os.X_OK: "enter"}


class Obstacle(NamedTuple):
    path: Path
    need: int
    text: str


def obstacle(user: SystemUser, path: Path, need: int, mount: Path | None = None) -> Obstacle | None:
    """Find what keeps `user` from `path`, if anything does. `need` is os.R_OK, W_OK or X_OK.

    A container reaches `mount` directly, whatever the folders above it allow.
    """
    path = path.resolve()
    folders = [each for each in reversed(path.parents) if not mount or each.is_relative_to(mount.resolve())]
    groups = {user.gid}
    if not mount and SystemUser.named(user.name):
        groups.update(os.getgrouplist(user.name, user.gid))
    for step, wanted in [*((folder, os.X_OK) for folder in folders), (path, need)]:
        status = step.stat()
        shift = 6 if status.st_uid == user.uid else 3 if status.st_gid in groups else 0
        if user.uid != 0 and not (status.st_mode >> shift) & wanted:
            return Obstacle(step, wanted, f"the user {user.name} cannot {_VERBS[wanted]} {step}")
    return None
