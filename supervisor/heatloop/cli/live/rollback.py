"""`heatloop rollback`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_grounds, add_loop, given
from heatloop.cli.live.show import finish_push


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    parser.add_argument("--to", type=int, metavar="N", help="this version; else the last good one")
    add_grounds(parser)


def run(args: argparse.Namespace) -> int:
    request = given(args, "to", "reason", "override", "based_on")
    return finish_push(args, Client().post(f"/loops/{args.loop}/rollback", request))
