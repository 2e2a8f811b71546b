"""From a config to loops and their devices, with nothing opened or started."""

from collections.abc import Callable

from heatloop_edge.agent.config import AgentConfig, LoopConfig
from heatloop_edge.devices import Device, build_device
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Board, Loop, Ports, boot
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.limits import Limits


def assemble(config: AgentConfig, label: Callable[[], int] | None = None) -> list[tuple[Loop, Device]]:
    """Raises InputError for a setting that is wrong only beside its device or another loop."""
    board = Board()
    shared: dict[str, object] = {}
    pairs = []
    for name, settings in config.loops.items():
        device = build_device(settings, shared, settings.period)
        unit = device.input_unit if settings.has_actuator else "°C"
        ports = Ports(unit, device.signals, device.outputs, device.sentinels, settings.has_actuator)
        fitted = settings.model_copy(update={"limits": _limits(name, settings, device)})
        pairs.append((Loop(name, fitted, ports, board, label), device))
    for loop, _ in pairs:
        boot(loop)
    return pairs


def _limits(name: str, settings: LoopConfig, device: Device) -> Limits:
    if not settings.has_actuator:
        return settings.limits
    least, most = device.input_range
    given = settings.limits.model_dump(exclude_unset=True)
    limits = parse(Limits, {"min_input": least, "max_input": most} | given, f"loops.{name}.limits")
    if limits.min_input < least or limits.max_input > most:
        raise InputError(
            f"loops.{name}.limits: min_input and max_input must be within the device's "
            f"{least:g} to {most:g} {device.input_unit}"
        )
    return limits
