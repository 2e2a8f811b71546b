"""`heatloop watch`"""

import argparse
import itertools
import time

from heatloop.cli.flags.numbers import positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop
from heatloop.cli.live.loops import COLUMNS
from heatloop.cli.live.show import Document, finish, say
from heatloop.formatting import cell_text
from heatloop.times import clock_text
from heatloop_edge.errors import InputError

_LINE = "{:20}  {:6}  {:8}  {:7}  {:10}  {}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    parser.add_argument("--every", type=positive, default=1.0, metavar="S", help="seconds between lines")
    parser.add_argument("--count", type=int, metavar="N", help="stop after so many lines")


def run(args: argparse.Namespace) -> int:
    if args.every > 86400:
        raise InputError("--every is at most a day")
    client = Client()
    for line in itertools.count() if args.count is None else range(args.count):
        time.sleep(args.every if line else 0)
        loop = client.get(f"/loops/{args.loop}")
        if not (line or args.json):
            say(_LINE.format("time", *COLUMNS))
        finish(args, loop, _show)
    return 0


def _show(loop: Document) -> None:
    when = clock_text(loop["reading"] and loop["reading"]["time"])
    say(_LINE.format(*map(cell_text, [when, *(cell(loop) for cell in COLUMNS.values())])).rstrip())
