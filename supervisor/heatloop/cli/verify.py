"""`heatloop verify`: whether the audit and the records of runs are as they were written."""

import argparse
import os
from pathlib import Path

from heatloop.cli.live.accounts import add_state_dir
from heatloop.cli.live.client import Client
from heatloop.cli.live.show import finish, say
from heatloop.cli.local_token import personal_folder
from heatloop.cli.output import add_json_flag
from heatloop.fleet.state.folder import DATABASE
from heatloop.fleet.verification import Verification, verify_chain
from heatloop.site import layout
from heatloop_edge.errors import InputError

_MOST_LINES = 10  # So many faults are shown. --json has more.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "It exits with 1 if anything was altered. With no folder, it asks the supervisor at HEATLOOP_URL. If "
        "that is not set, it reads the site that you are in, or else the state of a bare `heatloop serve`. "
        "Whoever can write the state can also rebuild the chain, so keep the head elsewhere."
    )
    add = parser.add_argument
    add(
        "folder", type=Path, nargs="?", metavar="DIR", help="the folder of `heatloop init`, or a state folder"
    )
    add_state_dir(parser)
    add("--head", metavar="HEAD", help="a head that was printed earlier, and that must still be in the chain")
    add(
        "--after", type=int, default=0, metavar="N", help="leave out the faults up to this entry of the chain"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    if args.folder and args.state_dir:
        raise InputError("give a folder or --state-dir, and not both")
    if database := _database(args.state_dir or args.folder):
        found = verify_chain(database, args.head, args.after)
    else:
        found = Verification(**Client().get("/verify", head=args.head, after=args.after))
    finish(args, found, lambda _: _show(found, args.after))
    return 0 if found.intact else 1


def _database(folder: Path | None) -> Path | None:
    """Find the database to read, or return None if the supervisor is to be asked."""
    if folder is None and any(map(os.environ.get, ("HEATLOOP_URL", "HEATLOOP_TOKEN"))):
        return None
    folder = folder or layout.site_around(Path()) or personal_folder() / "supervisor"
    try:
        return next(it for it in (folder / DATABASE, folder / layout.STATE / DATABASE) if it.is_file())
    except StopIteration:
        raise InputError(f"{folder} holds no supervisor's state") from None
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from None


def _show(found: Verification, after: int) -> None:
    if found.intact:
        say(
            f"The chain of {found.entries:,} entries is intact{f' after entry {after}' if after > 0 else ''}."
        )
    else:
        first, *others = found.faults[:_MOST_LINES]
        say(f"BROKEN at entry {first.position} of the chain: {first.text}.")
        for fault in others:
            say(f"  and at {fault.position}: {fault.text}")
        if found.fault_count > _MOST_LINES:
            say(f"  and in {found.fault_count - _MOST_LINES:,} more places")
    for note in found.notes:
        say(note)
    if found.intact and found.head:
        say(f"Head: {found.head}")
        say("Keep it where this machine cannot write, and check it later with --head.")
