"""Which devices a loop is wired to: the device keys of `[loops.NAME]`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, NamedTuple, Self

from pydantic import Field, model_validator

from heatloop_edge.devices.conversion import Calibration, PowerCurve
from heatloop_edge.devices.settings import DeviceSettings, SimulatedSettings
from heatloop_edge.errors import InputError
from heatloop_edge.plugins import Registry
from heatloop_edge.protocol.base import Name, Spec

DEVICES = Registry(
    "heatloop.devices",
    DeviceSettings,
    {
        "simulated": "heatloop_edge.devices.drivers.simulated:SimulatedPlantSettings",
        "firmware": "heatloop_edge.devices.drivers.firmware:FirmwareSettings",
        "tclab": "heatloop_edge.devices.drivers.tclab:TclabSettings",
        "modbus": "heatloop_edge.devices.drivers.modbus:ModbusSettings",
        "gpio": "heatloop_edge.devices.drivers.gpio:GpioSettings",
        "gpio-input": "heatloop_edge.devices.drivers.gpio:GpioInputSettings",
        "ds18b20": "heatloop_edge.devices.drivers.sysfs:Ds18b20Settings",
        "iio": "heatloop_edge.devices.drivers.sysfs:IioSettings",
        "max31865": "heatloop_edge.devices.drivers.max31865:Max31865Settings",
    },
)
AnyDevice = Annotated[DeviceSettings, DEVICES]
NamedDevices = Annotated[dict[Name, AnyDevice], Field(max_length=16)]


class WiredPart(NamedTuple):
    key: str  # This is its key in the loop's table, such as "sensor" or "outputs.pump".
    settings: DeviceSettings
    is_read: bool
    is_driven: bool

    @property
    def kind(self) -> str:
        return str(getattr(self.settings, "kind", ""))


class Wiring(Spec):
    device: AnyDevice | None = Field(None, description="Sensor and actuator in one.")
    sensor: AnyDevice | None = None
    actuator: AnyDevice | None = None
    cooler: AnyDevice | None = Field(None, description="Driven by inputs from 0 down to -100 %.")
    calibration: Calibration | None = None
    linearise: PowerCurve | None = Field(None, description="Makes the input a share of the power.")
    signals: NamedDevices = Field({}, description="Further sensors, by name.")
    outputs: NamedDevices = Field({}, description="Further actuators, by name, each 0 to 100 %.")

    @property
    def has_actuator(self) -> bool:
        """False for a loop that only measures, such as the outer loop of a cascade."""
        return self.device.can_write if self.device else self.actuator is not None

    def parts(self) -> list[WiredPart]:
        """Every device of the loop. The heater comes first, so that it is the first to be switched off."""
        roles: list[tuple[str, DeviceSettings | None, bool, bool]] = [
            ("device", self.device, True, self.has_actuator),
            ("actuator", self.actuator, False, True),
            ("cooler", self.cooler, False, True),
            *((f"outputs.{name}", each, False, True) for name, each in self.outputs.items()),
            ("sensor", self.sensor, True, False),
            *((f"signals.{name}", each, True, False) for name, each in self.signals.items()),
        ]
        return [WiredPart(key, settings, *use) for key, settings, *use in roles if settings]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.device and (self.sensor or self.actuator):
            raise ValueError("give either `device`, or `sensor` and `actuator`")
        if not self.device and not self.sensor:
            raise ValueError("a loop needs a `device` or a `sensor`")
        if (self.cooler or self.linearise) and not self.has_actuator:
            raise ValueError("`cooler` and `linearise` need a heater: the loop has no actuator")
        for part in self.parts():
            if part.is_read and not part.settings.can_read:
                raise ValueError(f"{part.key}: this device has nothing to read")
            if part.is_driven and not part.settings.can_write:
                raise ValueError(f"{part.key}: this device has nothing to drive")
        _check_sharing(self.parts())
        return self


def check_wirings(loops: Mapping[str, Wiring]) -> None:
    """Raise an InputError if the loops of one agent, each valid alone, do not fit together."""
    parts = [
        part._replace(key=f"loops.{name}.{part.key}") for name, loop in loops.items() for part in loop.parts()
    ]
    _check_sharing(parts)
    plants = {part.key: part.settings for part in parts if isinstance(part.settings, SimulatedSettings)}
    names = {plant.plant_name for plant in plants.values()}
    for key, plant in plants.items():
        for source in plant.sources:
            if source not in names or source == plant.plant_name:
                raise InputError(f'{key}: no other simulated plant has name = "{source}"')


def _check_sharing(parts: list[WiredPart]) -> None:
    owners: dict[str, str] = {}
    users: dict[str, tuple[str, str]] = {}
    for part in parts:
        for claim in _claims(part):
            if claim in owners:
                raise InputError(f"{owners[claim]} and {part.key} both claim {claim}")
            owners[claim] = part.key
        for port, way in part.settings.shares().items():
            first, first_way = users.setdefault(port, (part.key, way))
            if way != first_way:
                raise InputError(f"{first} uses {port} as {first_way}, but {part.key} as {way}")


def _claims(part: WiredPart) -> Iterator[str]:
    if part.is_driven:
        yield from part.settings.claims()
    if isinstance(part.settings, SimulatedSettings) and part.settings.plant_name:
        yield f'the name "{part.settings.plant_name}"'
