"""`heatloop set`, `reset`, `accept` and `follow`: the commands that operate a loop."""

import argparse

from heatloop.cli.flags.values import finite
from heatloop.cli.live.client import Client
from heatloop.cli.live.flags import add_loop, given
from heatloop.cli.live.show import finish, show_state
from heatloop_edge.temperatures import difference, temperature


def add_set_arguments(parser: argparse.ArgumentParser) -> None:
    add_loop(parser, changes=True)
    parser.add_argument(
        "--mode", choices=("off", "manual", "auto"), help="manual holds --heater-output, and auto --setpoint"
    )
    parser.add_argument(
        "--setpoint", type=temperature, metavar="T", help="the temperature to hold in auto: °C, or as 140F"
    )
    parser.add_argument(
        "--input", "--heater-output", type=finite, metavar="U", help="the heater output in manual mode"
    )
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
    parser.add_argument("--bias", type=difference, metavar="K", help="added to the scaled signal, K")


def run_follow(args: argparse.Namespace) -> int:
    order = {"follow": None if args.stop else given(args, "signal", "ratio", "bias"), "reason": args.reason}
    return finish(args, Client().post(f"/loops/{args.loop}/follow", order), show_state)
