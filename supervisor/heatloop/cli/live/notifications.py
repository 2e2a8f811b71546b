"""`heatloop notify`: who is told of alarms, and the heartbeat."""

import argparse
import re
import sys

from heatloop.cli.flags.values import flag_name, flag_reading, positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_reason, given
from heatloop.cli.live.show import Document, clock, fields, finish, say, table
from heatloop.cli.output import note
from heatloop.fleet.notifications.routes import RouteRules
from heatloop.times import clock_text
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.base import NAME_PATTERN

_ROUTES = "/notifications/routes"
_HEARTBEAT = "/notifications/heartbeat"
_FROM_INPUT = "`-` reads from standard input, which keeps secrets out of the shell's history"
_METAVARS = {"loops": "PATTERN", "after": "S", "repeat": "S"}
_show_destinations = table(
    {
        **fields("name", "priority"),
        **fields("loops", written=" ".join),
        **fields("after", "repeat", "cleared", "programs", "service", "waiting"),
        **clock("delivered"),
        **fields("problem"),
    }
)


def add_notify_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list the routes, how their URLs are doing, and the heartbeat",
            "add": "add a route: Apprise URLs, and the alarms that they are told of",
            "change": "change a route; what is not given stays as it is",
            "remove": "remove a route",
            "test": "send a message to each URL of a route, and say how each took it",
            "heartbeat": "call a URL at an interval, so that another service notices a dead supervisor",
        },
    )
    for name in ("add", "change", "remove", "test"):
        actions[name].add_argument("name", type=_route_name, metavar="NAME")
    for name in ("add", "change", "remove", "heartbeat"):
        add_reason(actions[name])
    actions["add"].add_argument(
        "urls", nargs="+", metavar="URL", help=f"such as mailtos://… or ntfys://…; {_FROM_INPUT}"
    )
    actions["change"].add_argument("urls", nargs="*", metavar="URL", help=f"they replace all; {_FROM_INPUT}")
    for name, field in RouteRules.model_fields.items():
        reading = flag_reading(field.annotation)
        if name in _METAVARS:
            reading["metavar"] = _METAVARS[name]
        default = f" Default: {field.default[0] if name == 'loops' else field.default}."
        actions["add"].add_argument(flag_name(name), help=f"{field.description}{default}", **reading)
        actions["change"].add_argument(flag_name(name), help=field.description, **reading)
    which = actions["heartbeat"].add_mutually_exclusive_group(required=True)
    which.add_argument("url", nargs="?", metavar="URL", help=f"http:// or https://; {_FROM_INPUT}")
    which.add_argument("--off", action="store_true", help="end the calls")
    actions["heartbeat"].add_argument("--interval", type=positive, metavar="S", help="default 60")


def _route_name(text: str) -> str:
    # The text is not quoted, since it is likely to be a URL whose name was left out.
    if not re.fullmatch(NAME_PATTERN, text):
        raise argparse.ArgumentTypeError("a route's name comes first, and has only letters, digits, - and _")
    return text


def run_notify(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        return finish(args, client.get("/notifications"), _show_setup)
    if args.action == "heartbeat":
        return _set_heartbeat(client, args)
    path = f"{_ROUTES}/{args.name}"
    if args.action == "remove":
        client.call("DELETE", path, reason=args.reason)
        return finish(args, {"removed": args.name}, lambda _: say(f"removed the route {args.name}"))
    if args.action == "test":
        outcomes = client.post(f"{path}/test")
        finish(args, outcomes, _show_test)
        if failed := sum(bool(each["problem"]) for each in outcomes):
            raise HeatloopError(f"{failed} of {len(outcomes)} URLs did not take the test message")
        return 0
    body = given(args, "reason", *RouteRules.model_fields) | ({"urls": _read(args.urls)} if args.urls else {})
    if args.action == "add":
        route = client.post(_ROUTES, body | {"name": args.name})
    else:
        route = client.call("PATCH", path, body)
    if not route["matching"] and route["loops"] not in (["*"], ["supervisor"]):
        note("its patterns match no loop that the supervisor knows now")
    if args.urls:
        note(f"try it with: heatloop notify test {args.name}")
    return finish(args, route, lambda _: _show_routes([route]))


def _set_heartbeat(client: Client, args: argparse.Namespace) -> int:
    if args.off:
        client.call("DELETE", _HEARTBEAT, reason=args.reason)
        status = client.get("/notifications")["heartbeat"]
    else:
        url = "".join(_read([args.url])[:1])
        status = client.call("PUT", _HEARTBEAT, {"url": url} | given(args, "interval", "reason"))
    finish(args, status, _show_heartbeat)
    if status["problem"]:
        raise HeatloopError(f"the heartbeat URL is kept, but its first call failed: {status['problem']}")
    return 0


def _read(urls: list[str]) -> list[str]:
    return [each for url in urls for each in (sys.stdin.read().split() if url == "-" else [url])]


def _show_routes(routes: list[Document]) -> None:
    _show_destinations({**route, **each} for route in routes for each in route["destinations"])


def _show_setup(setup: Document) -> None:
    if setup["routes"]:
        _show_routes(setup["routes"])
    else:
        say("there is no route, so nobody is told of alarms: see heatloop notify add --help")
    _show_heartbeat(setup["heartbeat"])


def _show_heartbeat(status: Document) -> None:
    pace = f"every {status['interval']:g} s" if status["interval"] else "none"
    answered = status["delivered"] and f"last answered at {clock_text(status['delivered'])}"
    say("; ".join(filter(None, [f"heartbeat: {pace}", answered, status["problem"]])))


def _show_test(outcomes: list[Document]) -> None:
    for number, outcome in enumerate(outcomes, 1):
        say(f"URL {number} ({outcome['service']}): {outcome['problem'] or 'sent'}")
