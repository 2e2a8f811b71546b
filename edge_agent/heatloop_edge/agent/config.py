"""The agent's config file, edge.toml, and the loops and devices that it describes."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self, cast

from pydantic import Field, model_validator

from heatloop_edge.devices import Device, NoDevice, Wiring, build_device, check_wirings
from heatloop_edge.devices.proportioning import Proportioning
from heatloop_edge.devices.settings import SimulatedSettings
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_toml
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.loop import Loop, LoopSettings, Ports, SignalBus
from heatloop_edge.machine import Machine, MachineSettings, Zone, check_machines
from heatloop_edge.protocol.base import Name, Spec, parse
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.runs import SensorCalibration
from heatloop_edge.protocol.state import MAX_LOOPS
from heatloop_edge.safety.heater_current import RelayTiming


class LoopConfig(LoopSettings, Wiring):
    @property
    def is_simulated(self) -> bool:
        return all(isinstance(part.settings, SimulatedSettings) for part in self.parts())


MemberConfig = LoopConfig | MachineSettings


class AgentConfig(Spec):
    site: Name
    agent: Name
    state_dir: Path = Field(description="Holds the spool and the loops' state.")
    mqtt: MqttSettings | None = Field(None, description="Without it the agent controls and spools alone.")
    loops: Annotated[dict[Name, LoopConfig], Field(min_length=1, max_length=MAX_LOOPS)]
    machines: dict[Name, MachineSettings] = {}
    spool_megabytes: Annotated[float, Field(ge=0.1, le=8192)] = 256
    telemetry_interval: Annotated[float, Field(ge=0.02, le=60)] = Field(0.5, description="Seconds.")
    speed: Annotated[float, Field(ge=1, le=10_000)] = Field(1.0, description="Accelerates a simulation.")

    @property
    def is_simulated(self) -> bool:
        return all(loop.is_simulated for loop in self.loops.values())

    @property
    def members(self) -> dict[str, MemberConfig]:
        """The loops and then the machines, which is the order in which they are built and restored."""
        return {**self.loops, **self.machines}

    @model_validator(mode="after")
    def _fits_in_a_status(self) -> Self:
        if len(self.loops) + len(self.machines) > MAX_LOOPS:
            raise ValueError(f"an agent has at most {MAX_LOOPS} loops and machines together")
        return self

    @model_validator(mode="after")
    def _real_heaters_run_in_real_time(self) -> Self:
        for name, loop in self.loops.items():
            for part in loop.parts() if self.speed != 1 else ():
                port = os.path.realpath(str(getattr(part.settings, "port", "")))
                if not isinstance(part.settings, SimulatedSettings) and not port.startswith("/dev/pts/"):
                    raise ValueError(f"speed is for simulations, but loops.{name}.{part.key} may be real")
        return self


def load_config(path: Path) -> AgentConfig:
    """Read and check the file. Relative paths of the state and the certificates start at its folder."""
    return parse_config(read_toml(path), path)


def parse_config(tables: Mapping[str, Any], path: Path) -> AgentConfig:
    """Check the tables that were read from the file at `path`."""
    config = parse(AgentConfig, tables, str(path))
    try:
        check_wirings(config.loops)
        check_machines(config.machines, config.loops)
        for name, machine in config.machines.items():
            if idle := [zone for zone in machine.zones if not config.loops[zone].has_actuator]:
                raise InputError(f"machines.{name}.zones: {idle[0]} has no heater")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    folder, mqtt = path.resolve().parent, config.mqtt
    if mqtt:
        mqtt = mqtt.model_copy(update={key: folder / value for key, value in mqtt if isinstance(value, Path)})
    return config.model_copy(update={"state_dir": folder / config.state_dir, "mqtt": mqtt})


def assemble(
    config: AgentConfig, timestamp: Callable[[], int] | None = None, rejected: dict[str, str] | None = None
) -> list[tuple[Loop, Device]]:
    """Build each loop and machine with its device, with nothing opened or started.

    Raise InputError for a setting that does not fit its device or another loop. If `rejected` is given,
    such a loop is left out instead, and its error is put there under its name.
    """
    return LoopBuilder(timestamp).build(config.members, rejected)


class LoopBuilder:
    """The loops that it builds share one signal bus, and their devices share ports."""

    def __init__(self, timestamp: Callable[[], int] | None = None) -> None:
        self.bus = SignalBus()
        self._shared: dict[str, object] = {}
        self._timestamp = timestamp

    def build(
        self,
        members: Mapping[str, MemberConfig],
        rejected: dict[str, str] | None = None,
        kept: Mapping[str, Device] | None = None,
    ) -> list[tuple[Loop, Device]]:
        """Do as `assemble` says. A loop that has a device in `kept` is given that one."""
        machines = {name: each for name, each in members.items() if isinstance(each, MachineSettings)}
        zones = {zone for machine in machines.values() for zone in machine.zones}
        pairs: dict[str, tuple[Loop, Device]] = {}
        for name, settings in members.items():
            if isinstance(settings, LoopConfig):
                with _rejecting(name, rejected):
                    device = (kept or {}).get(name) or self._device(name, settings)
                    pairs[name] = (
                        self._loop(Zone if name in zones else Loop, name, settings, device),
                        device,
                    )
        for name, machine in machines.items():
            own = [pairs[zone][0] for zone in machine.zones if zone in pairs]
            with _rejecting(name, rejected):
                if len(own) == len(machine.zones):
                    built = Machine(name, machine, cast(list[Zone], own), self.bus, self._timestamp)
                    pairs[name] = (built, NoDevice())
            # A zone cannot run without its machine, but its settings and its device can still be checked.
            for zone in () if name in pairs else own:
                device = pairs[zone.name][1]
                pairs[zone.name] = (Loop(zone.name, zone.settings, zone.ports, self.bus), device)
        # A loop may read the signals of a later one, so none boots until all are on the bus.
        for name, (loop, _) in pairs.items():
            with _rejecting(name, rejected):
                loop.boot()
        return [pair for name, pair in pairs.items() if name not in (rejected or ())]

    def _device(self, name: str, settings: LoopConfig) -> Device:
        try:
            return build_device(settings, self._shared, settings.period)
        except InputError as error:
            raise InputError(f"loops.{name}.{error}") from None

    def _loop(self, kind: type[Loop], name: str, settings: LoopConfig, device: Device) -> Loop:
        unit = device.input_unit if settings.has_actuator else "°C"
        ports = Ports(unit, device.signals, device.outputs, device.sentinels, settings.has_actuator)
        relay, calibration = _relay_timing(settings), settings.calibration
        ports = ports._replace(
            full_input=device.input_range[1],
            relay=relay,
            pulses=relay if relay.cycle else device.pulses,
            calibration=SensorCalibration(**dict(calibration)) if calibration else None,
        )
        fitted = settings.model_copy(update={"limits": _limits_within_device(name, settings, device)})
        return kind(name, fitted, ports, self.bus, self._timestamp)


@contextmanager
def _rejecting(name: str, rejected: dict[str, str] | None) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if rejected is None:
            raise
        rejected[name] = str(error)


def _relay_timing(settings: LoopConfig) -> RelayTiming:
    """The heater's time-proportioning, if its table or a table within that sets any."""
    heater = settings.device or settings.actuator
    for table in (heater, *dict(heater or {}).values()):
        if isinstance(table, Proportioning) and not getattr(table, "frequency", None):
            return RelayTiming(table.cycle, table.min_on, table.min_off)
    return RelayTiming()


def _limits_within_device(name: str, settings: LoopConfig, device: Device) -> Limits:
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
