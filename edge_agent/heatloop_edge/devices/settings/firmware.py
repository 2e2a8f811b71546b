"""An Uno or Nano with Heatloop's own firmware, which cuts the heater by itself."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from heatloop_edge.devices.device import Device
from heatloop_edge.devices.settings.base import DeviceSettings, FilePath, port_name


class FirmwareSettings(DeviceSettings):
    kind: Literal["firmware"] = "firmware"
    port: FilePath
    channel: Literal[1, 2] = 1
    board_id: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,15}$")] | None = Field(
        None, description="The BOARD_ID of its image. Any other board is refused."
    )
    limit: Annotated[float, Field(ge=-200, le=3000)] | None = Field(
        None, description="Lowers the board's hard limit, °C. Nothing but a new image raises it."
    )
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(
        0.25, description="Longest wait for a reply, s. A request is tried three times."
    )
    open_timeout: Annotated[float, Field(gt=0, le=60)] = Field(
        8.0, description="Longest wait at the start, s."
    )

    def claims(self) -> tuple[str, ...]:
        return (f"heater {self.channel} on {port_name(self.port)}",)

    def shares(self) -> Mapping[str, str]:
        return {port_name(self.port): "a Heatloop board"}

    def build(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.firmware import FirmwareHeater

        return FirmwareHeater(self, shared, period)

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.firmware import FirmwareSensor

        return FirmwareSensor(self, shared)
