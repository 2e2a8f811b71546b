"""`heatloop program` and `heatloop recipes`."""

import argparse
from pathlib import Path

from heatloop.cli.flags.files import PROGRAM_FILE_HELP, load_program
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_reason, given, loop_id
from heatloop.cli.live.show import Document, finish, say, show_outcome
from heatloop.cli.output import print_table
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import StartProgram


def add_program_arguments(parser: argparse.ArgumentParser) -> None:
    actions = add_actions(
        parser,
        {
            "list": "list a loop's programs, and how far the running one is",
            "preview": "simulate a program on the loop's model, from its present temperature",
            "store": "store a program in the loop's agent",
            "delete": "delete a program",
            "start": "start a stored program",
            "pause": "hold the running program",
            "resume": "let it go on",
            "skip": "go on to its next step",
            "stop": "abort it, and switch off",
        },
    )
    for name, action in actions.items():
        action.add_argument("loop", type=loop_id, metavar="SITE/AGENT/LOOP")
        if name in ("store", "delete", "start"):
            action.add_argument("name")
        if name not in ("list", "preview"):
            add_reason(action)
        if name in ("store", "preview"):
            action.add_argument("file", type=Path, metavar="FILE", help=PROGRAM_FILE_HELP)


def run_program(args: argparse.Namespace) -> int:
    client, path = Client(), f"/loops/{args.loop}"
    if args.action == "preview":
        return finish(args, client.post(f"{path}/program-preview", load_program(args.file)), _show_outlook)
    if args.action == "list":
        state = client.get(path)["state"]
    elif "name" not in args:
        state = client.post(f"{path}/program", {"move": args.action, "reason": args.reason})
    else:
        path += f"/programs/{parse(StartProgram, given(args, 'name')).name}"
        if args.action == "store":
            state = client.call("PUT", path, {"program": load_program(args.file), "reason": args.reason})
        elif args.action == "delete":
            state = client.call("DELETE", path, reason=args.reason)
        else:
            state = client.post(f"{path}/start", given(args, "reason"))
    return finish(args, {key: state[key] for key in ("programs", "program")}, _show_programs)


def _show_outlook(outlook: Document) -> None:
    say(f"{'it takes' if outlook['finished'] else 'unfinished after'} {outlook['duration'] / 60:.0f} min")
    for warning in outlook["warnings"]:
        say(f"step {warning['step']}: {warning['text']}")


def _show_programs(state: Document) -> None:
    rows = [(name, len(each["steps"]), each["unit"], each["end"]) for name, each in state["programs"].items()]
    print_table(("name", "steps", "unit", "end"), rows)
    if status := state["program"]:
        show_outcome(status["name"], status)
        say(
            f"step {status['step']} of {status['steps']}, {status['phase']}, {status['remaining']:.0f} s left"
        )
