"""`heatloop ranking`"""

import argparse
from collections.abc import Callable

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_matching, given
from heatloop.cli.live.show import Document, fields, finish_page

FIGURES = ("iae", "auto_share", "saturation", "travel", "oscillation", "minimum_variance")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_matching(parser)


def _figure(name: str) -> Callable[[Document], object]:
    return lambda loop: loop["metrics"] and loop["metrics"][name]


def run(args: argparse.Namespace) -> int:
    page = Client().get("/ranking", **given(args, "match", "limit", "offset"))
    columns = {**fields("id", "score"), **{name: _figure(name) for name in FIGURES}, **fields("reason")}
    return finish_page(args, page, columns)
