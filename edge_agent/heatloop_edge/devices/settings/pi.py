"""What a Raspberry Pi has on its own header: output pins, 1-Wire sensors and IIO sensors."""

from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from heatloop_edge.devices.conversion import Scaling
from heatloop_edge.devices.device import Device
from heatloop_edge.devices.proportioning import Proportioning
from heatloop_edge.devices.settings.base import DeviceSettings, FilePath, require_extra
from heatloop_edge.protocol.base import Label

Pin = Annotated[int, Field(ge=0, le=53, strict=True)]


class GpioSettings(DeviceSettings, Proportioning):
    kind: Literal["gpio"] = "gpio"
    pin: Pin = Field(description="Its BCM number.")
    active_low: bool = False
    frequency: Annotated[float, Field(ge=1, le=10_000)] | None = Field(
        None, description="PWM at this many Hz, in place of time-proportioning."
    )
    cut_off_pin: Pin | None = Field(None, description="Holds a contactor closed until a trip.")
    cut_off_active_low: bool = False

    @property
    def can_read(self) -> bool:
        return False

    def claims(self) -> tuple[str, ...]:
        return tuple(f"GPIO {pin}" for pin in (self.pin, self.cut_off_pin) if pin is not None)

    def build(self, shared: dict[str, object], period: float) -> Device:
        require_extra("pi", "gpiozero")
        from heatloop_edge.devices.drivers.gpio import GpioOutput

        return GpioOutput(self, period)

    @model_validator(mode="after")
    def _switches_one_way(self) -> Self:
        if self.frequency and (self.min_on or self.min_off or self.cycle != Proportioning().cycle):
            raise ValueError("give either `frequency` for PWM, or `cycle`, `min_on` and `min_off`")
        if self.pin == self.cut_off_pin:
            raise ValueError("cut_off_pin must be another pin than pin")
        return self


class SysfsSettings(DeviceSettings):
    root: FilePath = Field("/sys", description="Where sysfs is mounted.")
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(2.0, description="Longest wait for a reading, s.")

    @property
    def can_write(self) -> bool:
        return False


class Ds18b20Settings(SysfsSettings):
    kind: Literal["ds18b20"] = "ds18b20"
    id: Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{2}-[0-9a-f]{12}$")] | None = Field(
        None, description="Such as 28-0316a2794aff; not needed if there is only one."
    )

    def build(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.sysfs import Ds18b20

        return Ds18b20(self)


class IioSettings(SysfsSettings, Scaling):
    kind: Literal["iio"] = "iio"
    name: Label = Field(description="The device's name or label, such as max31856, or its folder's name.")
    channel: Annotated[str, StringConstraints(pattern=r"^[a-z][a-z0-9_-]{0,63}$")] = "temp"

    def build(self, shared: dict[str, object], period: float) -> Device:
        from heatloop_edge.devices.drivers.sysfs import IioSensor

        return IioSensor(self)
