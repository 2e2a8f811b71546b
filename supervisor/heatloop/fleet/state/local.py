"""A command's way into the database of a state folder, whether or not the supervisor is running."""

import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from heatloop.fleet.database import Database
from heatloop.fleet.state.check import find_faults, unfinished_restore
from heatloop.fleet.state.essentials import save_essentials
from heatloop.fleet.state.folder import DATABASE, ESSENTIALS
from heatloop_edge.errors import InputError


@contextmanager
def local_database(state_dir: Path, *, create: bool = False) -> Iterator[Database]:
    try:
        if problem := unfinished_restore(state_dir):
            raise InputError(problem)
        # Opening a copy that lies beside an old WAL would write the one into the other.
        for fault in find_faults(state_dir, (DATABASE,), thorough=True) if state_dir.is_dir() else ():
            raise InputError(f"{fault}: start the supervisor, which mends it, or use `heatloop restore`")
        if not (create or (state_dir / DATABASE).exists()):
            raise InputError(f"{state_dir} holds no supervisor's state: add a user first")
    except OSError as error:
        raise InputError(f"cannot use {state_dir}: {error.strerror}") from None
    with closing(Database(state_dir, mend=False)) as database:
        yield database
        with suppress(OSError):  # The supervisor brings the copy up to date when it next runs.
            if (state_dir / ESSENTIALS).exists():
                save_essentials(database.file.connection, state_dir)


def local_user() -> str:
    """Name the person at the keyboard, for the audit."""
    try:
        return f"(local {getpass.getuser()})"
    except (KeyError, OSError):  # A container's user may have no name.
        return "(local unknown)"
