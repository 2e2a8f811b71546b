"""An Uno or Nano with Heatloop's own firmware, which cuts the heater by itself."""

import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Literal, TypeVar, cast

from pydantic import Field, StringConstraints

from heatloop_edge.devices.device import Device, DeviceError, Reading, Sensor, bounded
from heatloop_edge.devices.drivers import firmware_wire as wire
from heatloop_edge.devices.drivers.firmware_wire import (
    FAULTS,
    FULL_DUTY,
    ChannelStatus,
    Kind,
    Latch,
    Request,
    Result,
    Status,
)
from heatloop_edge.devices.drivers.serial_port import SerialPort
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.settings import DeviceSettings, FilePath, port_name
from heatloop_edge.safety.heater_current import RelayTiming

BAUD = 115200
TRIES = 3
CHANNELS = (1, 2)
_SEQUENCES = 1 << 16
_FIRST_READING_POLL = 0.05  # A starting board is asked for its first reading at this interval, in seconds.
# The port is read this often after a deadline, since a reply may have come while this process was held up.
_LATE_LOOKS = 4

_Parsed = TypeVar("_Parsed")
_REFRESHES = 6  # The output is sent this many times within the board's silence time-out.
_CAUSES = {
    Latch.HOT: "the temperature reached the hard limit of {limit:g} °C, or was about to; "
    "it must fall by 5 K or more before a reset",
    Latch.SENSOR: "the sensor failed",
    Latch.SILENCE: "the agent fell silent while the heater was on",
    Latch.WATCHDOG: "the board's watchdog restarted it",
    Latch.MEMORY: "the board cannot read its stored latches",
}


class FirmwareSettings(DeviceSettings):
    adjustments = (*DeviceSettings.adjustments, "limit")

    kind: Literal["firmware"] = "firmware"
    port: FilePath
    channel: Literal[1, 2] = 1
    board_id: Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,15}$")] | None = Field(
        None, description="The BOARD_ID of its image. Any other board is refused."
    )
    limit: Annotated[float, Field(ge=-200, le=3000)] | None = Field(
        None, description="Lowers the board's hard limit, °C. Nothing but a new image raises it."
    )
    timeout: Annotated[float, Field(gt=0, le=10)] = Field(
        0.25, description="Longest wait for a reply, s. A request is tried three times."
    )
    open_timeout: Annotated[float, Field(gt=0, le=60)] = Field(
        8.0, description="Longest wait at the start, s."
    )

    def claims(self) -> tuple[str, ...]:
        return (f"heater {self.channel} on {port_name(self.port)}",)

    def shares(self) -> Mapping[str, str]:
        return {port_name(self.port): "a Heatloop board"}

    def build(self, shared: dict[str, object], period: float) -> Device:
        return FirmwareHeater(self, shared, period)

    def build_sensor(self, shared: dict[str, object], period: float) -> Device:
        return FirmwareSensor(self, shared)


class FirmwareLink:
    """An open port with a board on it, both heaters off at first."""

    def __init__(self, settings: FirmwareSettings) -> None:
        self.name = f"the board on {settings.port}"
        self._timeout = settings.timeout
        self._sequence = secrets.randbelow(_SEQUENCES)  # No reply to an earlier host will then fit.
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
        # No reply is awaited: if the line is dead, the board's own time-out switches the heaters off.
        with suppress(DeviceError):
            self._port.send(b"".join(self._request(Kind.OFF, channel).encode() for channel in CHANNELS))
        self._port.close()

    def _greet(self, deadline: float, timeout: float) -> wire.BoardIdentity:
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


class FirmwareSensor(Sensor):
    """One channel's sensor. It leaves that channel's heater alone."""

    def __init__(self, settings: FirmwareSettings, shared: dict[str, object]) -> None:
        self._settings, self._channel = settings, settings.channel
        longest_wait = settings.open_timeout + 2 * TRIES * settings.timeout
        self._port = SharedPort(
            shared, port_name(settings.port), lambda: FirmwareLink(settings), longest_wait
        )

    def open(self) -> None:
        self._port.open()
        with self._port.use() as link:
            problem = self._mismatch(link)
        # The error is raised outside `use`, so that the other loop keeps its connection.
        if problem:
            self._port.close()
            raise DeviceError(f"{link.name} {problem}")
        limit, found, index = self._settings.limit, link.identity, self._channel - 1
        # A limit above the board's own is refused, which leaves the lower one in force.
        status = self._ask(Kind.STATUS) if limit is None else self._ask(Kind.LIMIT, round(limit * 1000))
        self.hard_limit = status.channels[index].limit
        self.identity = (
            f"board {found.id}, firmware {found.firmware}, "
            f"sensor {found.sensors[index]}, output {found.outputs[index]}"
        )

    def read(self, now: float) -> Reading:
        status = self._ask(Kind.STATUS)
        own, latched = status.channels[self._channel - 1], self._latched(status)
        if own.fault:
            return Reading(None, FAULTS.get(own.fault, f"sensor fault {own.fault}"), latched=latched)
        return Reading(own.temperature, latched=latched)

    def close(self) -> None:
        self._port.close()

    def _ask(self, kind: Kind, value: int = 0) -> Status:
        with self._port.use() as link:
            return link.ask(kind, self._channel, value)

    def _mismatch(self, link: FirmwareLink) -> str | None:
        if self._settings.board_id not in (None, link.identity.id):
            return f"is {link.identity.id!r}, not {self._settings.board_id!r}"
        if link.identity.sensors[self._channel - 1] == "none":
            return f"was built without SENSOR{self._channel}"
        return None

    def _latched(self, status: Status) -> str | None:
        return None


