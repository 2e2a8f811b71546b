"""`heatloop loops`, `watch`, `agents`, `forget` and `reinstate`: the fleet as it is now."""

import argparse
import itertools
import re
import sys
import time
from operator import itemgetter

from heatloop.cli.flags.values import positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_listing, add_loop, add_reason, given
from heatloop.cli.live.show import Columns, Document, fields, finish, finish_page, say, table
from heatloop.cli.output import add_json_flag
from heatloop.formatting import cell_text, named
from heatloop.times import clock_text
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NAME_PATTERN

_STALE = 15.0  # A reading's age is shown once it is over this many seconds.


def machine_notes(machine: Document, is_in_auto: bool) -> list[str]:
    notes = [f"{len(machine['zones'])} zones", *([machine["level"]] if machine["level"] != "normal" else [])]
    return notes + (["ready" if machine["is_ready"] else "not ready"] if is_in_auto else [])


def condition(loop: Document) -> str:
    """Describe all that is out of the ordinary about a loop."""
    age = loop["reading"] and loop["reading"]["age"]
    notes = [] if loop["online"] else ["OFFLINE"]
    if age and age > _STALE:
        notes.append(f"reading {age:.0f} s old")
    if loop["trip"]:
        notes.append(f"TRIPPED: {loop['trip']['reason']}")
    if machine := loop.get("machine"):
        notes.append(", ".join(machine_notes(machine, loop["online"] and loop["mode"] == "auto")))
    notes += loop["running"]
    # A device's complaint is often quoted by the trip or by another alarm.
    standing = [alarm["text"] for alarm in loop.get("standing", ()) if alarm["code"] != "trip"]
    for alarm in sorted([*standing, *loop["alarms"].values()], key=len, reverse=True):
        if not any(alarm in note for note in notes):
            notes.append(alarm)
    return "; ".join(note.removesuffix(".") for note in notes)


LOOP_COLUMNS: Columns = {
    **fields("mode", "setpoint"),
    "temperature": lambda loop: loop["reading"] and loop["reading"]["output"],
    "heater output": lambda loop: (
        loop["reading"] and f"{cell_text(float(loop['reading']['input']))} {loop['input_unit']}"
    ),
    "condition": condition,
}


def add_loops_arguments(parser: argparse.ArgumentParser) -> None:
    add_listing(parser)
    parser.add_argument("--mode", choices=("off", "manual", "auto"), help="only those in this mode")
    parser.add_argument("--tripped", action="store_const", const=True, help="only those that have tripped")
    sorts = ("name", "title", "mode", "temperature", "setpoint", "output", "score")
    parser.add_argument("--sort", choices=sorts, help="by default, by name; output is the heater output")
    parser.add_argument("--descending", action="store_true", help="in the reverse order")


def run_loops(args: argparse.Namespace) -> int:
    query = given(args, "match", "online", "mode", "tripped", "sort", "descending", "limit", "offset")
    page = Client().get("/loops", **query)
    return finish_page(args, page, _columns_for(page["items"]))


def _columns_for(loops: list[Document]) -> Columns:
    """A column that no loop has a value for is left out."""
    optional = {"title": "title", "zone of": "zone_of"}
    used = {name: itemgetter(key) for name, key in optional.items() if any(loop.get(key) for loop in loops)}
    return {**fields("id"), **used, **LOOP_COLUMNS}


def show_loops(loops: list[Document]) -> None:
    table(_columns_for(loops))(loops)


_WATCH_LINE = "{:20}  {:6}  {:8}  {:11}  {:13}  {}"


def add_watch_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser)
    parser.add_argument("--every", type=positive, default=1.0, metavar="S", help="seconds between lines")
    parser.add_argument("--count", type=int, metavar="N", help="stop after so many lines")


def run_watch(args: argparse.Namespace) -> int:
    if args.every > 86400:
        raise InputError("--every is at most a day")
    client = Client()
    for line in itertools.count() if args.count is None else range(args.count):
        time.sleep(args.every if line else 0)
        loop = client.get(f"/loops/{args.loop}")
        if not (line or args.json):
            if loop.get("title") or loop.get("zone_of"):
                say(
                    named(loop["id"], loop["title"])
                    + (f", a zone of {loop['zone_of']}" if loop["zone_of"] else "")
                )
            say(_WATCH_LINE.format("time", *LOOP_COLUMNS))
        finish(args, loop, _show_reading)
    return 0


