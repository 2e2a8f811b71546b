"""What the settings of every kind of device have in common."""

import os
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, ClassVar

from pydantic import StringConstraints

from heatloop_edge.devices.device import Device
from heatloop_edge.protocol.base import Spec

FilePath = Annotated[str, StringConstraints(min_length=1, max_length=1024, pattern=r"^[^\x00]+$")]


class DeviceSettings(Spec):
    """The table of one device in edge.toml.

    A driver subclasses this with a literal `kind`, and registers the subclass under `heatloop.devices`.
    """

    # These keys, at any depth, adjust the device. A change of any other is new wiring, which starts off.
    adjustments: ClassVar[tuple[str, ...]] = ("timeout", "open_timeout")

    @property
    def can_read(self) -> bool:
        return True

    @property
    def can_write(self) -> bool:
        return True

    def claims(self) -> tuple[str, ...]:
        """Name the outputs that it drives. Two devices that give the same name are a config error."""
        return ()

    def shares(self) -> Mapping[str, str]:
        """Map each port that it uses to its protocol, on which all users of that port must agree."""
        return {}

    def hazard(self) -> str | None:
        """Say why it is unsafe to heat with these settings, if it is. They may still switch off."""
        return None

    @abstractmethod
    def build(self, shared: dict[str, object], period: float) -> Device:
        """Make the device without touching hardware.

        `shared` is one dict for all loops of an agent, and `period` is the loop's, in seconds.
        """

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        """Make a device that is only read. It must leave its heater alone, which may be another loop's."""
        return self.build(shared, period)


class SimulatedSettings(DeviceSettings):
    """A device with no hardware behind it. It follows the loop's clock, so the agent may use `speed`."""

    @property
    def plant_name(self) -> str | None:
        """The name by which other simulated plants refer to this one."""
        return None

    @property
    def sources(self) -> list[str]:
        """The names of the other simulated plants that act on this one."""
        return []


def port_name(path: str) -> str:
    """Give a serial port one name, whichever symbolic link leads to it."""
    return f"port {os.path.realpath(path)}"
