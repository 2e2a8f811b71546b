"""`heatloop-edge local`: the controls at the device."""

import argparse
import getpass
import os
from pathlib import Path
from typing import get_args

from heatloop_edge.agent.local import LocalReply, LocalRequest, ask
from heatloop_edge.cli.salvage import salvage_config, state_folder
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.machines import Level
from heatloop_edge.protocol.telemetry import Sample
from heatloop_edge.temperatures import temperature

_MOVES = ("pause", "resume", "skip", "stop")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common = argparse.ArgumentParser(add_help=False)
    agent = common.add_mutually_exclusive_group(required=True)
    agent.add_argument("--config", type=Path, metavar="FILE", help="edge.toml; only its state_dir is read")
    agent.add_argument("--state-dir", type=Path, metavar="FOLDER", help="the agent's state folder")
    common.add_argument("--json", action="store_true", help="print the loops' states as JSON")
    verbs = parser.add_subparsers(dest="verb", required=True)
    verbs.add_parser("status", parents=[common], help="show every loop")

    def verb(name: str, summary: str) -> argparse.ArgumentParser:
        each = verbs.add_parser(name, parents=[common], help=summary)
        each.add_argument("loop", help="the name of a loop or a machine in edge.toml")
        return each

    verb("reset", "clear a trip; the loop stays off")
    verb("accept", "take a changed plant for normal, and clear a trip that the change caused")
    setter = verb("set", "set the mode, the setpoint or the manual heater output")
    setter.add_argument(
        "--mode", choices=("off", "manual", "auto"), help="manual holds --input, and auto --setpoint"
    )
    setter.add_argument(
        "--setpoint", type=temperature, help="the temperature to hold in auto: °C, or as 140F"
    )
    setter.add_argument("--input", help="the heater output in manual", type=float)
    starter = verb("start", "start a program")
    starter.add_argument("program")
    starter.add_argument("--lot", default="", help="the batch's number, for the run's record")
    starter.add_argument("--product", default="", help="what is being made, for the run's record")
    starter.add_argument("--join", action="store_true", help="skip to the present temperature")
    leveller = verb("level", "put a machine in standby or boost, or back to normal")
    leveller.add_argument("level", choices=get_args(Level))
    for move in _MOVES:
        verb(move, f"{move} the running program" if move != "skip" else "skip the program's step")


def run(args: argparse.Namespace) -> int:
    request = LocalRequest()
    if args.verb != "status":
        user = os.environ.get("SUDO_USER") or getpass.getuser()
        request = parse(
            LocalRequest, {"author": f"{user} at the device", "loop": args.loop, "action": _action(args)}
        )
    # Nothing else in the file matters, so that no mistake in it keeps anyone from switching a loop off.
    folder = args.state_dir or state_folder(args.config, salvage_config(args.config))
    if folder is None:
        raise InputError(f"{args.config}: state_dir cannot be read: give --state-dir in place of --config")
    answer = ask(folder, request)
    print(answer.model_dump_json(exclude={"refusal"}) if args.json else _summary(answer))
    return 0


def _action(args: argparse.Namespace) -> dict[str, object]:
    if args.verb == "reset":
        return {"kind": "reset-trip"}
    if args.verb == "accept":
        return {"kind": "accept-plant"}
    if args.verb == "set":
        return {"kind": "operate", "mode": args.mode, "setpoint": args.setpoint, "input": args.input}
    if args.verb == "level":
        return {"kind": "machine", "level": args.level}
    if args.verb == "start":
        batch = {"lot": args.lot, "product": args.product, "join": args.join}
        return {"kind": "start-program", "name": args.program, **batch}
    return {"kind": "steer-program", "move": args.verb}


def _summary(answer: LocalReply) -> str:
    samples = {row[0]: Sample(*row) for row in answer.samples}
    lines = []
    for state in answer.states:
        facts: list[str] = [state.mode]
        if sample := samples.get(state.loop):
            facts.append("no reading" if sample.output is None else f"{sample.output:.1f} °C")
            facts.append(f"heater output {sample.input:.4g} {state.input_unit}")
        if state.setpoint is not None:
            facts.append(f"setpoint {state.setpoint:.1f} °C")
        if program := state.program:
            facts.append(f"program {program.name} {program.state} at step {program.step} of {program.steps}")
        if start := state.scheduled:
            facts.append(f"program {start.order.name} STARTS in {start.remaining / 60:.0f} min")
        if machine := state.machine:
            facts += [machine.level] if machine.level != "normal" else []
            facts += ["ready"] if machine.is_ready else []
            facts.append(f"a machine of {' '.join(machine.zones)}")
        lines.append(f"{state.loop}: {', '.join(facts)}")
        if sample and sample.extras:
            lines.append("  " + ", ".join(f"{name} {value:.4g}" for name, value in sample.extras.items()))
        if state.trip:
            lines.append(f"  TRIPPED ({state.trip.code}): {state.trip.reason}")
        if state.held:
            lines.append(f"  heater held off: {state.held}")
        lines += [f"  alarm ({code}): {text}" for code, text in state.alarms.items()]
    lines += [f"alarm of the agent ({code}): {text}" for code, text in answer.alarms.items()]
    return "\n".join(lines)
