"""An I/O module or a PLC on Modbus RTU or TCP. Addresses count from 0, as on the wire."""

import struct
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, StringConstraints, model_validator

from heatloop_edge.devices.conversion import Scaling
from heatloop_edge.devices.device import Device
from heatloop_edge.devices.proportioning import Proportioning
from heatloop_edge.devices.settings.base import DeviceSettings, FilePath, port_name, require_extra
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NonNegative, Positive, Spec
from heatloop_edge.protocol.models import Unit

Address = Annotated[int, Field(ge=0, le=65535)]
_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Register(Spec):
    address: Address
    format: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    word_order: Literal["big", "little"] = Field("big", description="Big: the high word comes first.")

    @property
    def count(self) -> int:
        return struct.calcsize(_CODES[self.format]) // 2

    def decode(self, words: Sequence[int]) -> float:
        data = struct.pack(f">{self.count}H", *self._ordered(words))
        return float(struct.unpack(_CODES[self.format], data)[0])

    def encode(self, value: float) -> list[int]:
        data = struct.pack(_CODES[self.format], value if self.format == "float32" else round(value))
        return self._ordered(struct.unpack(f">{self.count}H", data))

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "big" else reversed(words))

    @model_validator(mode="after")
    def _is_within_the_table(self) -> Self:
        if self.address + self.count > 65536:
            raise ValueError(f"a {self.format} at this address goes past the last register")
        return self


class Source(Register):
    table: Literal["input", "holding"] = "input"


class Measurement(Source, Scaling):
    pass


class Identity(Source):
    equals: int


class AnalogueOutput(Register):
    """A holding register."""

    zero: NonNegative = Field(0.0, description="The raw value that means off, such as 4000 for 4 mA.")
    full: Positive = Field(description="The raw value at full scale.")

    @model_validator(mode="after")
    def _rises_within_its_format(self) -> Self:
        if self.zero >= self.full:
            raise ValueError("full must be above zero")
        try:
            self.encode(self.full)
        except (struct.error, OverflowError):
            raise ValueError(f"full does not fit in the format {self.format}") from None
        return self


class Relay(Proportioning):
    """A coil, switched once a period at most."""

    address: Address


class ModbusSettings(DeviceSettings):
    kind: Literal["modbus"] = "modbus"
    host: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)] | None = None
    tcp_port: Annotated[int, Field(ge=1, le=65535)] = 502
    port: FilePath | None = Field(None, description="The serial port, for RTU.")
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(0.5, description="Longest wait for a reply, s.")
    identity: Identity | None = Field(None, description="Checked before anything is written.")
    read: Measurement | None = None
    write: AnalogueOutput | None = None
    coil: Relay | None = None
    cut_off_coil: Address | None = Field(None, description="Holds a contactor closed until a trip.")
    input_unit: Unit = "%"
    full_scale: Positive = Field(100.0, description="The input that gives full power.")

    @property
    def can_read(self) -> bool:
        return self.read is not None

    @property
    def can_write(self) -> bool:
        return bool(self.write or self.coil)

    @property
    def line(self) -> str:
        return port_name(self.port) if self.port else f"{self.host}:{self.tcp_port}"

    def claims(self) -> tuple[str, ...]:
        words = range(self.write.address, self.write.address + self.write.count) if self.write else ()
        coils = (self.coil.address if self.coil else None, self.cut_off_coil)
        outputs = [f"register {n}" for n in words] + [f"coil {n}" for n in coils if n is not None]
        return tuple(f"{output} of Modbus unit {self.unit} on {self.line}" for output in outputs)

    def shares(self) -> Mapping[str, str]:
        return {self.line: f"Modbus at {self.baud} 8{self.parity}{self.stop_bits}"} if self.port else {}

    def build(self, shared: dict[str, object], period: float) -> Device:
        if self.coil and self.coil.cycle < 2 * period:
            raise InputError(f"coil.cycle must be at least twice the loop's period of {period:g} s")
        require_extra("modbus", "pymodbus")
        from heatloop_edge.devices.drivers.modbus import ModbusDevice

        return ModbusDevice(self, shared)

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        return self.model_copy(update=dict.fromkeys(["write", "coil", "cut_off_coil"])).build(shared, period)

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.host is None) == (self.port is None):
            raise ValueError("give either `host` for TCP or `port` for RTU")
        if self.port and not 1 <= self.unit <= 247:
            raise ValueError("on a serial line, unit must be 1 to 247")
        if self.write and self.coil:
            raise ValueError("give either `write` for a register or `coil` for a relay")
        if not self.can_read and not self.can_write:
            raise ValueError("give `read`, `write` or `coil`")
        if self.cut_off_coil is not None and not self.can_write:
            raise ValueError("cut_off_coil belongs with the heater's `write` or `coil`")
        if self.coil and self.coil.address == self.cut_off_coil:
            raise ValueError("cut_off_coil must be another coil than the heater's")
        return self
