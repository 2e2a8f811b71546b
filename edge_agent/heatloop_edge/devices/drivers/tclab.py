"""The Temperature Control Lab: an Arduino with two heaters and two sensors.

The board has no time-out and no cut-off of its own.
"""

import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor, bounded
from heatloop_edge.devices.drivers.serial_port import SerialPort
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.settings import DeviceSettings, FilePath, port_name

BAUD = 115200
_IDENTITY = b"TCLab Firmware"
_POLL = 0.25  # A booting board is asked for its version at this interval, in seconds.
_ECHO_TOLERANCE = 0.011  # Some firmware echoes a value with only two decimals.


class TclabSettings(DeviceSettings):
    adjustments = (*DeviceSettings.adjustments, "power")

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
        return Tclab(self, shared)

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        return TclabSensor(self, shared)


class _Board:
    """An open port with a TCLab on it, both heaters off at first."""

    def __init__(self, settings: TclabSettings) -> None:
        self._timeout = settings.timeout
        self._port = SerialPort(settings.port, BAUD, settings.timeout)
        try:
            self._identify(settings.open_timeout)
            self._switch_off(b"A", b"Start")
        except BaseException:
            self._port.close()
            raise

    def ask(self, command: str) -> float:
        self._port.discard()
        self._port.send(f"{command}\n".encode())
        reply = self._port.receive(b"\n", self._timeout)
        with suppress(ValueError):
            if reply.endswith(b"\r\n") and math.isfinite(value := float(reply)):
                return value
        raise self._bad_reply(command, reply)

    def set(self, name: str, value: float) -> None:
        command = f"{name} {value:.3f}"
        taken = self.ask(command)
        if abs(taken - value) > _ECHO_TOLERANCE:
            raise DeviceError(f"the TCLab on {self._port.path} took {command!r} as {taken:g}")

    def close(self) -> None:
        with suppress(DeviceError):
            self._switch_off(b"X", b"Stop")
        self._port.close()

    def _identify(self, timeout: float) -> None:
        """Opening the port resets most boards, which are then deaf for up to 2 s: ask until one answers."""
        deadline, heard = time.monotonic() + timeout, b""
        while (asked := time.monotonic()) < deadline:
            self._port.send(b"VER\n")
            while (left := asked + _POLL - time.monotonic()) > 0:
                heard = (heard + self._port.receive(b"\n", left))[-256:]
                if _IDENTITY in heard:
                    return
        what = f"it answered VER with {_quote(heard)}" if heard else f"no answer to VER in {timeout:g} s"
        raise DeviceError(f"no TCLab on {self._port.path}: {what}")

    def _switch_off(self, command: bytes, expected: bytes) -> None:
        """The leading line end closes any half-sent command; answers to earlier ones are skipped."""
        self._port.send(b"\n" + command + b"\n")
        deadline, reply = time.monotonic() + self._timeout, b""
        while (left := deadline - time.monotonic()) > 0:
            reply = self._port.receive(b"\n", left) or reply
            if reply.strip() == expected:
                return
        raise self._bad_reply(command.decode(), reply)

    def _bad_reply(self, command: str, reply: bytes) -> DeviceError:
        what = f"answered {command!r} with {_quote(reply)}" if reply else f"did not answer {command!r}"
        return DeviceError(f"the TCLab on {self._port.path} {what}")


def _quote(data: bytes) -> str:
    return ascii(data.strip().split(b"\n")[-1][:40].decode("latin-1"))


class TclabSensor(Sensor):
    """One channel's sensor. It leaves that channel's heater alone."""

    def __init__(self, settings: TclabSettings, shared: dict[str, object]) -> None:
        self._settings = settings
        longest_wait = settings.open_timeout + 2 * settings.timeout
        self._port = SharedPort(shared, port_name(settings.port), lambda: _Board(settings), longest_wait)

    def open(self) -> None:
        self._port.open()

    def read(self, now: float) -> Reading:
        with self._port.use() as board:
            return Reading(board.ask(f"T{self._settings.channel}"))

    def close(self) -> None:
        with suppress(DeviceError):
            self.off()
        self._port.close()


class Tclab(TclabSensor):
    """One channel's sensor and heater."""

    def open(self) -> None:
        super().open()
        self.off()
        if self._settings.power is not None:
            with self._port.use() as board:
                board.set(f"P{self._settings.channel}", self._settings.power)

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        with self._port.use() as board:
            board.set(f"Q{self._settings.channel}", bounded(input, *self.input_range))

    def off(self) -> None:
        if self._port.is_open:
            self.write(0.0, {})
