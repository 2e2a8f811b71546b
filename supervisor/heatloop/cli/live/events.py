"""`heatloop events`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_range, given, loop_id
from heatloop.cli.live.show import clock, fields, finish, table
from heatloop.cli.output import add_json_flag


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("loop", nargs="?", type=loop_id, metavar="SITE/AGENT/LOOP", help="else those of all")
    add_range(parser, "24h")
    parser.add_argument(
        "--limit", type=int, default=100, metavar="N", help="the newest so many (default 100)"
    )
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    events = Client().get(
        "/events", loop=args.loop and str(args.loop), **given(args, "since", "until", "limit")
    )
    return finish(
        args, events, table({**clock("time"), **fields("source", "severity", "kind", "author", "text")})
    )