def _show_reading(loop: Document) -> None:
    when = clock_text(loop["reading"] and loop["reading"]["time"])
    say(_WATCH_LINE.format(*map(cell_text, [when, *(cell(loop) for cell in LOOP_COLUMNS.values())])).rstrip())


_AGENT_COLUMNS: Columns = {
    **fields("id", "online"),
    "version": lambda agent: agent["status"]["version"],
    "loops": lambda agent: len(agent["status"]["loops"]),
    "overruns": lambda agent: sum(agent["status"]["overruns"].values()),
    "spooled bytes": lambda agent: agent["status"]["spool"]["bytes"],
    "lost rows": lambda agent: agent["status"]["spool"]["dropped"],
    "alarms": lambda agent: ", ".join(agent["status"]["alarms"]),
}


def add_agents_arguments(parser: argparse.ArgumentParser) -> None:
    add_listing(parser)
    parser.add_argument(
        "--rejected",
        nargs="?",
        const="",
        metavar="SITE/AGENT",
        help="list the agents with points that InfluxDB rejected, or print one's points as line protocol",
    )


def run_agents(args: argparse.Namespace) -> int:
    if args.rejected == "":
        return finish(args, Client().get("/rejected"), table(fields("id", "points", "bytes", "reason")))
    if args.rejected:
        path = _rejected_path(args.rejected)
        with Client().stream("GET", path) as response:
            sys.stdout.writelines(response.iter_text())
        return 0
    return finish_page(
        args, Client().get("/agents", **given(args, "match", "online", "limit", "offset")), _AGENT_COLUMNS
    )


def _add_agent_or_loop(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("agent", metavar="SITE/AGENT[/LOOP]")
    add_reason(parser)
    add_json_flag(parser)


def _path_of(name: str) -> str:
    """Return the API's path for an agent or a loop."""
    if not re.fullmatch(f"{NAME_PATTERN}(/{NAME_PATTERN}){{1,2}}", name):
        raise InputError(f"{name[:200]!r} is not an agent's name: write site/agent, or site/agent/loop")
    return f"/agents/{name}" if name.count("/") == 1 else f"/loops/{name}"


def _rejected_path(name: str) -> str:
    if not re.fullmatch(f"{NAME_PATTERN}/{NAME_PATTERN}", name):
        raise InputError(f"{name[:200]!r} is not an agent's name: write site/agent")
    return f"/agents/{name}/rejected"


def add_forget_arguments(parser: argparse.ArgumentParser) -> None:
    _add_agent_or_loop(parser)
    parser.add_argument(
        "--rejected",
        action="store_true",
        help="keep the agent, and discard its points that InfluxDB rejected",
    )


def run_forget(args: argparse.Namespace) -> int:
    path = (_rejected_path if args.rejected else _path_of)(args.agent)
    discarded = Client().call("DELETE", path, reason=args.reason)
    if args.rejected:
        return finish(
            args, discarded, lambda _: say(f"{discarded['points']:,} rejected points are discarded")
        )
    return finish(
        args, {"forgotten": args.agent}, lambda _: say(f"{args.agent} is forgotten; its history stays")
    )


def add_reinstate_arguments(parser: argparse.ArgumentParser) -> None:
    _add_agent_or_loop(parser)
    parser.add_argument(
        "--accept", action="store_true", help="restore nothing, and take the loops as they now are"
    )


def run_reinstate(args: argparse.Namespace) -> int:
    path = _path_of(args.agent)
    loops = Client().post(f"{path}/reinstate", given(args, "accept", "reason"))
    outcome = "stays as it is, without its earlier" if args.accept else "is off, and has got back its"

    def show(_: object) -> None:
        for each in loops:
            say(f"{each['loop']} {outcome} {', '.join(each['parts'])}")

    return finish(args, loops, show)
