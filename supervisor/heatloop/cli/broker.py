"""`heatloop broker`"""

import argparse
from pathlib import Path

from heatloop.enrolment.registry import create
from heatloop_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR")
    add(
        "--host",
        action="append",
        required=True,
        metavar="NAME",
        help="where agents reach it; repeat for more",
    )
    add("--port", type=int, default=8883, help="the port that agents use (default %(default)s)")


def run(args: argparse.Namespace) -> int:
    if not 0 < args.port < 65536:
        raise InputError(f"--port {args.port} is not from 1 to 65535")
    create(args.folder, args.host, args.port)
    print(f"{args.folder}/mosquitto is for Mosquitto, and {args.folder}/supervisor for `heatloop serve`.")
    print(f"Next: heatloop enroll SITE/AGENT --broker {args.folder}")
    return 0
