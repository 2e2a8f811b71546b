"""`heatloop loops`"""

import argparse

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_listing, given
from heatloop.cli.live.show import Columns, Document, fields, finish_page

_STALE = 15.0  # s


def condition(loop: Document) -> str:
    """All that is out of the ordinary."""
    age = loop["reading"] and loop["reading"]["age"]
    notes = [] if loop["online"] else ["OFFLINE"]
    if age and age > _STALE:
        notes.append(f"reading {age:.0f} s old")
    if loop["trip"]:
        notes.append(f"TRIPPED: {loop['trip']['reason']}")
    notes += loop["running"]
    # A device's complaint is often quoted by the trip or by another alarm.
    for alarm in sorted(loop["alarms"].values(), key=len, reverse=True):
        if not any(alarm in note for note in notes):
            notes.append(alarm)
    return "; ".join(note.removesuffix(".") for note in notes)


COLUMNS: Columns = {
    **fields("mode", "setpoint"),
    "output": lambda loop: loop["reading"] and loop["reading"]["output"],
    "input": lambda loop: loop["reading"] and f"{loop['reading']['input']:.4g} {loop['input_unit']}",
    "condition": condition,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_listing(parser)
    parser.add_argument("--mode", choices=("off", "manual", "auto"), help="only those in this mode")
    parser.add_argument("--tripped", action="store_const", const=True, help="only those that have tripped")


def run(args: argparse.Namespace) -> int:
    page = Client().get("/loops", **given(args, "match", "online", "mode", "tripped", "limit", "offset"))
    return finish_page(args, page, {**fields("id"), **COLUMNS})
