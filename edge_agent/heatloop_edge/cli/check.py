"""heatloop-edge check: validate a config and probe its hardware, without heating."""

import argparse
import json
import math
import time
from dataclasses import asdict, dataclass, field
from pathlib import Path

from heatloop_edge.agent.config import AgentConfig, LoopConfig, assemble, parse_config
from heatloop_edge.devices import Device, DeviceError, Reading
from heatloop_edge.devices.wiring import DEVICES
from heatloop_edge.errors import HeatloopError, InputError, describe
from heatloop_edge.files import read_toml
from heatloop_edge.protocol.base import parse

_TRIES = 3  # a sensor's first reading may be a stand-in, such as a DS18B20's 85 °C


@dataclass
class _Finding:
    ok: bool = True
    temperature: float | None = None
    identity: str | None = None
    hard_limit: float | None = None
    signals: dict[str, float] = field(default_factory=dict)
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the agent's edge.toml")
    parser.add_argument("--no-probe", action="store_true", help="only validate; touch no hardware")
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    rejected: dict[str, str] = {}
    config, mistakes = _load_valid_loops(args.config, rejected)
    devices = {loop.name: device for loop, device in assemble(config, rejected=rejected)}
    if not devices:
        raise InputError(mistakes or next(iter(rejected.values())))
    findings = {name: _Finding(ok=False, problems=[problem]) for name, problem in rejected.items()}
    if not args.no_probe:
        try:
            for name in (name for name in config.loops if name in devices):
                findings[name] = _probe(devices[name], config.loops[name])
        finally:
            # Closed only now, so that a board that two loops share restarts once.
            for device in devices.values():
                device.close()
    failed = [name for name, finding in findings.items() if not finding.ok]
    machines = {name: _describe_machine(config, name) for name in config.machines if name in devices}
    if args.json:
        report = {"ok": not failed, "loops": {name: asdict(each) for name, each in findings.items()}}
        print(json.dumps(report | ({"machines": machines} if machines else {})))
    else:
        print(f"{args.config} is {'not valid, so no loop would start' if rejected else 'valid'}.")
        for name, finding in findings.items():
            print(_describe(name, finding))
        for name, text in machines.items():
            print(f"{name}: {text}")
    if rejected:
        raise InputError(mistakes or next(iter(rejected.values())))
    if failed:
        raise HeatloopError(f"{failed[0]}: {findings[failed[0]].problems[0]}")
    return 0


def _load_valid_loops(path: Path, rejected: dict[str, str]) -> tuple[AgentConfig, str | None]:
    """Load the config without its wrong loops, whose errors go into `rejected`.

    The error of the whole file is returned too, since that names the unknown keys of every loop.
    """
    tables, mistakes = read_toml(path), None
    try:
        parse(AgentConfig, tables, str(path))
    except InputError as error:
        mistakes = str(error)
    if isinstance(loops := tables.get("loops"), dict):
        for name, loop in loops.items():
            try:
                parse(AgentConfig, tables | {"loops": {name: loop}, "machines": {}}, str(path))
            except InputError as error:
                rejected[name] = str(error)
        tables["loops"] = {name: loop for name, loop in loops.items() if name not in rejected}
    if rejected:  # A machine can be judged only with all its zones.
        tables["machines"] = {}
    try:
        return parse_config(tables, path), mistakes
    except InputError as error:
        # What is left may be wrong only because a loop is missing from it.
        raise InputError(mistakes or str(error)) from None


def _describe_machine(config: AgentConfig, name: str) -> str:
    machine = config.machines[name]
    text = f"a machine of {', '.join(machine.zones)}"
    if machine.max_watts:
        total = sum(config.loops[zone].watts or 0.0 for zone in machine.zones)
        text += f"; their {total:g} W {'take turns within' if total > machine.max_watts else 'all fit in'}"
        text += f" {machine.max_watts:g} W"
    return text


def _probe(device: Device, loop: LoopConfig) -> _Finding:
    try:
        return _take_reading(device, loop)
    except DeviceError as error:
        problem = describe(error)
    except Exception as error:  # A plug-in may raise anything.
        plug_ins = dict.fromkeys(filter(None, (DEVICES.plug_in(part.kind) for part in loop.parts())))
        problem = f"{' or '.join(plug_ins) or 'the driver'} failed: {describe(error)}"
    return _Finding(ok=False, problems=[problem])


def _take_reading(device: Device, loop: LoopConfig) -> _Finding:
    """It never calls `write`, so every output stays at 0 and a contactor stays open."""
    device.open()
    for _ in range(_TRIES):
        started = time.monotonic()
        reading = device.read(0.0)
        duration = time.monotonic() - started
        if not _sensor_problem(reading, device):
            break
    finding = _Finding(identity=device.identity, hard_limit=device.hard_limit, signals=dict(reading.signals))
    if problem := _sensor_problem(reading, device):
        finding.problems.append(problem)
    else:
        finding.temperature = reading.value
    least, most = loop.limits.min_temperature, loop.limits.max_temperature
    if finding.temperature is not None and not least <= finding.temperature <= most:
        finding.problems.append(f"{finding.temperature:g} °C is outside its limits, {least:g} to {most:g} °C")
    if reading.latched:
        finding.problems.append(f"the device has cut the heater: {reading.latched}")
    for signal in (each for each in device.signals if each not in reading.signals):
        cause = reading.signal_faults.get(signal)
        finding.problems.append(f"no value for the signal {signal}" + (f": {cause}" if cause else ""))
    finding.warnings += device.warnings
    if duration > loop.period:
        finding.warnings.append(
            f"a reading takes {duration:.2g} s, longer than the period of {loop.period:g} s"
        )
    if device.hard_limit is not None and device.hard_limit <= most:
        finding.warnings.append(
            f"the device cuts the heater at {device.hard_limit:g} °C, before the loop's limit of {most:g} °C"
        )
    finding.ok = not finding.problems
    return finding


def _sensor_problem(reading: Reading, device: Device) -> str | None:
    if reading.fault or reading.value is None or not math.isfinite(reading.value):
        return reading.fault or "the sensor gives no number"
    if reading.value in device.sentinels:
        return f"the sensor keeps giving {reading.value:g} °C, its sign of a fault"
    return None


def _describe(name: str, finding: _Finding) -> str:
    words = ["ok" if finding.ok else "FAILED"]
    if finding.temperature is not None:
        words.append(f"{finding.temperature:.2f} °C")
    words += [f"{signal} {value:g}" for signal, value in finding.signals.items()]
    if finding.hard_limit is not None:
        words.append(f"hard limit {finding.hard_limit:g} °C")
    notes = [finding.identity] if finding.identity else []
    notes += [*finding.problems, *(f"warning: {warning}" for warning in finding.warnings)]
    return "\n  ".join([f"{name}: {', '.join(words)}", *notes])
