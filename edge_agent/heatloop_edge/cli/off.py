"""heatloop-edge off: switch every output off and exit, as after an agent that was killed."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from heatloop_edge.agent.config import AgentConfig, load_config
from heatloop_edge.agent.persistence import StateFile
from heatloop_edge.devices.settings import DeviceSettings
from heatloop_edge.errors import HeatloopError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--config", type=Path, required=True, metavar="FILE", help="the agent's edge.toml")


def run(args: argparse.Namespace) -> int:
    config = load_config(args.config)
    state = StateFile(config.state_dir)
    # A running agent would switch its heaters on again. The state itself is neither read nor written.
    if config.state_dir.is_dir():
        try:
            state.claim()
        except HeatloopError:
            raise HeatloopError("the agent is running: stop it, or use `heatloop-edge local`") from None
    try:
        problems = _switch_off(config)
    finally:
        state.release()
    for key, problem in problems.items():
        print(f"{key}: {'MAY STILL BE ON' if problem else 'off'}")
    if failures := [f"{key}: {problem}" for key, problem in problems.items() if problem]:
        raise HeatloopError("; ".join(failures))
    return 0


def _switch_off(config: AgentConfig) -> dict[str, str | None]:
    """Each output by itself and all at once, so that a dead sensor or port holds up no other."""
    shared: dict[str, object] = {}
    outputs = {
        f"loops.{name}.{part.key}": (part.settings, loop.period)
        for name, loop in config.loops.items()
        for part in loop.parts()
        if part.is_driven
    }
    with ThreadPoolExecutor(max(len(outputs), 1)) as pool:
        tries = {key: pool.submit(_open_and_close, *output, shared) for key, output in outputs.items()}
    return {key: str(error) if (error := each.exception()) else None for key, each in tries.items()}


def _open_and_close(settings: DeviceSettings, period: float, shared: dict[str, object]) -> None:
    """Opening a device leaves its outputs at 0 and its contactor open, and clears no latch."""
    device = settings.build(shared, period)
    try:
        device.open()
    finally:
        device.close()
