"""Notices a loop that waits at full output for a temperature that it is not getting to.

It only raises an alarm. A heater that gets nowhere at all is for the protection, which trips.
Temperatures are in °C, and times in plant seconds.
"""

import math

from heatloop_edge.experiments.reach import quarter_means
from heatloop_edge.experiments.trace import Trace
from heatloop_edge.programs.run import Goal
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.safety.thresholds import HIGH

_SMOOTHING = 0.1  # The output is averaged over about ten periods, since noise takes it off its limit.
# The wait before a trend counts, and for which a bad one must then last. A loop's period says how quick its
# heater is, and the bounds are longer than a door usually stands open.
_PATIENCE_PERIODS, _PATIENCE_TIMES = 300, (120.0, 900.0)  # and s
_LEAST_PERIODS = 10  # A trend needs this many readings, however long the period is.
_TREND = 2.0  # times the patience; the present rate is taken over this time
_CRAWL = 4.0  # times the patience; a program that is held up for so long by a crawl needs no forecast
# The time at full output is cut into quarters. These two were chosen on the families of physical heaters,
# none of which raises the alarm at its rated power, even with three times its load.
_SLOWING = 0.9  # A rise is levelling off if its last quarter gains at most this share of the one before.
_FLAT = 0.03  # A rise has flattened out if its last quarter gains less than this share of it.


class StallWatch:
    """Call `watch` on each tick in auto that has a reading, and `rest` on each tick that is not in auto."""

    def __init__(self, limits: Limits, period: float, patience: float) -> None:
        """`patience` is the protection's factor on its waits."""
        least, most = _PATIENCE_TIMES
        wait = min(max(_PATIENCE_PERIODS * period, least), most)
        self._patience = patience * max(wait, _LEAST_PERIODS * period)
        self._limits = limits
        self._idle = min(max(0.0, limits.min_input), limits.max_input)
        self.rest()

    def rest(self) -> None:
        self._output = self._idle
        self._forget()

    def _forget(self) -> None:
        self.alarm: str | None = None
        self._trace: Trace | None = None
        self._started = self._doubted_since = self._missed = math.inf

    def watch(
        self, now: float, reading: float, output: float, action: int, goal: Goal, is_weak: bool
    ) -> None:
        """`action` is the controller's sign. `is_weak` says that the protection sees next to no progress."""
        self._output += _SMOOTHING * (output - self._output)
        side = 1 if self._output > self._idle else -1
        full = (self._limits.max_input if side > 0 else self._limits.min_input) - self._idle
        # From here on, temperatures are multiplied by this sign, so that a cooler's also rise.
        sign = side * action or math.copysign(1, goal.temperature - reading)
        needed = sign * goal.temperature - goal.band
        if not full or (self._output - self._idle) / full < HIGH or sign * reading >= sign * goal.temperature:
            self._forget()
            return
        if self._trace is None:
            self._trace, self._started = Trace(now, reading), now
            return
        self._trace.add(now, reading)
        if self.alarm and needed < self._missed - goal.band:
            self.alarm, self._doubted_since = None, math.inf  # The new goal is nearer, so it is judged anew.
        if self.alarm:
            return
        trace, age = self._trace, now - self._started
        if age < self._patience or sign * reading >= needed:
            self._doubted_since = math.inf
            return
        # A rise at full output only ever slows down, so it arrives no sooner than at its present rate.
        span = _TREND * self._patience
        rate = sign * trace.slope(span)
        most = (max(rate, 0.0) + trace.resolution / span) * goal.time_left
        is_late = goal.time_left < math.inf and sign * reading + most < needed
        ceiling, is_flat = _forecast(trace, sign, self._started)
        self._doubted_since = min(self._doubted_since, now) if is_late or ceiling < needed else math.inf
        # A heavy load soaks for hours after the air has slowed, so the forecast counts only once it crawls.
        is_hopeless = now - self._doubted_since > self._patience and (is_late or is_flat or is_weak)
        if is_hopeless or (is_weak and goal.is_awaited and age > _CRAWL * self._patience):
            self._missed, hourly = needed, max(sign * trace.slope(min(span, age / 8)), 0.0) * 3600
            self.alarm = (
                f"{goal.temperature:g} °C seems out of reach. After {age / 60:.0f} min at full output the "
                f"temperature is {reading:.1f} °C, and gains {hourly:.0f} K an hour. Check the sensor, then "
                "look for a weak element, an open door, a boiling liquid or a low max_input."
            )


def _forecast(trace: Trace, sign: float, started: float) -> tuple[float, bool]:
    """Return the level that the rise since `started` is heading for, and whether it has flattened out."""
    start, first, second, third = quarter_means(trace, sign, started)
    earlier, later = second - first, max(third - second, 0.0)
    if third - first < trace.resolution or not later:
        to_come = 0.0
    else:
        to_come = later**2 / (earlier - later) if later <= _SLOWING * earlier else math.inf
    ceiling = max(third, sign * trace.reading) + to_come + trace.resolution
    return ceiling, later < _FLAT * abs(third - start) + trace.resolution / 2
