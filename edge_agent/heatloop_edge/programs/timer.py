"""The countdown to a scheduled start.

It counts real seconds on the monotonic clock, so neither a wall clock that is unset or steps, nor the speed
of a simulation, moves the start. Across a restart it needs the length of the outage.
"""

from collections.abc import Callable
from datetime import UTC, datetime

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.programs import RunOrder, ScheduledStart

# A start may be this many seconds late, which covers a reboot. After that nobody expects the heat any more.
LATEST_START = 300.0


class SavedTimer(ScheduledStart):
    void: str = ""  # If it must not start after the restart, this says why.

    def voided(self, why: str) -> "SavedTimer":
        return self.model_copy(update={"void": self.void or why})

    @property
    def longest_outage(self) -> float:
        return -1.0 if self.void else self.remaining + LATEST_START


class StartTimer:
    def __init__(self, uptime: Callable[[], float]) -> None:
        self.order: RunOrder | None = None
        self._uptime = uptime
        self._at = 0.0  # s since 1970, which is only shown
        self._due: float | None = None  # s of uptime; it is None from a restart until the outage is known
        self._remaining_when_saved = 0.0

    @property
    def is_suspended(self) -> bool:
        return self.order is not None and self._due is None

    @property
    def is_due(self) -> bool:
        return self._due is not None and self._uptime() >= self._due

    @property
    def when(self) -> str:
        return f"{datetime.fromtimestamp(self._at, UTC):%Y-%m-%d %H:%M:%S} UTC"

    @property
    def _remaining(self) -> float:
        return self._remaining_when_saved if self._due is None else self._due - self._uptime()

    def set(self, order: RunOrder, at: float, delay: float) -> None:
        self.order, self._at, self._due = order, at, self._uptime() + delay

    def clear(self) -> None:
        self.order = self._due = None

    def require_in_time(self) -> None:
        if (late := -self._remaining) > LATEST_START:
            raise InputError(f"the agent was not running then, and is {late / 60:.0f} min too late")

    def status(self) -> ScheduledStart | None:
        if self.order is None:
            return None
        return ScheduledStart(order=self.order, at=self._at, remaining=max(self._remaining, 0))

    def save(self) -> SavedTimer | None:
        if self.order is None:
            return None
        saved = SavedTimer(order=self.order, at=self._at, remaining=self._remaining)
        # The next start would measure only its own outage, and not the one that is still unknown.
        return saved.voided("the agent restarted twice with no known time") if self.is_suspended else saved

    def restore(self, saved: SavedTimer) -> None:
        self.order, self._at, self._due = saved.order, saved.at, None
        self._remaining_when_saved = saved.remaining

    def count_on(self, outage: float) -> None:
        self._due = self._uptime() + self._remaining_when_saved - outage
