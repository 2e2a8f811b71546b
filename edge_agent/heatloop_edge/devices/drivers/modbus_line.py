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
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from heatloop_edge.devices.device import DeviceError
from heatloop_edge.devices.drivers.serial_port import why_not_open

Request = Callable[[ModbusBaseSyncClient], ModbusPDU]
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}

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
    def recv(self, size: int | None) -> bytes:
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

    def ask(self, request: Request, what: str, timeout: float) -> ModbusPDU | DeviceError:
        """A failure is returned, not raised: one dead unit must not end the line for the others."""
        self._client.comm_params.timeout_connect = timeout
        self._client.transaction.comm_params.timeout_connect = timeout
        try:
            self._connect(timeout)
            reply = request(self._client)
        except DeviceError as error:
            return error
        except (ModbusException, OSError, termios.error):
            self.close()  # A late reply must not be taken for the next one.
            return DeviceError(f"no valid answer to {what}")
        if reply.isError():
            return DeviceError(
                f"{what} was refused: {_REFUSALS.get(reply.exception_code, reply.exception_code)}"
            )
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
