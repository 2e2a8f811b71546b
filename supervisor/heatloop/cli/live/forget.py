"""`heatloop forget`"""

import argparse
import re

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_reason
from heatloop.cli.live.show import finish, say
from heatloop.cli.output import add_json_flag
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NAME_PATTERN


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("agent", metavar="SITE/AGENT")
    add_reason(parser)
    add_json_flag(parser)


def run(args: argparse.Namespace) -> int:
    if not re.fullmatch(f"{NAME_PATTERN}/{NAME_PATTERN}", args.agent):
        raise InputError(f"{args.agent[:200]!r} is not an agent's name: write site/agent")
    Client().call("DELETE", f"/agents/{args.agent}", reason=args.reason)
    return finish(
        args, {"forgotten": args.agent}, lambda _: say(f"{args.agent} is forgotten; its history stays")
    )
