"""`heatloop export`"""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_range, given, loop_id
from heatloop_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_range(parser)
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="else to standard output")


def run(args: argparse.Namespace) -> int:
    with Client().stream("GET", f"/loops/{args.loop}/export", **given(args, "since", "until")) as response:
        if args.output:
            _save(response.iter_bytes(), args.output)
        else:
            sys.stdout.writelines(response.iter_text())
    return 0


def _save(chunks: Iterable[bytes], path: Path) -> None:
    """A download that breaks off neither passes for a whole file nor replaces one."""
    is_plain = path.is_file() or not path.exists()
    partial = path.with_name(f"{path.name}.part") if is_plain and not path.is_symlink() else path
    try:
        try:
            with partial.open("wb") as file:
                file.writelines(chunks)
            if partial != path:
                partial.replace(path)
        finally:
            if partial != path:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
