"""edge.toml."""

import os
import tomllib
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from heatloop_edge.devices import Wiring, check_wirings
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.loop import LoopSettings
from heatloop_edge.protocol.base import Name, Spec, parse
from heatloop_edge.protocol.state import MAX_LOOPS

MAX_CONFIG_BYTES = 1024 * 1024


class LoopConfig(LoopSettings, Wiring):
    @property
    def is_simulated(self) -> bool:
        return all(part.settings.kind == "simulated" for part in self.parts())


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
                if part.settings.kind != "simulated" and not port.startswith("/dev/pts/"):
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


def read_toml(path: Path) -> dict[str, object]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_CONFIG_BYTES + 1)
        if len(data) > MAX_CONFIG_BYTES:
            raise InputError(f"{path} is over {MAX_CONFIG_BYTES // 1024} KiB")
        is_utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if is_utf16 else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8: save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
