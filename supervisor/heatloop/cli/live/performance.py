"""`heatloop performance`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, add_range, given
from heatloop.cli.live.show import Document, finish, say
from heatloop.cli.output import print_table


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--json also gives the stored metrics between --since and --until."
    add_loop(parser)
    add_range(parser)


def run(args: argparse.Namespace) -> int:
    return finish(
        args, Client().get(f"/loops/{args.loop}/performance", **given(args, "since", "until")), _show
    )


def _show(performance: Document) -> None:
    metrics, drift = performance["metrics"], performance["drift"]
    if metrics:
        print_table(["figure", "value"], (row for row in metrics.items() if row[0] != "time"))
    else:
        say("not assessed yet")
    say(f"drift: {drift['text'] if drift else 'no move has been examined yet'}")
