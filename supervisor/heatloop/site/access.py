"""Whether a service's user can use a file, judged by owners and modes, so that anyone can ask."""

import os
from pathlib import Path

from heatloop.enrolment.files import SystemUser

_VERBS = {os.R_OK: "read", os.W_OK: "write in", os.X_OK: "enter"}


def obstacle(account: SystemUser, path: Path, need: int, mount: Path | None = None) -> str | None:
    """Say what keeps `account` from `path`, if anything does. `need` is os.R_OK, W_OK or X_OK.

    A container reaches `mount` directly, whatever the folders above it allow.
    """
    path = path.resolve()
    folders = [each for each in reversed(path.parents) if not mount or each.is_relative_to(mount.resolve())]
    groups = {account.gid}
    if not mount and SystemUser.named(account.name):
        groups.update(os.getgrouplist(account.name, account.gid))
    for step, wanted in [*((folder, os.X_OK) for folder in folders), (path, need)]:
        try:
            status = step.stat()
        except OSError as error:
            return f"{step}: {error.strerror}"
        shift = 6 if status.st_uid == account.uid else 3 if status.st_gid in groups else 0
        if account.uid != 0 and not (status.st_mode >> shift) & wanted:
            return f"the user {account.name} cannot {_VERBS[wanted]} {step}"
    return None
