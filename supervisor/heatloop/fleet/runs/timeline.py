"""A run's plant time, and the places where its samples are missing."""

import numpy as np
from numpy.typing import NDArray

from heatloop.history.series import Series
from heatloop.logs.log import Floats

# Control rides through two missed or bad readings in a row. A longer silence is a gap.
_BRIDGED_PERIODS = 3.5
# A computer may stall for this many real seconds, which in a fast simulation is many periods. It is less
# than a batch of samples, so a lost batch is still a gap.
_LONGEST_STALL = 0.5
# A program that starts with its agent may wait so many seconds more for the devices to open.
_BOOT = 10.0
_SAME_TICK = 1e-6  # s; it allows for rounding between the times of two loops

Mask = NDArray[np.bool_]
Span = tuple[float, float]


class RunTimeline:
    """It is set by the `lead` samples: those of the loop or machine that ran the program."""

    def __init__(self, lead: Series, started: int, ended: int, period: float, is_at_boot: bool) -> None:
        self.lead, self.period = lead, period
        steps, stamped = np.diff(lead.elapsed), np.diff(lead.time) / 1e9
        self.speed = float(steps[steps > 0].sum() / stamped[steps > 0].sum()) if (steps > 0).any() else 1.0
        longest = self.longest_silence(period)
        first, last = (int(lead.time[0]), int(lead.time[-1])) if len(lead) else (ended, ended)
        head, tail = (self.speed * ns / 1e9 for ns in (first - started, ended - last))
        head = head if not len(lead) or head > (2 * longest + _BOOT if is_at_boot else longest) else 0.0
        self.seconds = lead.seconds() + head
        self.duration = float(self.seconds.max(initial=head)) + (tail if tail > longest else 0.0)
        # These pair plant time with seconds since 1970.
        self._known_seconds: Floats = np.r_[0.0, self.seconds, self.duration]
        self._known_utc: Floats = np.r_[started, lead.time, ended] / 1e9

    def longest_silence(self, period: float) -> float:
        return max(_BRIDGED_PERIODS * period, _LONGEST_STALL * self.speed)

    def utc(self, seconds: Floats) -> Floats:
        return np.interp(seconds, self._known_seconds, self._known_utc)

    def at(self, utc: float) -> float:
        return float(np.interp(utc, self._known_utc, self._known_seconds))

    def place(self, series: Series) -> Floats:
        """Give another loop's samples the run's time. They share the lead's clock, until a restart."""
        if not len(self.lead):
            return np.interp(series.time / 1e9, self._known_utc, self._known_seconds)
        nearest = np.searchsorted(self.lead.time[:-1] + np.diff(self.lead.time) // 2, series.time)
        seconds = series.elapsed + (self.seconds - self.lead.elapsed)[nearest]
        return np.maximum.accumulate(np.clip(seconds, 0.0, self.duration))


class TimedSignal:
    """The good readings of one signal, in a run's time."""

    def __init__(self, timeline: RunTimeline, series: Series, values: Floats, period: float) -> None:
        good = np.flatnonzero(np.isfinite(values))
        self._timeline, self._longest = timeline, timeline.longest_silence(period)
        self.seconds, self.values = timeline.place(series)[good], values[good]
        self._edges = np.r_[0.0, self.seconds, timeline.duration]
        # There is an interval before each reading, and one after the last.
        self._is_gap = (np.diff(self._edges) > self._longest) | (not len(good))
        self._is_gap |= np.diff(np.r_[-1, good, len(values)]) > _BRIDGED_PERIODS
        # A Pi has no clock that runs while it is off, so a restart is a gap however short it looks.
        self._is_gap[1:-1] |= np.diff(series.elapsed[good]) <= 0
        self.intervals = np.where(self._is_gap, 0.0, np.diff(self._edges))

    def gaps(self) -> list[Span]:
        return [(float(self._edges[at]), float(self._edges[at + 1])) for at in np.flatnonzero(self._is_gap)]

    def integral(self, rates: Floats) -> float:
        """Sum a rate that holds from each reading to the next, and is nothing within a gap."""
        return float(rates @ self.intervals[1:])

    def at_lead(self) -> Floats:
        """Return the latest reading at each of the lead's samples, or NaN within a gap."""
        ticks = self._timeline.seconds
        counts = np.searchsorted(self.seconds, ticks + _SAME_TICK)
        is_known = ~self._is_gap[counts] | (ticks - self._edges[counts] < _SAME_TICK)
        return np.where(is_known, np.r_[np.nan, self.values][counts], np.nan)
