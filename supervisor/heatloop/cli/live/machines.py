"""`heatloop machine` and `heatloop off`: many loops at once."""

import argparse
from typing import Any

from heatloop.cli.live.client import Client, all_pages
from heatloop.cli.live.flags import add_reason, given, loop_id
from heatloop.cli.live.show import Document, finish, say, table
from heatloop.cli.live.status import LOOP_COLUMNS, show_loops
from heatloop.cli.output import add_json_flag
from heatloop.formatting import named
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.machines import SPREAD, WATTS
from heatloop_edge.temperatures import difference

_LEVELS = {
    "standby": "hold its standby temperature",
    "boost": "raise its setpoint by its boost",
    "normal": "end standby or boost",
}


def add_off_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"It exits with 1 if any loop does not confirm. {parser.epilog or ''}"
    parser.add_argument(
        "match",
        metavar="PATTERN",
        help="the whole name of a site, agent, machine or loop, or a pattern with * and ?; '*' is everything",
    )
    add_reason(parser)
    add_json_flag(parser)


def run_off(args: argparse.Namespace) -> int:
    if not args.match:
        raise InputError("the pattern is empty: write '*' for everything")
    outcome = Client().post("/off", given(args, "match", "reason"))
    finish(args, outcome, _show_off)
    return 1 if outcome["unconfirmed"] else 0


def _show_off(outcome: Document) -> None:
    for id in outcome["off"]:
        say(f"{id} is off")
    for loop in outcome["unconfirmed"]:
        say(f"{named(loop['id'], loop['title'])} DID NOT CONFIRM: {loop['reason']}")


def _offset(text: str) -> tuple[str, float]:
    zone, equals, size = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text[:80]!r} is not ZONE=K, such as die=5 or die=9F")
    return zone, difference(size)


def add_machine_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"`heatloop set`, `program` and `autotune` take a machine as a loop. {parser.epilog or ''}"
    )
    parser.add_argument(
        "machine", nargs="?", type=loop_id, metavar="SITE/AGENT/MACHINE", help="else it lists the machines"
    )
    levels = parser.add_mutually_exclusive_group()
    for level, text in _LEVELS.items():
        levels.add_argument(f"--{level}", dest="level", action="store_const", const=level, help=text)
    parser.add_argument(
        "--offset",
        type=_offset,
        action="append",
        default=[],
        metavar="ZONE=K",
        help="keep a zone so far above the machine's setpoint; may be repeated",
    )
    add_reason(parser)
    add_json_flag(parser)


def run_machine(args: argparse.Namespace) -> int:
    client, is_change = Client(), bool(args.level or args.offset)
    if args.machine is None:
        if is_change:
            raise InputError("name the machine to change, as SITE/AGENT/MACHINE")
        machines = [loop for loop in all_pages(client, "/loops") if loop["machine"]]
        return finish(args, machines, show_loops if machines else lambda _: say("no agent has a machine"))
    path = f"/loops/{args.machine}"
    if is_change:
        client.post(f"{path}/machine", given(args, "level", "reason") | {"offsets": dict(args.offset)})
    zones = client.get("/loops", zone_of=str(args.machine))["items"]
    return finish(args, client.get(path) | {"zones": zones}, _show_machine)


def _show_machine(machine: Document) -> None:
    status, reading = machine["machine"], machine["reading"]
    facts = [f"mode {machine['mode']}"]
    if machine["setpoint"] is not None:
        facts.append(f"setpoint {machine['setpoint']:.4g} °C")
    say(f"{named(machine['id'], machine['title'])}: {', '.join(facts)}")
    extras: dict[str, Any] = reading["extras"] if reading else {}
    for name, key, limit, unit in (("power", WATTS, "max_watts", "W"), ("spread", SPREAD, "spread", "K")):
        if key in extras:
            most = f", of at most {status[limit]:g} {unit}" if status[limit] else ""
            say(f"{name}: {extras[key]:.{0 if unit == 'W' else 1}f} {unit}{most}")
    if condition := LOOP_COLUMNS["condition"](machine):
        say(f"condition: {condition}")
    print()
    zones = [zone | {"name": zone["id"].rpartition("/")[2]} for zone in machine["zones"]]
    table(
        {
            "zone": lambda zone: named(zone["name"], zone["title"]),
            "offset, K": lambda zone: status["offsets"].get(zone["name"], 0.0),
            **LOOP_COLUMNS,
        }
    )(zones)
