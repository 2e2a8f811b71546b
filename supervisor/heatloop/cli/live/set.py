"""`heatloop set`"""

import argparse

from heatloop.cli.flags.numbers import finite
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish, show_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    parser.add_argument("--mode", choices=("off", "manual", "auto"))
    parser.add_argument("--setpoint", type=finite, metavar="C")
    parser.add_argument("--input", type=finite, metavar="U", help="the input in manual mode")
    parser.add_argument("--revision", type=int, metavar="N", help="only while the loop has this revision")


def run(args: argparse.Namespace) -> int:
    order = given(args, "mode", "setpoint", "input", "revision", "reason")
    return finish(args, Client().post(f"/loops/{args.loop}/operate", order), show_state)
