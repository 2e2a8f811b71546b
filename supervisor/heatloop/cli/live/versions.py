"""`heatloop versions`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, add_paging, given
from heatloop.cli.live.show import Columns, briefly, clock, controller_text, fields, finish, model_text, table
from heatloop_edge.errors import InputError

_COLUMNS: Columns = {
    **fields("number"),
    **clock("time"),
    **fields("source", "author", "trial"),
    "controller": lambda version: controller_text(version["controller"]),
    "model": lambda version: model_text(version["model"]),
    **fields("reason"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    add_paging(parser)
    parser.add_argument(
        "--diff", type=int, nargs="*", metavar="N", help="compare OLD with NEW; by default the last two"
    )


def run(args: argparse.Namespace) -> int:
    if args.diff is None:
        versions = Client().get(f"/loops/{args.loop}/versions", **given(args, "before", "limit"))
        return finish(args, versions, table(_COLUMNS))
    if len(args.diff) > 2:
        raise InputError("--diff takes at most two versions")
    differences = Client().get(
        f"/loops/{args.loop}/diff", **dict(zip(("old", "new"), args.diff, strict=False))
    )
    return finish(args, differences, table({**fields("setting"), **briefly("old", "new")}))
