"""`heatloop follow`"""

import argparse

from heatloop.cli.flags.numbers import finite
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish, show_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--signal", metavar="NAME", help="such as flow, or outer.input from another loop")
    source.add_argument("--stop", action="store_true", help="give the setpoint back to the operator")
    parser.add_argument("--ratio", type=finite, metavar="X", help="setpoint = ratio × signal + bias")
    parser.add_argument("--bias", type=finite, metavar="C")


def run(args: argparse.Namespace) -> int:
    order = {"follow": None if args.stop else given(args, "signal", "ratio", "bias"), "reason": args.reason}
    return finish(args, Client().post(f"/loops/{args.loop}/follow", order), show_state)
