"""The device's end of a serial line: a real port, or a new pseudo-terminal."""

import os
import select
import threading
import time
import tty
from contextlib import suppress

import serial

from heatloop_edge.devices.device import DeviceError
from heatloop_edge.devices.drivers.serial_port import why_not_open

_VACANT_POLL = 0.01  # s; nothing tells the master that a host has opened its terminal


class Terminal:
    def __init__(self, port: str | None = None, baud: int = 9600) -> None:
        self._is_pseudo = port is None
        if port is None:
            self._descriptor, host_end = os.openpty()
            tty.setraw(host_end)
            self.path = os.ttyname(host_end)
            os.close(host_end)
        else:
            self.path = port
            try:
                with serial.Serial(port, baud, exclusive=True) as opened:
                    self._descriptor = os.dup(opened.fileno())
            except OSError as error:
                raise DeviceError(f"cannot open {port}: {why_not_open(error)}") from None
        os.set_blocking(self._descriptor, False)

    def receive(self, timeout: float) -> bytes | None:
        """What has come within `timeout`, or None while no host has the pseudo-terminal open."""
        if not select.select([self._descriptor], [], [], timeout)[0]:
            return b""
        try:
            if data := os.read(self._descriptor, 1024):
                return data
        except BlockingIOError:
            return b""
        except OSError:
            pass
        if not self._is_pseudo:
            raise DeviceError(f"{self.path} is gone: was it unplugged?")
        time.sleep(_VACANT_POLL)
        return None

    def send(self, data: bytes) -> None:
        """As on a wire, what nobody takes is lost."""
        with suppress(OSError):
            os.write(self._descriptor, data)

    def close(self) -> None:
        os.close(self._descriptor)


class NullModem:
    """Two pseudo-terminals joined back to back, for a server that opens its port by name."""

    def __init__(self) -> None:
        self._ends = first, second = Terminal(), Terminal()
        self._stop = threading.Event()
        self._threads = [
            threading.Thread(target=self._carry, args=way, daemon=True)
            for way in ((first, second), (second, first))
        ]

    def __enter__(self) -> tuple[str, str]:
        for thread in self._threads:
            thread.start()
        return self._ends[0].path, self._ends[1].path

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()
        for end in self._ends:
            end.close()

    def _carry(self, source: Terminal, target: Terminal) -> None:
        while not self._stop.is_set():
            if data := source.receive(0.05):
                target.send(data)
