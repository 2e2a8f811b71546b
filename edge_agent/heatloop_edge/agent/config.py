"""edge.toml."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from heatloop_edge.devices import Wiring, check_wirings
from heatloop_edge.devices.settings import SimulatedSettings
from heatloop_edge.errors import InputError
from heatloop_edge.files import read_toml
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.loop import LoopSettings
from heatloop_edge.protocol.base import Name, Spec, parse
from heatloop_edge.protocol.state import MAX_LOOPS


class LoopConfig(LoopSettings, Wiring):
    @property
    def is_simulated(self) -> bool:
        return all(isinstance(part.settings, SimulatedSettings) for part in self.parts())


class AgentConfig(Spec):
    site: Name
    agent: Name
    state_dir: Path = Field(description="Holds the spool and the loops' state.")
    mqtt: MqttSettings | None = Field(None, description="Without it the agent controls and spools alone.")
    loops: Annotated[dict[Name, LoopConfig], Field(min_length=1, max_length=MAX_LOOPS)]
    spool_megabytes: Annotated[float, Field(ge=0.1, le=8192)] = 256
    telemetry_interval: Annotated[float, Field(ge=0.02, le=60)] = Field(0.5, description="Seconds.")
    speed: Annotated[float, Field(ge=1, le=10_000)] = Field(1.0, description="Accelerates a simulation.")

    @model_validator(mode="after")
    def _real_heaters_run_in_real_time(self) -> Self:
        for name, loop in self.loops.items():
            for part in loop.parts() if self.speed != 1 else ():
                port = os.path.realpath(str(getattr(part.settings, "port", "")))
                if not isinstance(part.settings, SimulatedSettings) and not port.startswith("/dev/pts/"):
                    raise ValueError(f"speed is for simulations, but loops.{name}.{part.key} may be real")
        return self


def load_config(path: Path) -> AgentConfig:
    """Relative paths of the state and the certificates start at the file's folder."""
    config = parse(AgentConfig, read_toml(path), str(path))
    try:
        check_wirings(config.loops)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    folder, mqtt = path.resolve().parent, config.mqtt
    if mqtt:
        mqtt = mqtt.model_copy(update={key: folder / value for key, value in mqtt if isinstance(value, Path)})
    return config.model_copy(update={"state_dir": folder / config.state_dir, "mqtt": mqtt})
