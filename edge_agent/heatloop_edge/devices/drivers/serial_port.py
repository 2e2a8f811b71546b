"""A serial port whose every wait ends, and whose every failure is a DeviceError that names it."""

import errno
import os
import select
import termios
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import serial
from serial.tools import list_ports

from heatloop_edge.devices.device import DeviceError

_LONGEST_FRAME = 256
_HINTS = {
    errno.ENOENT: "no such port; is it plugged in? /dev/serial/by-id and by-path list the stable names",
    errno.EACCES: "permission denied; add this user to the group dialout",
    errno.EAGAIN: "another program is using it",
    errno.EBUSY: "another program is using it",
}


class SerialPort:
    """Opens `path` at once, following its links anew, and locks it against other programs."""

    def __init__(self, path: str, baud: int, write_timeout: float = 1.0) -> None:
        self.path = path
        self._pending = b""
        if problem := why_ambiguous(path):
            raise DeviceError(f"cannot open {path}: {problem}")
        try:
            self._serial = serial.Serial(path, baud, timeout=0, write_timeout=write_timeout, exclusive=True)
        except (OSError, termios.error, ValueError) as error:
            raise DeviceError(f"cannot open {path}: {why_not_open(error)}") from None

    def send(self, data: bytes) -> None:
        with self._naming_the_port():
            self._serial.write(data)

    def receive(self, end: bytes, timeout: float) -> bytes:
        """The bytes up to and with `end`. A result without `end` is cut short by time or by length."""
        deadline = time.monotonic() + timeout
        with self._naming_the_port():
            while end not in self._pending and len(self._pending) < _LONGEST_FRAME:
                left = max(deadline - time.monotonic(), 0.0)
                if not select.select([self._serial], [], [], left)[0]:
                    break
                self._pending += self._serial.read(_LONGEST_FRAME)
        frame, found, self._pending = self._pending.partition(end)
        return frame + found

    def discard(self) -> None:
        """Forget what has come in and was not asked for."""
        self._pending = b""
        with self._naming_the_port():
            self._serial.reset_input_buffer()

    def close(self) -> None:
        with suppress(OSError):
            self._serial.close()

    @contextmanager
    def _naming_the_port(self) -> Iterator[None]:
        try:
            yield
        except serial.SerialTimeoutException:
            raise DeviceError(f"{self.path} takes no more data") from None
        except (OSError, termios.error):
            raise DeviceError(f"{self.path} is gone: was it unplugged?") from None


def why_ambiguous(path: str) -> str | None:
    """Adapters with no serial number, such as the CH340, share one by-id link, which may lead to either."""
    link = Path(path)
    if link.parent.name != "by-id":
        return None
    ports = [port for port in list_ports.comports() if port.vid is not None]
    own = next((port for port in ports if port.device == os.path.realpath(link)), None)
    # The ports of one adapter differ only in the interface's number, which follows a colon.
    twins = {
        (port.location or "").partition(":")[0]: port.device
        for port in ports
        if own and (port.vid, port.pid, port.serial_number) == (own.vid, own.pid, own.serial_number)
        if port.product == own.product
    }
    if len(twins) < 2:
        return None
    return (
        f"{' and '.join(sorted(twins.values()))} share this name, so it may lead to the wrong one: "
        f"use the link in {link.parent.with_name('by-path')}"
    )


def why_not_open(error: Exception) -> str:
    """pyserial's failure to open a port, in words that say what to do."""
    number = getattr(error, "errno", None)
    if number:
        return _HINTS.get(number) or os.strerror(number)
    return "it is not a serial port, or does not take these settings"
