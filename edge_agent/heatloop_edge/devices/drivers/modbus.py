"""An I/O module or a PLC on Modbus RTU or TCP. Addresses count from 0, as on the wire."""

import struct
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Literal, Self, cast

from pydantic import Field, StringConstraints, model_validator

from heatloop_edge.devices.conversion import Scaling
from heatloop_edge.devices.device import Device, DeviceError, Reading, UnsupportedError, bounded
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.proportioning import Proportioner, Proportioning
from heatloop_edge.devices.settings import DeviceSettings, FilePath, port_name
from heatloop_edge.errors import InputError
from heatloop_edge.extras import require_extra
from heatloop_edge.protocol.base import NonNegative, Positive, Spec
from heatloop_edge.protocol.models import Unit

if TYPE_CHECKING:
    from pymodbus.pdu import ModbusPDU

    from heatloop_edge.devices.drivers.modbus_line import Request

Address = Annotated[int, Field(ge=0, le=65535)]
_CODES = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}
_BIT_TABLES = ("coil", "discrete")
# Each table's name in words, the function that reads it, and pymodbus's method for that.
_TABLES = {
    "coil": ("coil", 1, "read_coils"),
    "discrete": ("discrete input", 2, "read_discrete_inputs"),
    "holding": ("holding register", 3, "read_holding_registers"),
    "input": ("input register", 4, "read_input_registers"),
}
_WRITE_COIL, _WRITE_REGISTER, _WRITE_REGISTERS = 5, 6, 16
_LINE_TIMEOUT = 30.0  # A turn on the line is awaited for this many seconds, which outlasts any exchange.
_FRAME_GAP_BITS = 3.5 * 11  # A silence of 3.5 characters ends an RTU frame.
_LEAST_FRAME_GAP = 0.00175  # The standard fixes the gap at this many seconds on a fast line.
# With this many time-outs between tries, a dead unit takes under 5 % of a shared line's time.
_LONGEST_BACKOFF = 20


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
    table: Literal["input", "holding", "discrete", "coil"] = "input"

    @property
    def name(self) -> str:
        return f"{_TABLES[self.table][0]} {self.address}"


class Measurement(Source, Scaling):
    @model_validator(mode="after")
    def _takes_a_bit_as_it_is(self) -> Self:
        """A scale could invert a contact, whose broken wire would then read as safe."""
        is_plain = (self.format, self.scale, self.offset, self.valid) == ("int16", 1, 0, None)
        if self.table in _BIT_TABLES and not is_plain:
            raise ValueError("a bit reads as 1 or 0, and takes no format, scale, offset or valid")
        return self


class IdentityCheck(Source):
    table: Literal["input", "holding"] = "input"
    equals: int


class AnalogueOutput(Register):
    """A holding register."""

    zero: NonNegative = Field(0.0, description="The raw value that means off, such as 4000 for 4 mA.")
    full: Positive = Field(description="The raw value at full scale.")
    function: Literal[6, 16] | None = Field(None, description="By default 6 for one register, 16 for two.")

    @model_validator(mode="after")
    def _rises_within_its_format(self) -> Self:
        if self.zero >= self.full:
            raise ValueError("full must be above zero")
        if self.function == _WRITE_REGISTER and self.count > 1:
            raise ValueError(f"function 6 writes one register, but the format {self.format} takes two")
        try:
            self.encode(self.full)
        except (struct.error, OverflowError):
            raise ValueError(f"full does not fit in the format {self.format}") from None
        return self


class RelayCoil(Proportioning):
    """A coil, switched once a period at most."""

    address: Address


class ModbusSettings(DeviceSettings):
    adjustments = (
        *DeviceSettings.adjustments,
        *Scaling.model_fields,
        *Proportioning.model_fields,
        "baud",
        "parity",
        "stop_bits",
        "function",
        "read_back",
    )

    kind: Literal["modbus"] = "modbus"
    host: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9_.:%-]+$", max_length=253)] | None = None
    tcp_port: Annotated[int, Field(ge=1, le=65535)] = 502
    port: FilePath | None = Field(None, description="The serial port, for RTU.")
    baud: Annotated[int, Field(ge=300, le=4_000_000)] = 9600
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(0.5, description="Longest wait for a reply, s.")
    identity: IdentityCheck | None = Field(None, description="Checked before anything is written.")
    read: Measurement | None = None
    write: AnalogueOutput | None = None
    coil: RelayCoil | None = None
    cut_off_coil: Address | None = Field(None, description="Holds a contactor closed until a trip.")
    read_back: bool = Field(True, description="Read each output after switching it off, to see that it is.")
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


