"""`heatloop trend`, `events` and `export`: a loop's stored history."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, add_range, given, loop_id
from heatloop.cli.live.show import Document, clock, fields, finish, table
from heatloop.cli.output import add_json_flag, print_table
from heatloop.times import clock_text
from heatloop_edge.errors import InputError


def add_trend_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    add_range(parser)
    parser.add_argument("--points", type=int, default=40, metavar="N", help="about so many rows (default 40)")


def run_trend(args: argparse.Namespace) -> int:
    trend = Client().get(f"/loops/{args.loop}/trend", **given(args, "since", "until", "points"))
    return finish(args, trend, _show_trend)


def _show_trend(trend: Document) -> None:
    titles = {"output": "temperature", "input": "heater output"}
    bands = {f"{title} {end}": trend[key][end] for key, title in titles.items() for end in ("low", "high")}
    columns = {"time": map(clock_text, trend["time"]), **bands, "setpoint": trend["setpoint"]["high"]}
    print_table(list(columns), zip(*columns.values(), strict=True))


def add_events_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("loop", nargs="?", type=loop_id, metavar="SITE/AGENT/LOOP", help="else those of all")
    add_range(parser, "24h")
    parser.add_argument(
        "--limit", type=int, default=100, metavar="N", help="the newest so many (default 100)"
    )
    add_json_flag(parser)


def run_events(args: argparse.Namespace) -> int:
    events = Client().get(
        "/events", loop=args.loop and str(args.loop), **given(args, "since", "until", "limit")
    )
    return finish(
        args, events, table({**clock("time"), **fields("source", "severity", "kind", "author", "text")})
    )


def add_export_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_range(parser)
    parser.add_argument(
        "--unit", choices=("C", "F"), type=str.upper, help="of the temperature and the setpoint (default C)"
    )
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="else to standard output")


def run_export(args: argparse.Namespace) -> int:
    download(f"/loops/{args.loop}/export", args.output, **given(args, "since", "until", "unit"))
    return 0


def download(path: str, file: Path | None, **query: Any) -> None:
    """Write what the API gives at a path to a file, or else to standard output."""
    with Client().stream("GET", path, **query) as response:
        if file:
            _save(response.iter_bytes(), file)
        else:
            sys.stdout.writelines(response.iter_text())


def _save(chunks: Iterable[bytes], path: Path) -> None:
    """Save through a temporary file, so that a broken download never passes for a whole one."""
    is_plain = path.is_file() or not path.exists()
    partial = path.with_name(f"{path.name}.part") if is_plain and not path.is_symlink() else path
    try:
        try:
            with partial.open("wb") as file:
                file.writelines(chunks)
            if partial != path:
                partial.replace(path)
        finally:
            if partial != path:
                partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
