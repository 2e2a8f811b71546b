"""What `users` and `tokens` share: they work through the API, or directly on a state folder."""

import argparse
import getpass
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from heatloop.fleet.access.tokens import Tokens
from heatloop.fleet.access.users import Users
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import FILE_NAME, Database
from heatloop_edge.errors import InputError


class Accounts(NamedTuple):
    users: Users
    tokens: Tokens
    by: str  # who is at the keyboard, for the audit


def add_state_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="work on the supervisor's own folder, with no token"
    )


@contextmanager
def local_accounts(state_dir: Path, *, create: bool = False) -> Iterator[Accounts]:
    if not (create or (state_dir / FILE_NAME).exists()):
        raise InputError(f"{state_dir} holds no supervisor's state: add a user first")
    try:
        login = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        login = "unknown"
    with closing(Database(state_dir)) as database:
        audit = Audit(database)
        users = Users(database, audit)
        yield Accounts(users, Tokens(database, audit, users), f"(local {login})")
