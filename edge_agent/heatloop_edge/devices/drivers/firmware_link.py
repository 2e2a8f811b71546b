"""One session with a board that runs the firmware."""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from heatloop_edge.devices.device import DeviceError
from heatloop_edge.devices.drivers import firmware_wire as wire
from heatloop_edge.devices.drivers.firmware_wire import Kind, Request, Result, Status
from heatloop_edge.devices.drivers.serial_port import SerialPort
from heatloop_edge.devices.settings.firmware import FirmwareSettings

BAUD = 115200
TRIES = 3
CHANNELS = (1, 2)
_SEQUENCES = 1 << 16
_FIRST_READING_POLL = 0.05  # s
_LATE_LOOKS = 4  # at what came in time while this process was held up

_Parsed = TypeVar("_Parsed")


class FirmwareLink:
    """An open port with a board on it, both heaters off at first."""

    def __init__(self, settings: FirmwareSettings) -> None:
        self.name = f"the board on {settings.port}"
        self._timeout = settings.timeout
        self._sequence = secrets.randbelow(_SEQUENCES)  # so that no reply to an earlier host fits
        self._stamp = 0
        self._has_heard = False
        self._port = SerialPort(settings.port, BAUD, settings.timeout)
        try:
            deadline = time.monotonic() + settings.open_timeout
            self.identity = self._greet(deadline, settings.open_timeout)
            while self._is_starting() and time.monotonic() < deadline:
                time.sleep(_FIRST_READING_POLL)
        except BaseException:
            self._port.close()
            raise

    def ask(self, kind: Kind, channel: int = 0, value: int = 0) -> Status:
        """The result is DONE or REFUSED. Every request may safely act twice, so a lost one is sent again."""
        misses = stale = 0
        while misses < TRIES and stale < 2 * TRIES:
            answer = self._exchange(self._request(kind, channel, value), self._timeout)
            if answer is None:
                misses += 1
                continue
            status = self._parse(wire.parse_status, answer)
            if status.session != self.identity.session:
                raise DeviceError(f"{self.name} has restarted")
            self._stamp = status.stamp
            if status.result in (Result.DONE, Result.REFUSED):
                return status
            if status.result != Result.STALE:
                raise DeviceError(f"{self.name} rejected {kind.name}: {status.result.name}")
            stale += 1
        what = "answers too late" if misses < TRIES else "sends garble" if self._has_heard else "is silent"
        raise DeviceError(f"{self.name} {what}")

    def close(self) -> None:
        # Not waited for: the line may be dead, and then the board's own time-out does it.
        with suppress(DeviceError):
            self._port.send(b"".join(self._request(Kind.OFF, channel).encode() for channel in CHANNELS))
        self._port.close()

    def _greet(self, deadline: float, timeout: float) -> wire.Identity:
        """Opening the port resets most boards, which are then deaf for up to 2 s: ask until one answers."""
        has_heard, wait = False, min(self._timeout, 0.25)
        while (left := deadline - time.monotonic()) > 0:
            answer = self._exchange(Request(Kind.HELLO, self._next_sequence()), min(wait, left))
            if answer is not None:
                return self._parse(wire.parse_identity, answer)
            has_heard |= self._has_heard
            # Only the answer to the last greeting counts, so a slow line needs ever longer waits.
            wait = min(2 * wait, self._timeout)
        what = "another device answers, or the line garbles" if has_heard else f"no answer in {timeout:g} s"
        raise DeviceError(f"no Heatloop firmware on {self._port.path}: {what}")

    def _is_starting(self) -> bool:
        return any(channel.fault == wire.STARTING for channel in self.ask(Kind.STATUS).channels)

    def _next_sequence(self) -> int:
        self._sequence = (self._sequence + 1) % _SEQUENCES
        return self._sequence

    def _request(self, kind: Kind, channel: int, value: int = 0) -> Request:
        return Request(kind, self._next_sequence(), self.identity.session, self._stamp, channel, value)

    def _exchange(self, request: Request, timeout: float) -> bytes | None:
        self._port.send(request.encode())
        deadline, self._has_heard = time.monotonic() + timeout, False
        late_looks = _LATE_LOOKS
        while late_looks:
            left = deadline - time.monotonic()
            data = self._port.receive(wire.END, left)
            self._has_heard |= bool(data)
            if (answer := request.answer_in(data)) is not None:
                return answer
            late_looks -= left <= 0
        return None

    def _parse(self, parse: Callable[[bytes], _Parsed], answer: bytes) -> _Parsed:
        try:
            return parse(answer)
        except ValueError as error:
            raise DeviceError(f"{self.name} {error}") from None
