"""`heatloop alarms`, `ranking`, `performance` and `policy`: what the supervisor finds wrong with loops."""

import argparse
from collections.abc import Callable

from heatloop.cli.flags.values import flag_reading, positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import (
    add_actions,
    add_loop,
    add_matching,
    add_offset,
    add_paging,
    add_range,
    add_reason,
    given,
)
from heatloop.cli.live.show import Columns, Document, clock, fields, finish, finish_page, say, table
from heatloop.cli.output import print_table
from heatloop.fleet.policies import Policy
from heatloop.formatting import named

_ALARM_COLUMNS: Columns = {
    **fields("id", "priority", "state"),
    "source": lambda alarm: named(alarm["source"], alarm.get("title")),
    **fields("code"),
    **clock("raised", "shelved_until"),
    **fields("user", "text"),
}
_show_events = table(
    {**fields("id"), **clock("time"), **fields("event", "source", "code", "user", "reason", "text")}
)


def add_alarms_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list those that are not normal, most urgent first",
            "history": "list what has happened to them, newest first",
            "acknowledge": "say that you have seen one, or all",
            "shelve": "silence one for a time; needs --reason",
            "unshelve": "take one off the shelf",
        },
    )
    listing, history = actions.pop("list"), actions.pop("history")
    for action in (listing, history):
        action.add_argument("loop", nargs="?", metavar="SOURCE", help="a loop, site/agent, or `supervisor`")
    listing.add_argument("--state", help="unacknowledged, returned, acknowledged, shelved or normal")
    listing.add_argument("--priority", help="high, medium or low")
    add_offset(listing)
    add_paging(history)
    for action in actions.values():
        add_reason(action)
    for name in ("shelve", "unshelve"):
        actions[name].add_argument("id", type=int)
    which = actions["acknowledge"].add_mutually_exclusive_group(required=True)
    which.add_argument("id", type=int, nargs="?")
    which.add_argument(
        "--all",
        nargs="?",
        const="",
        metavar="SOURCE",
        help="every alarm that awaits it, or those of one site, agent or loop",
    )
    actions["shelve"].add_argument(
        "--duration", type=positive, metavar="S", help="default 3600, up to 7 days"
    )


def run_alarms(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        page = client.get("/alarms", **given(args, "loop", "state", "priority", "limit", "offset"))
        return finish_page(args, page, _ALARM_COLUMNS)
    if args.action == "history":
        events = client.get("/alarms/history", **given(args, "loop", "before", "limit"))
        return finish(args, events, lambda _: _show_events(event["alarm"] | event for event in events))
    if args.id is None:
        alarms = client.post("/alarms/acknowledge", {"loop": args.all, "reason": args.reason})
        return finish(
            args, alarms, table(_ALARM_COLUMNS) if alarms else lambda _: say("no alarm awaits that")
        )
    body = given(args, "reason", *(["duration"] if args.action == "shelve" else []))
    alarm = client.post(f"/alarms/{args.id}/{args.action}", body)
    return finish(args, alarm, lambda _: table(_ALARM_COLUMNS)([alarm]))


_RANKED_FIGURES = ("iae", "auto_share", "saturation", "travel", "oscillation", "minimum_variance")


def add_ranking_arguments(parser: argparse.ArgumentParser) -> None:
    add_matching(parser)


def _figure(name: str) -> Callable[[Document], object]:
    return lambda loop: loop["metrics"] and loop["metrics"][name]


def run_ranking(args: argparse.Namespace) -> int:
    page = Client().get("/ranking", **given(args, "match", "limit", "offset"))
    columns: Columns = {
        "id": lambda loop: named(loop["id"], loop.get("title")),
        **fields("score"),
        **{name: _figure(name) for name in _RANKED_FIGURES},
        **fields("reason"),
    }
    return finish_page(args, page, columns)


def add_performance_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "--json also gives the stored metrics between --since and --until."
    add_loop(parser)
    add_range(parser)


def run_performance(args: argparse.Namespace) -> int:
    return finish(
        args,
        Client().get(f"/loops/{args.loop}/performance", **given(args, "since", "until")),
        _show_performance,
    )


def _show_performance(performance: Document) -> None:
    metrics, drift = performance["metrics"], performance["drift"]
    if metrics:
        print_table(["figure", "value"], (row for row in metrics.items() if row[0] != "time"))
    else:
        say("not assessed yet")
    say(f"drift: {drift['text'] if drift else 'no move has been examined yet'}")


_EMPTIED = {
    "deviation": "no deviation alarm",
    "high_temperature": "no high alarm",
    "low_temperature": "no low alarm",
    "window": "let the window follow from the plant",
}


def add_policy_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "With no setting, it shows the policy. Settings that are not given stay as they are."
    add_loop(parser, changes=True)
    drift, deviation, limits = map(
        parser.add_argument_group, ("drift and metrics", "deviation alarm", "high and low alarms")
    )
    headings = {"deviation": deviation, "high": limits, "low": limits, "temperature": limits}
    for name, field in Policy.model_fields.items():
        heading = headings.get(name.partition("_")[0], drift)
        flag, group = name.replace("_", "-"), heading.add_mutually_exclusive_group()
        group.add_argument(
            f"--{flag}", help=field.description, **flag_reading(field.annotation, field.description)
        )
        if name in _EMPTIED:
            group.add_argument(f"--no-{flag}", action="store_true", help=_EMPTIED[name])


def run_policy(args: argparse.Namespace) -> int:
    changes = given(args, *Policy.model_fields)
    changes |= {name: None for name in _EMPTIED if getattr(args, f"no_{name}")}
    client, path = Client(), f"/loops/{args.loop}/policy"
    policy = client.call("PUT", path, changes | {"reason": args.reason}) if changes else client.get(path)
    return finish(args, policy, lambda _: print_table(["setting", "value"], policy.items()))