class FirmwareHeater(FirmwareSensor):
    """One channel's sensor and heater."""

    pulses = RelayTiming(10.0, 0.5, 0.5)  # A board does not tell its own, so these are the image's defaults.

    def __init__(self, settings: FirmwareSettings, shared: dict[str, object], period: float) -> None:
        super().__init__(settings, shared)
        self._period = period
        self._driven = cast(set[int], shared.setdefault(f"heaters on {port_name(settings.port)}", set()))
        self._driven.add(self._channel)
        self._is_cut = False
        self._duty: int | None = None  # It is None while the channel is released.
        self._is_stopped = False  # It is set from `off` until the next `write`.
        self._may_idle = self._is_finishing = False
        self._written_at = 0.0
        self._closed = threading.Event()

    def open(self) -> None:
        self._closed.set()
        self._duty = None
        super().open()
        with self._port.use() as link:
            self._send(link)
        is_relay = link.identity.outputs[self._channel - 1] == "relay"
        self._may_idle = is_relay and link.identity.knows_idle
        self.warnings = ()
        if is_relay and not self._may_idle:
            self.warnings = (
                f"firmware {link.identity.firmware} ends a pulse at every input of 0, and gives too much "
                "heat if the input keeps touching 0: flash this release's firmware",
            )
        interval = link.identity.silence / _REFRESHES
        if self._period > interval:
            self._closed = threading.Event()
            threading.Thread(
                target=self._refresh, args=(self._closed, interval), name="firmware refresh", daemon=True
            ).start()

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        self._duty = round(bounded(input, *self.input_range) / 100 * FULL_DUTY)
        self._is_stopped, self._written_at = False, time.monotonic()
        with self._port.use() as link:
            self._send(link)

    @property
    def is_relay_on(self) -> bool | None:
        """The board tells this only while it finishes a pulse."""
        return self._is_finishing or None

    def off(self) -> None:
        """A channel that is driven stays so, at 0, so that its contactor does not drop out."""
        self._is_stopped = True
        if self._duty is not None:
            self._duty = 0
        if self._port.is_open:
            with self._port.use() as link:
                self._send(link)

    def cut_off(self, is_cut: bool) -> None:
        """The board keeps the trip as a latch, so its contactor stays open whatever the other loop does."""
        self._is_cut = is_cut
        if is_cut:
            self._duty = None
            self.off()

    def reset(self) -> None:
        """The board refuses while a cause remains, and the next reading then says so."""
        self._is_cut, self._duty = False, None
        with self._port.use() as link:
            for channel in CHANNELS:
                if channel == self._channel or channel not in self._driven:
                    link.ask(Kind.RESET, channel)

    def close(self) -> None:
        self._closed.set()
        self._duty = None
        with suppress(DeviceError):
            self.off()
        super().close()

    def _send(self, link: FirmwareLink) -> None:
        """Send the duty. It is read while the port is held, so that no refresh can overtake an `off`."""
        duty, is_finishing = self._duty, False
        if self._is_cut or duty is None:
            link.ask(Kind.TRIP if self._is_cut else Kind.OFF, self._channel)
        elif duty == 0 and self._may_idle and not self._is_stopped:
            is_finishing = link.ask(Kind.IDLE, self._channel).channels[self._channel - 1].duty > 0
        else:
            link.ask(Kind.DRIVE, self._channel, duty)
        self._is_finishing = is_finishing

    def _refresh(self, closed: threading.Event, interval: float) -> None:
        """Repeat the duty during a long period. It stops when a write is overdue, so a hung loop is cut."""
        with suppress(DeviceError):  # The loop meets the same error at its next reading.
            while not closed.wait(interval):
                if self._duty is not None and time.monotonic() - self._written_at < self._period + interval:
                    with self._port.use() as link:
                        self._send(link)

    def _mismatch(self, link: FirmwareLink) -> str | None:
        problem = super()._mismatch(link)
        if not problem and link.identity.outputs[self._channel - 1] == "none":
            return f"was built without OUTPUT{self._channel}: use that channel as `sensor`"
        return problem

    def _latched(self, status: Status) -> str | None:
        own, other = status.channels[self._channel - 1], sum(CHANNELS) - self._channel
        if own.latches:
            return _cause(own)
        # An idle loop is not tripped by its neighbour, or neither of the two could be reset first.
        if own.is_blocked and (self._duty or other not in self._driven):
            return f"channel {other} has opened the shared contactor: {_cause(status.channels[other - 1])}"
        return None


def _cause(channel: ChannelStatus) -> str:
    causes = [text.format(limit=channel.limit) for latch, text in _CAUSES.items() if latch in channel.latches]
    return "; and ".join(causes) or "an earlier trip has not been reset"
