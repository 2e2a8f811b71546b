"""`heatloop tokens`"""

import argparse
from typing import Any
from urllib.parse import quote

from pydantic_core import to_jsonable_python

from heatloop.cli.flags.numbers import positive
from heatloop.cli.live.accounts import add_state_dir, local_accounts
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_reason, given
from heatloop.cli.live.show import clock, fields, finish, say, table
from heatloop.fleet.access.roles import ROLES
from heatloop.fleet.access.tokens import NewToken
from heatloop_edge.protocol.base import parse

_show = table({**fields("id", "user", "role", "label"), **clock("created", "expires", "revoked")})
_SETTINGS = ("user", "role", "label", "days", "reason")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "The first one: heatloop users add NAME --role engineer --state-dir DIR, "
        "then heatloop tokens add NAME --state-dir DIR"
    )
    actions = add_actions(
        parser,
        {
            "list": "list the tokens",
            "add": "make a token and print it, this once",
            "revoke": "revoke a token",
        },
    )
    add = actions["add"].add_argument
    add("user")
    add("--role", choices=ROLES, help="if less than the user's own")
    add("--label", metavar="TEXT", help="what it is for")
    add("--days", type=positive, metavar="N", help="it expires after so many days; else never")
    actions["revoke"].add_argument("id")
    for name, action in actions.items():
        add_state_dir(action)
        if name != "list":
            add_reason(action)


def run(args: argparse.Namespace) -> int:
    result = to_jsonable_python((_locally if args.state_dir else _remotely)(args))
    if args.action == "add":
        return finish(args, result, lambda _: say(result["token"]))
    return finish(args, result, lambda _: _show(result if args.action == "list" else [result]))


def _locally(args: argparse.Namespace) -> Any:
    with local_accounts(args.state_dir) as (_, tokens, by):
        if args.action == "add":
            return tokens.issue(parse(NewToken, given(args, *_SETTINGS)), by)
        return tokens.all() if args.action == "list" else tokens.revoke(args.id, by, args.reason)


def _remotely(args: argparse.Namespace) -> Any:
    client = Client()
    if args.action == "add":
        return client.post("/tokens", given(args, *_SETTINGS))
    if args.action == "list":
        return client.get("/tokens")
    return client.call("DELETE", f"/tokens/{quote(args.id, safe='', errors='replace')}", reason=args.reason)
