"""The agent's clocks: monotonic time for control, wall time for timestamps, and the length of an outage."""

import ctypes
import threading
import time
from collections.abc import Callable
from pathlib import Path

from heatloop_edge.protocol.base import Report

_SECOND = 1_000_000_000  # ns
_DAY = 86_400 * _SECOND  # ns; a step back by more would take too long to catch up with at half speed
_YEAR = 365 * _DAY  # ns; a Pi that boots with the time at which it stopped is never so far behind
_EARLIEST = 1_735_689_600 * _SECOND  # ns; a clock that reads before 2025 was never set
_STEP = 2 * _SECOND  # ns; a change of the wall clock by more is a step, and not a correction of drift
_SETTLE = 10 * _SECOND  # ns that a step must last to be believed, so that a passing jump leaves no trace
_TOLD_FOR = 60 * _SECOND  # ns for which the alarm of a passing jump stays
_TIME_ERROR = 5  # adjtimex returns this for a clock that is not synchronised.


class Clock:
    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._start = time.monotonic()

    def uptime(self) -> float:
        """Return the real seconds since the agent started. Plant time is `speed` times that."""
        return time.monotonic() - self._start


def _is_synchronised() -> bool:
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    # All zeros asks for the state and changes nothing; the buffer is larger than struct timex.
    return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR


class Timestamper:
    """Gives distinct timestamps in ns, to any thread.

    They are the wall time while that can be believed. While it is unset, or has only just stepped, they go on
    at their true pace. After a step back of up to a day they advance at half speed until it has caught up.
    They rise strictly, except that they go back to the wall time when they prove to be over a day ahead.
    """

    def __init__(
        self,
        last: int = 0,
        wall: Callable[[], int] = time.time_ns,
        monotonic: Callable[[], int] = time.monotonic_ns,
        is_synchronised: Callable[[], bool] = _is_synchronised,
    ) -> None:
        self._last, self._wall, self._monotonic = last, wall, monotonic
        self._is_synchronised = is_synchronised
        self._last_monotonic = monotonic()
        self._last_wall: int | None = None
        self._stepped_at: int | None = None  # ns of monotonic time, like the next two
        self._jumped_at: int | None = None
        self._believed_at = self._last_monotonic
        self._lock = threading.Lock()

    def __call__(self) -> int:
        with self._lock:
            wall, monotonic = self._wall(), self._monotonic()
            passed, self._last_monotonic = monotonic - self._last_monotonic, monotonic
            if self._last_wall is not None and abs(wall - self._last_wall - passed) > _STEP:
                if self._stepped_at is not None and monotonic - self._stepped_at < _SETTLE:
                    self._jumped_at = monotonic
                self._stepped_at = monotonic
            self._last_wall = wall
            if not self._believes(wall, monotonic):
                self._last += max(passed, 1)
                return self._last
            self._believed_at = monotonic
            if self._last - wall > _DAY:
                self._last = wall
            else:
                self._last = max(wall, self._last + max(passed // 2, 1))
            return self._last

    def alarms(self) -> dict[str, str]:
        """Tell of a wrong clock that the timestamps hide, since the supervisor sees only those."""
        if self._last_monotonic - self._believed_at > 2 * _SETTLE:
            return {"clock": "The clock is unset or keeps jumping. Timestamps go on from the last good one."}
        if self._jumped_at is not None and self._monotonic() - self._jumped_at < _TOLD_FOR:
            return {"clock": "The clock has jumped and come back. Timestamps did not follow: check NTP."}
        return {}

    def _believes(self, wall: int, monotonic: int) -> bool:
        lead = self._last - wall
        if self._last < _EARLIEST:
            return lead <= _DAY  # The timestamps were never right, so any later time is better.
        if wall < _EARLIEST:
            return False
        if self._stepped_at is not None:
            return monotonic - self._stepped_at >= _SETTLE
        # The clock has been like this since the start. If it is far behind the last run, one of the two is
        # wrong, and most often this one is still waiting to be set.
        return lead <= _DAY or lead > _YEAR or self._is_synchronised()


class ClockReading(Report):
    """One moment by each of the machine's clocks, in seconds. The field names are those of the state file."""

    boot: str  # The kernel's id of this boot.
    since_boot: float
    wall: float
    is_wall_right: bool

    @classmethod
    def now(cls) -> "ClockReading":
        since_boot = time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))
        return cls(boot=_boot_id(), since_boot=since_boot, wall=time.time(), is_wall_right=_is_synchronised())

    def seconds_since(self, earlier: "ClockReading") -> float | None:
        """Return the seconds that have passed, or None if that cannot be known.

        A Pi has no battery-backed clock, and boots with the time at which it stopped.
        """
        if self.boot and self.boot == earlier.boot:
            passed = self.since_boot - earlier.since_boot
        elif self.is_wall_right and earlier.is_wall_right:
            passed = self.wall - earlier.wall
        else:
            return None
        return passed if passed >= 0 else None


def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return ""
