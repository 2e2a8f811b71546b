"""`heatloop set`, `reset`, `accept`, `follow` and `program`: the commands that operate a loop."""

import argparse
from pathlib import Path

from heatloop.cli.flags.files import PROGRAM_FILE_HELP, load_program
from heatloop.cli.flags.values import finite
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_actions, add_loop, add_reason, given, loop_id
from heatloop.cli.live.show import Document, finish, say, show_outcome, show_state
from heatloop.cli.output import print_table
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import StartProgram


def add_set_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    parser.add_argument(
        "--mode", choices=("off", "manual", "auto"), help="manual holds --input, and auto --setpoint"
    )
    parser.add_argument("--setpoint", type=finite, metavar="C", help="the temperature to hold in auto, °C")
    parser.add_argument("--input", type=finite, metavar="U", help="the heater output in manual mode")
    parser.add_argument("--revision", type=int, metavar="N", help="only while the loop has this revision")


def run_set(args: argparse.Namespace) -> int:
    order = given(args, "mode", "setpoint", "input", "revision", "reason")
    return finish(args, Client().post(f"/loops/{args.loop}/operate", order), show_state)


def add_reset_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)


def run_reset(args: argparse.Namespace) -> int:
    return finish(args, Client().post(f"/loops/{args.loop}/reset", given(args, "reason")), show_state)


def add_accept_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)


def run_accept(args: argparse.Namespace) -> int:
    return finish(args, Client().post(f"/loops/{args.loop}/accept", given(args, "reason")), show_state)


def add_follow_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--signal", metavar="NAME", help="such as flow, or outer.input from another loop")
    source.add_argument("--stop", action="store_true", help="give the setpoint back to the operator")
    parser.add_argument("--ratio", type=finite, metavar="X", help="setpoint = ratio × signal + bias")
    parser.add_argument("--bias", type=finite, metavar="C", help="added to the scaled signal, °C")


def run_follow(args: argparse.Namespace) -> int:
    order = {"follow": None if args.stop else given(args, "signal", "ratio", "bias"), "reason": args.reason}
    return finish(args, Client().post(f"/loops/{args.loop}/follow", order), show_state)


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
