"""`heatloop reset`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish, show_state


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)


def run(args: argparse.Namespace) -> int:
    return finish(args, Client().post(f"/loops/{args.loop}/reset", given(args, "reason")), show_state)
