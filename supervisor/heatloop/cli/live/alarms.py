"""`heatloop alarms`"""

import argparse

from heatloop.cli.flags.numbers import positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_offset, add_paging, add_reason, given
from heatloop.cli.live.show import clock, fields, finish, finish_page, table

_COLUMNS = {
    **fields("id", "priority", "state", "source", "code"),
    **clock("raised", "shelved_until"),
    **fields("user", "text"),
}
_show_events = table(
    {**fields("id"), **clock("time"), **fields("event", "source", "code", "user", "reason", "text")}
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list those that are not normal, most urgent first",
            "history": "list what has happened to them, newest first",
            "acknowledge": "say that you have seen one",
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
        action.add_argument("id", type=int)
        add_reason(action)
    actions["shelve"].add_argument(
        "--duration", type=positive, metavar="S", help="default 3600, up to 7 days"
    )


def run(args: argparse.Namespace) -> int:
    client = Client()
    if args.action == "list":
        page = client.get("/alarms", **given(args, "loop", "state", "priority", "limit", "offset"))
        return finish_page(args, page, _COLUMNS)
    if args.action == "history":
        events = client.get("/alarms/history", **given(args, "loop", "before", "limit"))
        return finish(args, events, lambda _: _show_events(event["alarm"] | event for event in events))
    body = given(args, "reason", *(["duration"] if args.action == "shelve" else []))
    alarm = client.post(f"/alarms/{args.id}/{args.action}", body)
    return finish(args, alarm, lambda _: table(_COLUMNS)([alarm]))
