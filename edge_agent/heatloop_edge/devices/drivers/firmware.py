"""One channel of a board that runs the firmware."""

import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import cast

from heatloop_edge.devices.device import DeviceError, Reading, Sensor, bounded
from heatloop_edge.devices.drivers.firmware_link import CHANNELS, TRIES, FirmwareLink
from heatloop_edge.devices.drivers.firmware_wire import FAULTS, FULL_DUTY, Channel, Kind, Latch, Status
from heatloop_edge.devices.drivers.shared_port import SharedPort
from heatloop_edge.devices.settings.base import port_name
from heatloop_edge.devices.settings.firmware import FirmwareSettings

_REFRESHES = 6  # within the board's silence time-out
_CAUSES = {
    Latch.HOT: "the temperature reached the hard limit of {limit:g} °C, or was about to; "
    "it must fall by 5 K or more before a reset",
    Latch.SENSOR: "the sensor failed",
    Latch.SILENCE: "the agent fell silent while the heater was on",
    Latch.WATCHDOG: "the board's watchdog restarted it",
    Latch.MEMORY: "the board cannot read its stored latches",
}


class FirmwareSensor(Sensor):
    """One channel's sensor. It leaves that channel's heater alone."""

    def __init__(self, settings: FirmwareSettings, shared: dict[str, object]) -> None:
        self._settings, self._channel = settings, settings.channel
        patience = settings.open_timeout + 2 * TRIES * settings.timeout
        self._port = SharedPort(shared, port_name(settings.port), lambda: FirmwareLink(settings), patience)

    def open(self) -> None:
        self._port.open()
        with self._port.use() as link:
            problem = self._mismatch(link)
        # Raised out here, so that one loop's wrong setting does not cost the other its connection.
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

    def __init__(self, settings: FirmwareSettings, shared: dict[str, object], period: float) -> None:
        super().__init__(settings, shared)
        self._period = period
        self._driven = cast(set[int], shared.setdefault(f"heaters on {port_name(settings.port)}", set()))
        self._driven.add(self._channel)
        self._is_cut = False
        self._duty: int | None = None  # None while the channel is released
        self._written_at = 0.0
        self._closed = threading.Event()

    def open(self) -> None:
        self._closed.set()
        self._duty = None
        super().open()
        with self._port.use() as link:
            self._send(link)
        interval = link.identity.silence / _REFRESHES
        if self._period > interval:
            self._closed = threading.Event()
            threading.Thread(
                target=self._refresh, args=(self._closed, interval), name="firmware refresh", daemon=True
            ).start()

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        self._duty = round(bounded(input, *self.input_range) / 100 * FULL_DUTY)
        self._written_at = time.monotonic()
        with self._port.use() as link:
            self._send(link)

    def off(self) -> None:
        self._duty = None
        if self._port.is_open:
            with self._port.use() as link:
                self._send(link)

    def cut_off(self, is_cut: bool) -> None:
        """The board keeps the trip as a latch, so its contactor stays open whatever the other loop does."""
        self._is_cut = is_cut
        if is_cut:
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
        with suppress(DeviceError):
            self.off()
        super().close()

    def _send(self, link: FirmwareLink) -> None:
        """Reads the wish with the port in hand, so that no refresh can overtake an `off`."""
        duty = self._duty
        if self._is_cut or duty is None:
            link.ask(Kind.TRIP if self._is_cut else Kind.OFF, self._channel)
        else:
            link.ask(Kind.DRIVE, self._channel, duty)

    def _refresh(self, closed: threading.Event, interval: float) -> None:
        """Bridges a long period, but only until the next write is due: a hung loop must fall silent."""
        with suppress(DeviceError):  # the loop meets the same error at its next reading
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


def _cause(channel: Channel) -> str:
    causes = [text.format(limit=channel.limit) for latch, text in _CAUSES.items() if latch in channel.latches]
    return "; and ".join(causes) or "an earlier trip has not been reset"
