"""`heatloop audit`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_paging, given
from heatloop.cli.live.show import briefly, clock, fields, finish, table
from heatloop.cli.output import add_json_flag

_COLUMNS = {
    **fields("id"),
    **clock("time"),
    **fields("user", "action", "target", "outcome"),
    **briefly("before", "after"),
    **fields("reason", "detail"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", help="a loop, user:NAME or token:ID; else all")
    parser.add_argument("--user", metavar="NAME", help="only what this user did")
    parser.add_argument("--action", metavar="NAME", help="such as operate or tune")
    add_paging(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    entries = Client().get("/audit", **given(args, "target", "user", "action", "before", "limit"))
    return finish(args, entries, table(_COLUMNS))
