"""The Temperature Control Lab: an Arduino with two heaters and two sensors."""

from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.devices.device import Device
from heatloop_edge.devices.settings.base import DeviceSettings, FilePath, port_name


class TclabSettings(DeviceSettings):
    kind: Literal["tclab"] = "tclab"
    port: FilePath
    channel: Literal[1, 2] = 1
    power: Annotated[int, Field(ge=0, le=255)] | None = Field(None, description="The heater's PWM limit.")
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(1.0, description="Longest wait for a reply, s.")
    open_timeout: Annotated[float, Field(gt=0, le=60)] = Field(
        5.0, description="Longest wait at the start, s."
    )

    def claims(self) -> tuple[str, ...]:
        return (f"heater {self.channel} on {port_name(self.port)}",)

    def shares(self) -> Mapping[str, str]:
        return {port_name(self.port): "a TCLab"}

    def build(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.tclab import Tclab

        return Tclab(self, shared)

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.tclab import TclabSensor

        return TclabSensor(self, shared)
