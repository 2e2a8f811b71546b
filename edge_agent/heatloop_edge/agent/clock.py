"""The agent's clocks: monotonic time for control, wall time for timestamps, and the length of an outage."""

import ctypes
import threading
import time
from collections.abc import Callable
from pathlib import Path

from heatloop_edge.protocol.base import Report

_SECOND = 1_000_000_000  # ns
_UNSET = 86_400 * _SECOND  # ns; no correction sets a clock back by a day, so such a clock was never set
_TIME_ERROR = 5  # adjtimex returns this for a clock that is not synchronised.


class Clock:
    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self._start = time.monotonic()

    def uptime(self) -> float:
        """Return the real seconds since the agent started. Plant time is `speed` times that."""
        return time.monotonic() - self._start


class Timestamper:
    """Gives strictly rising timestamps in ns, to any thread.

    They are the wall time, unless that has stepped back. Then they advance at half speed until it has caught
    up. A clock that is over a day behind is taken to be unset, and they advance at full speed.
    """

    def __init__(
        self,
        last: int = 0,
        wall: Callable[[], int] = time.time_ns,
        monotonic: Callable[[], int] = time.monotonic_ns,
    ) -> None:
        self._last, self._wall, self._monotonic = last, wall, monotonic
        self._last_monotonic = monotonic()
        self._lock = threading.Lock()

    def __call__(self) -> int:
        with self._lock:
            wall, monotonic = self._wall(), self._monotonic()
            passed, self._last_monotonic = monotonic - self._last_monotonic, monotonic
            least = self._last + max(passed if self._last - wall > _UNSET else passed // 2, 1)
            self._last = max(wall, least)
            return self._last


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


def _is_synchronised() -> bool:
    adjtimex = getattr(ctypes.CDLL(None), "adjtimex", None)
    # All zeros asks for the state and changes nothing; the buffer is larger than struct timex.
    return adjtimex is not None and 0 <= adjtimex(ctypes.create_string_buffer(512)) < _TIME_ERROR