@dataclass
class _Backoff:
    """How long a unit that does not answer is left alone."""

    timeouts: int = 0
    until: float = 0.0
    problem: str = ""


class ModbusDevice(Device):
    def __init__(self, settings: ModbusSettings, shared: dict[str, object]) -> None:
        # The line needs pymodbus, which is optional, so the settings must load without it.
        from heatloop_edge.devices.drivers.modbus_line import ModbusLine, SerialAddress, TcpAddress

        address = (
            SerialAddress(settings.port, settings.baud, settings.parity, settings.stop_bits)
            if settings.port
            else TcpAddress(settings.host or "", settings.tcp_port)
        )
        self._settings = settings
        self.input_unit, self.input_range = settings.input_unit, (0.0, settings.full_scale)
        self._name = f"Modbus unit {settings.unit} on {settings.port or settings.line}"
        # On TCP each unit has its own connection, so that a dead one holds up no other.
        line = settings.line if settings.port else self._name
        self._port = SharedPort(shared, line, lambda: ModbusLine(address), _LINE_TIMEOUT)
        self._gap = max(_FRAME_GAP_BITS / settings.baud, _LEAST_FRAME_GAP) if settings.port else 0.0
        self._proportioner = Proportioner(settings.coil) if settings.coil else None
        if not settings.coil:
            self.pulses = None
        self._is_verified = False  # A unit is written to only after it has passed its identity check.
        self._is_cut = False
        self._now = 0.0
        self._may_be_on = True  # The heater's coil has not been seen off since it may last have been on.
        self._has_just_stopped = False
        self._units = cast(dict[int, _Backoff], shared.setdefault(f"units on {line}", {}))
        self._backoff = self._units.setdefault(settings.unit, _Backoff())

    def open(self) -> None:
        """Only opening backs off, so an attempt to switch an open unit off is never skipped."""
        backoff, started = self._backoff, time.monotonic()
        if started < backoff.until:
            raise DeviceError(backoff.problem)
        try:
            self._open()
        except DeviceError as error:
            now, timeout = time.monotonic(), self._settings.timeout
            if len(self._units) > 1 and now - started >= timeout:
                backoff.timeouts = min(2 * backoff.timeouts or 2, _LONGEST_BACKOFF)
                backoff.problem, backoff.until = str(error), now + backoff.timeouts * timeout
            raise
        backoff.timeouts = 0

    def _open(self) -> None:
        self._is_verified = False
        self._port.open()
        identity = self._settings.identity
        if identity and (found := self._read(identity)) != identity.equals:
            raise DeviceError(
                f"{self._name} is another device: register {identity.address} holds {found:.0f}, "
                f"not {identity.equals}"
            )
        self._is_verified = True
        self._make_safe()
        self._measure()

    @property
    def is_relay_on(self) -> bool | None:
        return self._proportioner.is_on if self._proportioner else None

    def read(self, now: float) -> Reading:
        self._now = now
        # A stop between two readings is dated by the later one, so that its pause is never short.
        if self._has_just_stopped and self._proportioner:
            self._proportioner.rest(now)
        self._has_just_stopped = False
        return self._measure()

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        if not self._is_verified:
            raise DeviceError(f"{self._name} is not open")
        self._drive(0.0 if self._is_cut else bounded(input, *self.input_range) / self.input_range[1])
        self._set_coil(self._settings.cut_off_coil, not self._is_cut)

    def off(self) -> None:
        if self._is_verified:
            self._switch_heater_off()

    def cut_off(self, is_cut: bool) -> None:
        self._is_cut = is_cut
        if is_cut and self._is_verified:
            self._make_safe()

    def close(self) -> None:
        if self._is_verified:
            with suppress(DeviceError):
                self._make_safe()
        self._is_verified = False
        self._port.close()

    def _measure(self) -> Reading:
        source = self._settings.read
        if source is None:
            return Reading(None)
        return source.reading(self._read(source), f"{source.name} of {self._name}")

    def _make_safe(self) -> None:
        try:
            self._switch_heater_off()
        finally:
            if (address := self._settings.cut_off_coil) is not None:
                self._set_coil(address, False)
                self._confirm(Source(address=address, table="coil"), 0)

    def _switch_heater_off(self) -> None:
        output, coil = self._settings.write, self._settings.coil
        if output:
            self._set_register(output, output.zero)
            self._confirm(_holding(output), output.decode(output.encode(output.zero)))
        if coil and self._proportioner:
            self._proportioner.stop(self._now)
            self._set_coil(coil.address, False)
            self._confirm(Source(address=coil.address, table="coil"), 0)
            if self._may_be_on:
                self._proportioner.rest(self._now)
                self._may_be_on, self._has_just_stopped = False, True

    def _confirm(self, output: Source, off: float) -> None:
        """A reply says only that the request was heard. A unit in hand mode, say, stays on all the same."""
        if not self._settings.read_back:
            return
        try:
            found = self._read(output)
        except UnsupportedError as error:
            self.warnings = (f"off cannot be read back: {error}",)
            return
        if found != off:
            raise DeviceError(f"{self._name} did not switch off: {output.name} reads {found:g}, not {off:g}")

    def _drive(self, share: float) -> None:
        output, coil = self._settings.write, self._settings.coil
        if output:
            self._set_register(output, output.zero + share * (output.full - output.zero))
        if coil and self._proportioner:
            is_on = self._proportioner.update(self._now, share)
            if is_on:
                self._may_be_on, self._has_just_stopped = True, False
            self._set_coil(coil.address, is_on)
            self._may_be_on = is_on

    def _set_register(self, output: AnalogueOutput, value: float) -> None:
        words, unit, what = output.encode(value), self._settings.unit, f"writing register {output.address}"
        if len(words) > 1 or output.function == _WRITE_REGISTERS:
            self._ask(
                _WRITE_REGISTERS,
                what,
                lambda client: client.write_registers(output.address, words, device_id=unit),
            )
        else:
            self._look_for_echo(_holding(output))
            self._ask(
                _WRITE_REGISTER,
                what,
                lambda client: client.write_register(output.address, words[0], device_id=unit),
            )

    def _set_coil(self, address: int | None, is_on: bool) -> None:
        if address is not None:
            unit, what = self._settings.unit, f"writing coil {address}"
            self._look_for_echo(Source(address=address, table="coil"))
            self._ask(_WRITE_COIL, what, lambda client: client.write_coil(address, is_on, device_id=unit))

    def _look_for_echo(self, output: Source) -> None:
        """Any read shows whether the line echoes, even one that fails. The write is then tried regardless."""
        with self._port.use() as line:
            is_needed = line.may_echo_unnoticed
        if is_needed:
            with suppress(DeviceError):
                self._read(output)

    def _read(self, source: Source) -> float:
        what, (_, function, method) = f"reading {source.name}", _TABLES[source.table]
        reply = self._ask(
            function,
            what,
            lambda client: getattr(client, method)(
                source.address, count=source.count, device_id=self._settings.unit
            ),
        )
        # One bit comes as a whole byte.
        if source.table in _BIT_TABLES and len(reply.bits) == 8:
            return float(reply.bits[0])
        if source.table not in _BIT_TABLES and len(reply.registers) == source.count:
            return source.decode(reply.registers)
        raise DeviceError(f"{self._name}: no valid answer to {what}")

    def _ask(self, function: int, what: str, request: "Request") -> "ModbusPDU":
        with self._port.use() as line:
            time.sleep(self._gap)
            reply = line.ask(function, request, what, self._settings.timeout)
        if isinstance(reply, DeviceError):
            raise type(reply)(f"{self._name}: {reply}")
        return reply


def _holding(output: Register) -> Source:
    return Source(address=output.address, format=output.format, word_order=output.word_order, table="holding")
