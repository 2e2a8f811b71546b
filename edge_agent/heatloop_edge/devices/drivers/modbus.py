"""A sensor register, a heater register or coil, and a cut-off coil, on one Modbus unit."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import cast

from pymodbus.pdu import ModbusPDU

from heatloop_edge.devices.device import Device, DeviceError, Reading, bounded
from heatloop_edge.devices.drivers.modbus_line import ModbusLine, Request
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.proportioning import Proportioner
from heatloop_edge.devices.settings.modbus import ModbusSettings, Source

_PATIENCE = 30.0  # s; longer than the longest exchange of another loop
_FRAME_GAP_BITS = 3.5 * 11  # the silence that ends an RTU frame
_LEAST_FRAME_GAP = 0.00175  # s
_LONGEST_REST = 20  # time-outs between tries at a dead unit, which then holds under 5 % of a shared line


@dataclass
class _Rest:
    """How long a unit that does not answer is left alone."""

    timeouts: int = 0
    until: float = 0.0
    problem: str = ""


class ModbusDevice(Device):
    def __init__(self, settings: ModbusSettings, shared: dict[str, object]) -> None:
        self._settings = settings
        self.input_unit, self.input_range = settings.input_unit, (0.0, settings.full_scale)
        self._name = f"Modbus unit {settings.unit} on {settings.port or settings.line}"
        # On TCP each unit has its own connection, so that a dead one holds up no other.
        line = settings.line if settings.port else self._name
        self._port = SharedPort(shared, line, lambda: ModbusLine(settings), _PATIENCE)
        self._gap = max(_FRAME_GAP_BITS / settings.baud, _LEAST_FRAME_GAP) if settings.port else 0.0
        self._proportioner = Proportioner(settings.coil) if settings.coil else None
        self._is_known = False  # it has passed its checks, so it may be written to
        self._is_cut = False
        self._now = 0.0
        self._units = cast(dict[int, _Rest], shared.setdefault(f"units on {line}", {}))
        self._rest = self._units.setdefault(settings.unit, _Rest())

    def open(self) -> None:
        """Only opening backs off, so an attempt to switch an open unit off is never skipped."""
        rest, started = self._rest, time.monotonic()
        if started < rest.until:
            raise DeviceError(rest.problem)
        try:
            self._open()
        except DeviceError as error:
            now, timeout = time.monotonic(), self._settings.timeout
            if len(self._units) > 1 and now - started >= timeout:
                rest.timeouts = min(2 * rest.timeouts or 2, _LONGEST_REST)
                rest.problem, rest.until = str(error), now + rest.timeouts * timeout
            raise
        rest.timeouts = 0

    def _open(self) -> None:
        self._is_known = False
        self._port.open()
        identity = self._settings.identity
        if identity and (found := self._read(identity)) != identity.equals:
            raise DeviceError(
                f"{self._name} is another device: register {identity.address} holds {found:.0f}, "
                f"not {identity.equals}"
            )
        self._is_known = True
        self._make_safe()
        self.read(self._now)

    def read(self, now: float) -> Reading:
        self._now = now
        source = self._settings.read
        if source is None:
            return Reading(None)
        return source.reading(self._read(source), f"register {source.address} of {self._name}")

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        if not self._is_known:
            raise DeviceError(f"{self._name} is not open")
        self._drive(0.0 if self._is_cut else bounded(input, *self.input_range) / self.input_range[1])
        self._set_coil(self._settings.cut_off_coil, not self._is_cut)

    def off(self) -> None:
        if self._is_known:
            self._drive(0.0)

    def cut_off(self, is_cut: bool) -> None:
        self._is_cut = is_cut
        if is_cut and self._is_known:
            self._make_safe()

    def close(self) -> None:
        if self._is_known:
            with suppress(DeviceError):
                self._make_safe()
        self._is_known = False
        self._port.close()

    def _make_safe(self) -> None:
        try:
            self._drive(0.0)
        finally:
            self._set_coil(self._settings.cut_off_coil, False)

    def _drive(self, share: float) -> None:
        output, coil, unit = self._settings.write, self._settings.coil, self._settings.unit
        if output:
            words = output.encode(output.zero + share * (output.full - output.zero))
            # Simple modules know only the function for one register.
            self._ask(
                f"writing register {output.address}",
                lambda client: (
                    client.write_register(output.address, words[0], device_id=unit)
                    if len(words) == 1
                    else client.write_registers(output.address, words, device_id=unit)
                ),
            )
        if coil and self._proportioner:
            self._set_coil(coil.address, self._proportioner.update(self._now, share))

    def _set_coil(self, address: int | None, is_on: bool) -> None:
        if address is not None:
            unit = self._settings.unit
            self._ask(
                f"writing coil {address}", lambda client: client.write_coil(address, is_on, device_id=unit)
            )

    def _read(self, source: Source) -> float:
        what = f"reading {source.table} register {source.address}"
        words = self._ask(
            what,
            lambda client: (
                client.read_input_registers if source.table == "input" else client.read_holding_registers
            )(source.address, count=source.count, device_id=self._settings.unit),
        ).registers
        if len(words) != source.count:
            raise DeviceError(f"{self._name}: no valid answer to {what}")
        return source.decode(words)

    def _ask(self, what: str, request: Request) -> ModbusPDU:
        with self._port.use() as line:
            time.sleep(self._gap)
            reply = line.ask(request, what, self._settings.timeout)
        if isinstance(reply, DeviceError):
            raise DeviceError(f"{self._name}: {reply}")
        return reply
