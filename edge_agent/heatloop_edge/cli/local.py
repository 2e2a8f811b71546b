"""`heatloop-edge local`: the controls at the device."""

import argparse
import getpass
import os
from pathlib import Path

from heatloop_edge.agent.config import load_config
from heatloop_edge.agent.local import LocalReply, LocalRequest, ask
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.telemetry import Sample

_MOVES = ("pause", "resume", "skip", "stop")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--config", type=Path, required=True, metavar="FILE", help="edge.toml")
    common.add_argument("--json", action="store_true", help="print the loops' states as JSON")
    verbs = parser.add_subparsers(dest="verb", required=True)
    verbs.add_parser("status", parents=[common], help="show every loop")

    def verb(name: str, summary: str) -> argparse.ArgumentParser:
        each = verbs.add_parser(name, parents=[common], help=summary)
        each.add_argument("loop")
        return each

    verb("reset", "clear a trip; the loop stays off")
    verb("accept", "take a changed plant for normal, and clear a trip that the change caused")
    setter = verb("set", "set the mode, the setpoint or the manual heater output")
    setter.add_argument("--mode", choices=("off", "manual", "auto"))
    setter.add_argument("--setpoint", type=float, help="°C")
    setter.add_argument("--input", help="the heater output in manual", type=float)
    verb("start", "start a program").add_argument("program")
    for move in _MOVES:
        verb(move, f"{move} the running program" if move != "skip" else "skip the program's step")


def run(args: argparse.Namespace) -> int:
    request = LocalRequest()
    if args.verb != "status":
        user = os.environ.get("SUDO_USER") or getpass.getuser()
        request = parse(
            LocalRequest, {"author": f"{user} at the device", "loop": args.loop, "action": _action(args)}
        )
    answer = ask(load_config(args.config).state_dir, request)
    print(answer.model_dump_json(exclude={"refusal"}) if args.json else _summary(answer))
    return 0


def _action(args: argparse.Namespace) -> dict[str, object]:
    if args.verb == "reset":
        return {"kind": "reset-trip"}
    if args.verb == "accept":
        return {"kind": "accept-plant"}
    if args.verb == "set":
        return {"kind": "operate", "mode": args.mode, "setpoint": args.setpoint, "input": args.input}
    if args.verb == "start":
        return {"kind": "start-program", "name": args.program}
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
        lines.append(f"{state.loop}: {', '.join(facts)}")
        if state.trip:
            lines.append(f"  TRIPPED ({state.trip.code}): {state.trip.reason}")
        if state.held:
            lines.append(f"  heater held off: {state.held}")
        lines += [f"  alarm ({code}): {text}" for code, text in state.alarms.items()]
    return "\n".join(lines)
