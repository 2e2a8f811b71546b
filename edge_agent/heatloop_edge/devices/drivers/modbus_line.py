"""One Modbus connection, through pymodbus. It connects again by itself after a failure."""

import logging
import select
import socket
import termios
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import serial
from pymodbus.client import ModbusBaseSyncClient, ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from heatloop_edge.devices.device import DeviceError, UnsupportedError
from heatloop_edge.devices.drivers.serial_port import why_ambiguous, why_not_open

Request = Callable[[ModbusBaseSyncClient], ModbusPDU]
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_UNSUPPORTED = (1, 2)  # These refusals mean that the unit has no such function or address.
_ANSWERED_BY_A_COPY = (5, 6)  # The reply to these functions equals the request, and so equals its echo.
_ERROR_BIT = 0x80

# Its log would be written from the control thread, and says nothing that the DeviceError does not.
logging.getLogger("pymodbus.logging").disabled = True


class SerialAddress(NamedTuple):
    port: str
    baud: int
    parity: str
    stop_bits: int


class TcpAddress(NamedTuple):
    host: str
    port: int


class _SerialClient(ModbusSerialClient):
    """It drops the copy of each request that some RS-485 adapters give back.

    pymodbus's `handle_local_echo` has to be told, and breaks a line that does not echo. This finds out from
    every request whose reply differs from it.
    """

    echoes: bool | None = None
    _request = b""

    def send(self, request: bytes, addr: tuple[object, ...] | None = None) -> int:
        self._request = request
        return super().send(request, addr)

    def recv(self, size: int | None) -> bytes:
        request, self._request = self._request, b""
        data = self._receive()
        if not request or (request[1] in _ANSWERED_BY_A_COPY and not self.echoes):
            return data
        while 0 < len(data) < len(request) and request.startswith(data) and (more := self._receive()):
            data += more
        is_echo = data.startswith(request)
        if request[1] not in _ANSWERED_BY_A_COPY:
            self.echoes = is_echo
        return (data[len(request) :] or self._receive()) if is_echo else data

    def _receive(self) -> bytes:
        """pymodbus times this wait by the wall clock, so a step of that clock would stretch it."""
        if self.socket and select.select([self.socket], [], [], self.comm_params.timeout_connect)[0]:
            return self.socket.read(self.socket.in_waiting or 1)
        return b""


class ModbusLine:
    def __init__(self, address: SerialAddress | TcpAddress) -> None:
        self._address = address
        self._client = (
            _SerialClient(address.port, baudrate=address.baud, retries=0)
            if isinstance(address, SerialAddress)
            else ModbusTcpClient(address.host, port=address.port, retries=0)
        )

    @property
    def may_echo_unnoticed(self) -> bool:
        """Until a read has shown whether the adapter echoes, its echo of a write would pass for the reply."""
        return isinstance(self._client, _SerialClient) and self._client.echoes is None

    def ask(self, function: int, request: Request, what: str, timeout: float) -> ModbusPDU | DeviceError:
        """A failure is returned, not raised: one dead unit must not end the line for the others."""
        client = self._client
        client.comm_params.timeout_connect = client.transaction.comm_params.timeout_connect = timeout
        try:
            self._connect(timeout)
            reply = request(client)
            if reply.function_code & ~_ERROR_BIT != function:
                raise ModbusIOException("this answers another request")
        except DeviceError as error:
            return error
        except (ModbusException, OSError, termios.error) as error:
            self.close()  # A late reply must not be taken for the next one.
            if isinstance(client, _SerialClient) and not isinstance(error, ModbusIOException):
                client.echoes = None  # The port itself has failed, and another adapter may take its place.
            return DeviceError(f"no valid answer to {what}")
        if reply.isError():
            code = reply.exception_code
            kind = UnsupportedError if code in _UNSUPPORTED else DeviceError
            hint = "; if the unit takes only function 16, set write.function = 16" * (
                (function, code) == (6, 1)
            )
            return kind(f"{what} was refused: {_REFUSALS.get(code, code)}{hint}")
        return reply

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()  # type: ignore[no-untyped-call]

    def _connect(self, timeout: float) -> None:
        """Connect here, because pymodbus would only say that it failed, and not why."""
        client, address = self._client, self._address
        if client.socket is not None:
            return
        if isinstance(address, TcpAddress):
            try:
                client.socket = socket.create_connection(address, timeout)
            except (OSError, UnicodeError) as error:
                raise DeviceError(f"cannot connect: {getattr(error, 'strerror', None) or error}") from None
            return
        if problem := why_ambiguous(address.port):
            raise DeviceError(f"cannot open it: {problem}")
        try:
            client.socket = serial.Serial(
                address.port,
                address.baud,
                parity=address.parity,
                stopbits=address.stop_bits,
                timeout=0,
                write_timeout=timeout,
                exclusive=True,
            )
        except (OSError, termios.error, ValueError) as error:
            raise DeviceError(f"cannot open it: {why_not_open(error)}") from None
