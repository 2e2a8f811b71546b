"""`heatloop users`"""

import argparse
import getpass
import sys
from typing import Any
from urllib.parse import quote

from pydantic_core import to_jsonable_python

from heatloop.cli.live.accounts import add_state_dir, local_accounts
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_reason, given
from heatloop.cli.live.show import clock, fields, finish, table
from heatloop.fleet.access.roles import ROLES
from heatloop.fleet.access.users import NewUser, UserChange
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse

_show = table({**fields("name", "role", "has_password"), **clock("created")})


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list the users",
            "add": "add a user",
            "change": "change a user's role or password",
            "remove": "remove a user, and revoke their tokens",
        },
    )
    for name, action in actions.items():
        add_state_dir(action)
        if name != "list":
            action.add_argument("name")
            add_reason(action)
        if name in ("add", "change"):
            action.add_argument("--role", choices=ROLES, required=name == "add")
            action.add_argument(
                "--password", action="store_true", help="ask for one, or read it from standard input"
            )


def run(args: argparse.Namespace) -> int:
    settings = {}
    if args.action in ("add", "change"):
        settings = given(args, "role", "reason") | {"password": _ask_password() if args.password else None}
    result = to_jsonable_python((_locally if args.state_dir else _remotely)(args, settings))
    return finish(args, result, lambda _: _show(result if args.action == "list" else [result]))


def _locally(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    with local_accounts(args.state_dir, create=args.action == "add") as (users, _, by):
        if args.action == "add":
            return users.add(parse(NewUser, settings | {"name": args.name}), by)
        if args.action == "change":
            return users.change(args.name, parse(UserChange, settings), by)
        return users.all() if args.action == "list" else users.remove(args.name, by, args.reason)


def _remotely(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    client = Client()
    if args.action == "list":
        return client.get("/users")
    if args.action == "add":
        return client.post("/users", settings | {"name": args.name})
    path = f"/users/{quote(args.name, safe='', errors='replace')}"
    if args.action == "change":
        return client.call("PATCH", path, settings)
    return client.call("DELETE", path, reason=args.reason)


def _ask_password() -> str:
    if not sys.stdin.isatty():
        return sys.stdin.readline(1024).rstrip("\r\n")
    try:
        password = getpass.getpass("Password: ")
        if password == getpass.getpass("Again: "):
            return password
    except EOFError:
        raise InputError("no password was given") from None
    raise InputError("the passwords differ")
