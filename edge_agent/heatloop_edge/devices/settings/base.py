"""What the settings of every kind of device have in common."""

import importlib.util
import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated

from pydantic import StringConstraints

from heatloop_edge.devices.device import Device
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Spec

FilePath = Annotated[str, StringConstraints(min_length=1, max_length=1024, pattern=r"^[^\x00]+$")]


class DeviceSettings(Spec):
    """A new kind subclasses this, with a literal `kind`, and joins `wiring.AnyDevice`."""

    @property
    def can_read(self) -> bool:
        return True

    @property
    def can_write(self) -> bool:
        return True

    def claims(self) -> tuple[str, ...]:
        """The outputs that it drives, in words that are equal for the same output."""
        return ()

    def shares(self) -> Mapping[str, str]:
        """The ports that it uses, each with the way it is used, on which all its users must agree."""
        return {}

    @abstractmethod
    def build(self, shared: dict[str, object], period: float) -> Device:
        """Make the driver without touching hardware. `shared` is one dict for all loops of an agent."""

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        """Like `build`, for a device that is only read: its heater may be another loop's."""
        return self.build(shared, period)


def port_name(path: str) -> str:
    """One name for a serial port, whichever link leads to it."""
    return f"port {os.path.realpath(path)}"


def require_extra(extra: str, library: str) -> None:
    if importlib.util.find_spec(library) is None:
        raise InputError(f"this device needs {library}, which is missing: pip install 'heatloop[{extra}]'")
