"""The flags that the commands on live loops share."""

import argparse
from pathlib import Path
from typing import Any

from heatloop.cli.flags.files import load_model_and_warn
from heatloop.cli.flags.values import bounded, positive
from heatloop.cli.output import add_json_flag
from heatloop.times import FORMS
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.temperatures import difference


def loop_id(text: str) -> LoopId:
    """Read site/agent/loop, as an argparse type."""
    try:
        return LoopId.parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_loop(parser: argparse.ArgumentParser, *, changes: bool = False) -> None:
    """Add the loop's name and --json, and also --reason for a command that `changes` the loop."""
    parser.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
    add_json_flag(parser)
    if changes:
        add_reason(parser)


def add_reason(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--reason", default="", metavar="TEXT", help="why, for the audit")


def add_range(parser: "argparse._ActionsContainer", since: str = "1h") -> None:
    parser.add_argument("--since", default=since, metavar="TIME", help=f"{FORMS} (default {since})")
    parser.add_argument("--until", default="now", metavar="TIME", help="likewise (default now)")


def add_paging(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--limit", type=int, default=50, metavar="N", help="at most so many (default 50)")
    parser.add_argument("--before", type=int, metavar="ID", help="only those older than this one")


def add_justification(parser: argparse.ArgumentParser) -> None:
    add_override(parser)
    parser.add_argument(
        "--based-on", type=int, metavar="N", help="the version that you saw; needed if another user made it"
    )


def add_override(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--override",
        default="",
        metavar="TEXT",
        help="why to accept short stability margins, or a model that the history contradicts",
    )


def add_trial(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--confirm-within", type=positive, metavar="S", help="a trial is reverted after this (default 1800)")
    add(
        "--band",
        type=bounded(difference),
        metavar="K",
        help="or when it strays this far from the setpoint (default 5)",
    )


def trial_from_flags(args: argparse.Namespace) -> dict[str, Any]:
    return given(args, "confirm_within", "band")


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


def add_listing(parser: argparse.ArgumentParser) -> None:
    add_matching(parser)
    add = parser.add_argument
    add("--offline", dest="online", action="store_const", const=False, help="only those that are offline")


def add_matching(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("match", nargs="?", default="", help="part of a name, or a pattern with * and ?")
    add_offset(parser)
    add_json_flag(parser)


def add_offset(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--limit", type=int, default=100, metavar="N", help="at most so many (default 100, up to 1000)")
    add("--offset", type=int, default=0, metavar="N", help="skip so many")


def add_actions(
    parser: argparse.ArgumentParser, summaries: dict[str, str]
) -> dict[str, argparse.ArgumentParser]:
    """Add words such as `list` and `add` after a command, each with --json.

    The one given is `args.action`.
    """
    choices = parser.add_subparsers(dest="action", metavar="ACTION", required=True)
    actions = {
        name: choices.add_parser(name, help=text, description=text, epilog=parser.epilog)
        for name, text in summaries.items()
    }
    for action in actions.values():
        add_json_flag(action)
    return actions


def add_no_wait(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-wait",
        action="store_true",
        help="return once it has started; else follow it, and Ctrl-C aborts it",
    )


def add_model_source(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--fit", type=int, metavar="ID", help="the model that `heatloop fit` found")
    source.add_argument(
        "--model-file", type=Path, metavar="FILE", help="the model that `heatloop identify` saved"
    )


def model_source(args: argparse.Namespace) -> dict[str, Any]:
    return {"fit": args.fit, "model": args.model_file and load_model_and_warn(args.model_file)}
