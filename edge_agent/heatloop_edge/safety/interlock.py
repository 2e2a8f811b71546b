"""An interlock: a door, an airflow or a level that must be right before the heater may run."""

import math

from heatloop_edge.safety.input_settings import InterlockSettings


class Interlock:
    """It is open until its signal has shown otherwise."""

    def __init__(self, settings: InterlockSettings) -> None:
        self.settings = settings
        self.why_open: str | None = None
        self._closed_since = math.inf
        self._held_since = math.inf  # It has kept a loop that is on from heating since then.
        self._now = 0.0

    def watch(self, now: float, value: float | None, is_on: bool) -> None:
        """`value` is None if the signal is missing, and `is_on` says that the loop's mode is not off."""
        settings, self._now = self.settings, now
        is_closed = value is not None and settings.permits(value)
        self._closed_since = min(self._closed_since, now) if is_closed else math.inf
        if value is None:
            self.why_open = f"the interlock {settings.signal} has no signal"
        elif not is_closed:
            self.why_open = f"the interlock {settings.signal} is open"
        elif now - self._closed_since < settings.release_after:
            self.why_open = (
                f"the interlock {settings.signal} must stay closed for {settings.release_after:g} s"
            )
        else:
            self.why_open = None
        self._held_since = min(self._held_since, now) if self.why_open and is_on else math.inf

    @property
    def is_overdue(self) -> bool:
        return self._now - self._held_since >= self.settings.alarm_after
