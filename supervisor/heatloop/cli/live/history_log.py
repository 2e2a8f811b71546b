"""A loop's stored history as a log, for the commands that otherwise read a file."""

import argparse

import numpy as np

from heatloop.cli.live.flags import add_range, given, loop_id
from heatloop.logs import Log


def add_range_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("history", "From the supervisor at HEATLOOP_URL, in place of a file.")
    group.add_argument("--loop", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_range(group)


def log_from_loop(args: argparse.Namespace) -> Log:
    """With the signals that --disturbance names, where the command has that flag."""
    from heatloop.cli.live.client import Client  # only now: reading a file needs no HTTP client

    signals = list(getattr(args, "disturbance", None) or ())
    log = Client().get(f"/loops/{args.loop}/log", disturbances=signals, **given(args, "since", "until"))
    return Log(
        time=np.array(log["time"]),
        input=np.array(log["input"]),
        output=np.array(log["output"]),
        disturbances={name: np.array(values) for name, values in log["disturbances"].items()},
        input_unit=log["input_unit"],
        name=str(args.loop),
        notes=tuple(log["notes"]),
    )
