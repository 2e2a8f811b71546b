"""`heatloop trial`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish, show_outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", choices=("confirm", "revert"))
    add_loop(parser, changes=True)


def run(args: argparse.Namespace) -> int:
    state = Client().post(f"/loops/{args.loop}/trial/{args.action}", given(args, "reason"))
    return finish(args, state, lambda _: show_outcome("trial", state["trial"]))
