"""`heatloop users`, `tokens` and `audit`: who may do what, and who did.

Users and tokens are managed through the API, or directly in the supervisor's state folder.
"""

import argparse
import getpass
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from pydantic_core import to_jsonable_python

from heatloop.cli.flags.values import positive
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_paging, add_reason, given
from heatloop.cli.live.history import download
from heatloop.cli.live.show import briefly, clock, fields, finish, say, table
from heatloop.cli.output import add_json_flag
from heatloop.fleet.access.roles import ROLES
from heatloop.fleet.access.tokens import NewToken, Tokens
from heatloop.fleet.access.users import NewUser, UserChange, Users
from heatloop.fleet.audit import Audit
from heatloop.fleet.state.local import local_database, local_user
from heatloop.times import FORMS
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse


class Accounts(NamedTuple):
    users: Users
    tokens: Tokens
    by: str  # The audit records this name for the person at the keyboard.


def add_state_dir(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="work on the supervisor's own folder, with no token"
    )


@contextmanager
def local_accounts(state_dir: Path, *, create: bool = False) -> Iterator[Accounts]:
    with local_database(state_dir, create=create) as database:
        audit = Audit(database)
        users = Users(database, audit)
        yield Accounts(users, Tokens(database, audit, users), local_user())


_show_users = table({**fields("name", "role", "has_password"), **clock("created", "disabled")})
_SWITCHES = {"disable": True, "enable": False}


def add_users_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list the users",
            "add": "add a user",
            "change": "change a user's role or password",
            "disable": "end a user's sessions, and refuse their password and tokens",
            "enable": "let a disabled user in again",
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


def run_users(args: argparse.Namespace) -> int:
    settings = {}
    if args.action in ("add", "change"):
        settings = given(args, "role", "reason") | {"password": _ask_password() if args.password else None}
    elif args.action in _SWITCHES:
        settings = {"disabled": _SWITCHES[args.action], "reason": args.reason}
    result = to_jsonable_python((_users_locally if args.state_dir else _users_remotely)(args, settings))
    return finish(args, result, lambda _: _show_users(result if args.action == "list" else [result]))


def _users_locally(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    with local_accounts(args.state_dir, create=args.action == "add") as (users, _, by):
        if args.action == "add":
            return users.add(parse(NewUser, settings | {"name": args.name}), by)
        if args.action in ("change", *_SWITCHES):
            return users.change(args.name, parse(UserChange, settings), by)
        return users.all() if args.action == "list" else users.remove(args.name, by, args.reason)


def _users_remotely(args: argparse.Namespace, settings: dict[str, Any]) -> Any:
    client = Client()
    if args.action == "list":
        return client.get("/users")
    if args.action == "add":
        return client.post("/users", settings | {"name": args.name})
    path = f"/users/{quote(args.name, safe='', errors='replace')}"
    if args.action in ("change", *_SWITCHES):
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


_show_tokens = table({**fields("id", "user", "role", "label"), **clock("created", "expires", "revoked")})
_TOKEN_SETTINGS = ("user", "role", "label", "days", "reason")


def add_tokens_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"{parser.epilog or ''} The first token: heatloop users add NAME --role engineer --state-dir DIR, "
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


def run_tokens(args: argparse.Namespace) -> int:
    result = to_jsonable_python((_tokens_locally if args.state_dir else _tokens_remotely)(args))
    if args.action == "add":
        return finish(args, result, lambda _: say(result["token"]))
    return finish(args, result, lambda _: _show_tokens(result if args.action == "list" else [result]))


def _tokens_locally(args: argparse.Namespace) -> Any:
    with local_accounts(args.state_dir) as (_, tokens, by):
        if args.action == "add":
            return tokens.issue(parse(NewToken, given(args, *_TOKEN_SETTINGS)), by)
        return tokens.all() if args.action == "list" else tokens.revoke(args.id, by, args.reason)


def _tokens_remotely(args: argparse.Namespace) -> Any:
    client = Client()
    if args.action == "add":
        return client.post("/tokens", given(args, *_TOKEN_SETTINGS))
    if args.action == "list":
        return client.get("/tokens")
    return client.call("DELETE", f"/tokens/{quote(args.id, safe='', errors='replace')}", reason=args.reason)


_AUDIT_COLUMNS = {
    **fields("id"),
    **clock("time"),
    **fields("user", "action", "target", "outcome"),
    **briefly("before", "after"),
    **fields("reason", "detail"),
}


def add_audit_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("target", nargs="?", help="a loop, user:NAME or token:ID; else all")
    parser.add_argument("--user", metavar="NAME", help="only what this user did")
    parser.add_argument("--action", metavar="NAME", help="such as operate or tune")
    parser.add_argument("--text", "--search", metavar="TEXT", help="only entries that hold this, in any case")
    parser.add_argument("--since", metavar="TIME", help=FORMS)
    parser.add_argument("--until", metavar="TIME", help="likewise; a date alone includes that day, in UTC")
    add_paging(parser)
    forms = parser.add_mutually_exclusive_group()
    add_json_flag(forms)
    forms.add_argument("--csv", action="store_true", help="print every entry that matches, as CSV")
    forms.add_argument("-o", "--output", type=Path, metavar="FILE", help="write that CSV to a file")


def run_audit(args: argparse.Namespace) -> int:
    search = given(args, "target", "user", "action", "text", "since", "until")
    if args.csv or args.output:
        download("/audit/export", args.output, **search)
        return 0
    entries = Client().get("/audit", **search, **given(args, "before", "limit"))
    return finish(args, entries, table(_AUDIT_COLUMNS))
