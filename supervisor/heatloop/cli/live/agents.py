"""`heatloop agents`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_listing, given
from heatloop.cli.live.show import Columns, fields, finish_page

_COLUMNS: Columns = {
    **fields("id", "online"),
    "version": lambda agent: agent["status"]["version"],
    "loops": lambda agent: len(agent["status"]["loops"]),
    "overruns": lambda agent: sum(agent["status"]["overruns"].values()),
    "spooled bytes": lambda agent: agent["status"]["spool"]["bytes"],
    "alarms": lambda agent: ", ".join(agent["status"]["alarms"]),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_listing(parser)


def run(args: argparse.Namespace) -> int:
    return finish_page(
        args, Client().get("/agents", **given(args, "match", "online", "limit", "offset")), _COLUMNS
    )
