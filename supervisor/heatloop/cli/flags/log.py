"""The flags that name a log: a file and how to read it, or a range of a loop's stored history."""

import argparse
from os import PathLike
from typing import get_args

import numpy as np

from heatloop.cli.flags.values import finite, positive
from heatloop.cli.live.flags import add_range, given, loop_id
from heatloop.logs import Log, read_log
from heatloop.logs.options import DateOrder, DecimalMark, OutputUnit, ReadOptions, TimeUnit


def add_log_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "a log's columns",
        "A COLUMN is a name, or a number counted from 1. Give only what the file leaves open.",
    )
    add = group.add_argument
    add("--time", metavar="COLUMN", help="the time")
    add("--input", metavar="COLUMN", help="what drives the plant, such as heater power")
    add("--output", metavar="COLUMN", help="the temperature")
    add(
        "--disturbance",
        metavar="COLUMN",
        action="append",
        default=[],
        help="a measured disturbance; repeatable",
    )
    add = parser.add_argument_group("what a log leaves out").add_argument
    add("--period", metavar="SECONDS", type=positive, help="the time between rows, in place of a time column")
    add("--input-before", metavar="VALUE", type=finite, help="the heater output before the first row")
    add(
        "--input-step",
        metavar=("FROM", "TO"),
        type=finite,
        nargs=2,
        help="for a log without the heater output: it starts at a step between these values",
    )
    add(
        "--input-range",
        metavar=("LOW", "HIGH"),
        type=finite,
        nargs=2,
        help="the least and the most heater output, such as 0 255",
    )
    add = parser.add_argument_group("a log's units and format").add_argument
    add("--output-scale", metavar="X", type=positive, help="degrees for each count, such as 0.1 for tenths")
    add("--time-unit", choices=get_args(TimeUnit), help="the unit of the time column")
    add("--output-unit", choices=get_args(OutputUnit), type=str.upper, help="the unit of the temperature")
    add("--date-order", choices=get_args(DateOrder), help="the order of day, month and year")
    add("--decimal", choices=get_args(DecimalMark), help="the decimal mark")
    add("--encoding", metavar="NAME", help="the encoding of the text, such as cp1250")
    add("--sheet", metavar="SHEET", help="the name or number of a workbook's sheet")
    add("--lines", metavar="FIRST:LAST", help="read only the data on these lines of the file")


def log_from_flags(path: str | PathLike[str], args: argparse.Namespace) -> Log:
    """Read a log file as the flags say. The caller prints the log's `notes`."""
    same_name = {key: getattr(args, key) for key in ReadOptions.model_fields if key != "disturbances"}
    return read_log(path, disturbances=args.disturbance, **same_name)


def add_range_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "history",
        "In place of a file, from the supervisor at HEATLOOP_URL, with the token in HEATLOOP_TOKEN.",
    )
    group.add_argument("--loop", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_range(group)


def log_from_loop(args: argparse.Namespace) -> Log:
    """Fetch a loop's history as a log, with any signals that --disturbance names."""
    from heatloop.cli.live.client import Client  # Reading a file needs no HTTP client.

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
