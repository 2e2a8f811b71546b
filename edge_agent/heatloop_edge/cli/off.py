"""heatloop-edge off: switch every output off and exit, as after an agent that was killed.

It runs when something has already gone wrong, so it reads of the config only the tables of the outputs, and
each of those by itself.
"""

import argparse
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from heatloop_edge.agent.config import AgentConfig, LoopConfig
from heatloop_edge.agent.persistence import StateFile
from heatloop_edge.cli.salvage import salvage_config, state_folder
from heatloop_edge.devices.settings import DeviceSettings
from heatloop_edge.devices.wiring import AnyDevice
from heatloop_edge.errors import HeatloopError, InputError, describe
from heatloop_edge.protocol.base import Period, Spec, parse

_ANY_PERIOD = 1.0  # s; it stands in for a wrong period, on which switching off does not depend


class _Output(Spec):
    device: AnyDevice


class _Timing(Spec):
    period: Period


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the agent's edge.toml")


def run(args: argparse.Namespace) -> int:
    try:
        config = salvage_config(args.config)
    except InputError as error:
        raise InputError(f"{error}, so every output MAY STILL BE ON") from None
    folder = state_folder(args.config, config)
    # A running agent would switch its heaters on again. The state itself is neither read nor written.
    state = StateFile(folder) if folder and folder.is_dir() else None
    if state:
        try:
            state.claim()
        except HeatloopError:
            raise HeatloopError("the agent is running: stop it, or use `heatloop-edge local`") from None
    try:
        problems = _switch_off(config)
    finally:
        if state:
            state.release()
    for key, problem in problems.items():
        print(f"{key}: {'MAY STILL BE ON' if problem else 'off'}")
    failures = [f"{key}: {problem}" for key, problem in problems.items() if problem]
    if folder is None:
        failures.append("state_dir cannot be read, so an agent may be running and switch on again")
    if failures:
        raise HeatloopError("; ".join(failures))
    return 0


def _switch_off(config: Mapping[str, Any]) -> dict[str, str | None]:
    """Each output by itself and all at once, so that a dead sensor or port holds up no other.

    Return, for the key of each output, why it may still be on, or None if it is off.
    """
    shared: dict[str, object] = {}
    tables = list(_output_tables(config))
    problems: dict[str, str | None] = {}
    tries: dict[str, Future[None]] = {}
    owners: dict[str, tuple[str, DeviceSettings]] = {}
    with ThreadPoolExecutor(max(len(tables), 1)) as pool:
        for key, table, period in tables:
            try:
                settings = _settings(table)
                if not settings.can_write and key.endswith(".device"):
                    continue  # This loop only measures.
                problems[key] = None
                tries[key] = pool.submit(_open_and_close, settings, period, shared)
                for claim in settings.claims():
                    first, its_settings = owners.setdefault(claim, (key, settings))
                    if its_settings != settings:
                        # They may disagree on which level is off.
                        problems[first] = problems[key] = f"{first} and {key} both claim {claim}"
            except Exception as error:  # The settings run a plug-in's code, which may raise anything.
                problems[key] = describe(error).removeprefix("device: ").removeprefix("device.")
    return problems | {key: describe(failure) for key, each in tries.items() if (failure := each.exception())}


def _output_tables(config: Mapping[str, Any]) -> Iterator[tuple[str, object, float]]:
    """Yield the key, table and period (s) of all that may be an output.

    Where the file hides what it is, an InputError stands in place of the table.
    """
    yield from _misspelt("", config, AgentConfig)
    loops = config.get("loops")
    if not (loops and isinstance(loops, dict)):
        yield "loops", InputError("the file describes none"), _ANY_PERIOD
        return
    for name, loop in loops.items():
        prefix = f"loops.{name}"
        if not isinstance(loop, dict) or not loop.keys() & {"device", "sensor", "actuator"}:
            yield (
                prefix,
                loop if isinstance(loop, InputError) else InputError("it has no device"),
                _ANY_PERIOD,
            )
        if not isinstance(loop, dict):
            continue
        try:
            period = parse(_Timing, {"period": loop.get("period")}).period
        except InputError:
            period = _ANY_PERIOD
        for key in ("device", "actuator", "cooler"):
            if key in loop:
                yield f"{prefix}.{key}", loop[key], period
        if isinstance(outputs := loop.get("outputs", {}), dict):
            yield from ((f"{prefix}.outputs.{key}", table, period) for key, table in outputs.items())
        else:
            yield f"{prefix}.outputs", InputError("it is not a table"), period
        yield from _misspelt(f"{prefix}.", loop, LoopConfig)


def _misspelt(
    prefix: str, table: Mapping[str, Any], known: type[Spec]
) -> Iterator[tuple[str, object, float]]:
    """An unknown key with a `kind` below it may be a misspelt output. It may also be a sensor, so is left."""
    for key, value in table.items():
        if key not in known.model_fields and _has_kind(value):
            yield f"{prefix}{key}", InputError("unknown setting"), _ANY_PERIOD


def _has_kind(value: object) -> bool:
    return isinstance(value, dict) and ("kind" in value or any(map(_has_kind, value.values())))


def _settings(table: object) -> DeviceSettings:
    if isinstance(table, InputError):
        raise table
    return parse(_Output, {"device": table}).device


def _open_and_close(settings: DeviceSettings, period: float, shared: dict[str, object]) -> None:
    """Opening a device leaves its outputs at 0 and its contactor open, and clears no latch."""
    device = settings.build(shared, period)
    try:
        device.open()
    finally:
        device.close()
