"""One zone in a machine's heat-up test: its readings, its switch, and where its temperature is heading."""

import math
from typing import NamedTuple

from heatloop_edge.experiments.signal import InitialConditions
from heatloop_edge.experiments.trace import Trace

_SMOOTHING = 3  # periods over which a reading is averaged


class ZoneOutset(NamedTuple):
    conditions: InitialConditions
    offset: float = 0.0  # K by which its target is above the machine's
    watts: float | None = None  # at `limits.max_input`


class ZoneUnderTest:
    def __init__(self, name: str, outset: ZoneOutset, target: float) -> None:
        self.name, self.target, self.watts = name, target + outset.offset, outset.watts or 0.0
        self.limits = limits = outset.conditions.limits
        self.off, self.on = max(limits.min_input, 0.0), limits.max_input
        self.is_on = False
        self.switched_at = -math.inf
        self.heat = 0.0  # s of full power so far
        self.lag = 0.0  # s by which its reading trails its heater; 0 until the roll call has shown it
        self.rate = 0.0  # K for each second of full power
        self.trace: Trace
        self.reading = outset.conditions.measurement  # smoothed
        self._noise, self._has_begun = outset.conditions.noise, False
        self._early = self._late = 0.0  # the share of full power, after one half of the lag and after both

    @property
    def gap(self) -> float:
        """K that it is below its target."""
        return self.target - self.reading

    def follow(self, now: float, reading: float, applied: float) -> None:
        """Take in the newest reading, after a period at this heater output."""
        if not self._has_begun:
            self.trace, self._has_begun = Trace(now, reading, self._noise), True
            return
        self.trace.add(now, reading)
        self.reading = self.trace.mean(now - _SMOOTHING * self.trace.period, now)
        share = (applied - self.off) / (self.on - self.off)
        self.heat += share * self.trace.period
        if self.lag:
            closed = -math.expm1(-2 * self.trace.period / self.lag)
            self._early += closed * (share - self._early)
            self._late += closed * (self._early - self._late)

    def switch(self, is_on: bool) -> None:
        if is_on != self.is_on:
            self.is_on, self.switched_at = is_on, self.trace.now

    def coming_gap(self) -> float:
        """The gap after one lag at the present slope, less the heat that has yet to show in that slope."""
        slope = self.trace.slope(max(self.lag / 2, 2 * _SMOOTHING * self.trace.period))
        return self.gap - self.lag * (slope + self.rate / 2 * (self._early - self._late))
