"""`heatloop trend`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, add_range, given
from heatloop.cli.live.show import Document, finish
from heatloop.cli.output import print_table
from heatloop.times import clock_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    add_range(parser)
    parser.add_argument("--points", type=int, default=40, metavar="N", help="about so many rows (default 40)")


def run(args: argparse.Namespace) -> int:
    trend = Client().get(f"/loops/{args.loop}/trend", **given(args, "since", "until", "points"))
    return finish(args, trend, _show)


def _show(trend: Document) -> None:
    bands = {f"{name} {end}": trend[name][end] for name in ("output", "input") for end in ("low", "high")}
    columns = {"time": map(clock_text, trend["time"]), **bands, "setpoint": trend["setpoint"]["high"]}
    print_table(list(columns), zip(*columns.values(), strict=True))
