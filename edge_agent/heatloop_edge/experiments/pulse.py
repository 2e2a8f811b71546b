"""One pulse of a heat-up test: what its rise shows while it lasts, and what its coast teaches.

A `level` is a temperature that grows as the heater works: the reading, negated for a cooler.
"""

import math
from typing import NamedTuple

from heatloop_edge.experiments.trace import Trace

_CLEAR_RISE = 2.0  # resolutions; a smaller rise gives no slope
_SLOPE_SPAN = 1 / 6  # of the pulse so far
_STEEPER = 1.1  # a slope that beats the steepest by less is the wander of the mains
# Before any coast has been seen, it is taken to last this many of the lags that the rise has shown.
_UNSEEN_COAST = 3.0
_SHORT_PULSE = 4.0  # lags
_FLAT = 0.04  # of the steepest slope: the coast is over


class Coast(NamedTuple):
    """What a finished pulse taught."""

    rise: float  # K from the cut to the peak
    time: float  # s: that rise over the slope at the cut
    heat: float  # s at full power
    rate: float  # K by which the peak rose for each of those seconds
    best_rate: float  # the greatest of any pulse so far, which bounds what a longer pulse adds
    duration: float  # s from the cut until the reading was flat


class Pulse:
    def __init__(self, trace: Trace, sign: float, lag: float, swing: float) -> None:
        """`lag` is what earlier pulses showed, or 0. The input needs `swing` seconds from off to full."""
        self._trace, self._sign, self._swing = trace, sign, swing
        self._demanded = 0.0  # s at full power
        self.started, self.cut_at = trace.now, math.inf
        self.lag = lag  # s until the tangent of the steepest rise leaves the starting level
        self.slope = self.steepest = self._span = 0.0
        self.start = self._lowest = self.peak = self._cut_level = self.level
        self._cut_slope, self._learns_lag = 0.0, not lag

    @property
    def level(self) -> float:
        return self._sign * self._trace.reading

    @property
    def age(self) -> float:
        return self._trace.now - self.started

    @property
    def has_risen(self) -> bool:
        return self.peak - self._lowest > _CLEAR_RISE * self._trace.resolution

    @property
    def _heat(self) -> float:
        """Seconds of full power. A slow input gives after the cut what it held back at first."""
        length = min(self.age, self.cut_at - self.started)
        return self._demanded * (length / self._swing if length < self._swing else 1.0)

    def follow(self, share: float = 0.0) -> None:
        """Take in the newest reading, after a period at this share of full power."""
        trace, level = self._trace, self.level
        self._demanded += share * trace.period
        if level < self._lowest and not self.has_risen:
            self._lowest = self.peak = level
        self.peak = max(self.peak, level)
        if not self.has_risen:
            return
        since = min(self.age, 3 * (trace.now - self.cut_at)) if trace.now > self.cut_at else self.age
        # A slope over a span in which the reading hardly moves is that of its noise.
        usual = max(self._cut_slope, self.steepest / 8) if self._cut_slope else self.steepest
        clear = _CLEAR_RISE * trace.resolution / usual if usual > 0 else 0.0
        self._span = span = max(_SLOPE_SPAN * since, 4 * trace.period, min(clear, self.age / 2))
        self.slope = self._sign * trace.slope(span)
        if self.slope > _STEEPER * self.steepest + (trace.resolution / span if self.steepest else 0.0):
            self.steepest = self.slope
            if self._learns_lag:
                risen = self._sign * trace.mean(trace.now - span, trace.now) - self._lowest
                self.lag = max(self.age - span / 2 - risen / self.slope, self.lag, trace.period)

    def expected_peak(self, coast: Coast | None) -> float:
        """Where the reading would turn if the power were cut now."""
        if coast is None:
            return self.level + _UNSEEN_COAST * max(self.slope, 0.0) * self.lag
        # Early in a pulse the reading shows nothing yet, and the heat put in is the better bound.
        by_heat = self.start + coast.rate * min(self._heat, coast.heat)
        by_heat += coast.best_rate * max(self._heat - coast.heat, 0.0)
        return min(by_heat, self.level + max(coast.rise, self.slope * coast.time))

    def cut(self) -> None:
        self.cut_at, self._cut_level, self._cut_slope = self._trace.now, self.level, self.slope
        if self._learns_lag and (held_back := self.age - self._demanded) < self.lag < self.age / _SHORT_PULSE:
            self.lag = max(self.lag - held_back, self.lag / 3)  # the soft start is no lag of the heater

    def coast(self, earlier: Coast | None) -> Coast | None:
        """None until the reading has stopped rising."""
        length, since = self.cut_at - self.started, self._trace.now - self.cut_at
        # The heat of a short pulse may not even have begun to show.
        unseen = min(max(self.lag, 2 * self.lag - length), _SHORT_PULSE * self.lag - length)
        is_flat = since >= self._span and self.slope <= _FLAT * self.steepest
        has_fallen = self.peak - self.level > _CLEAR_RISE * self._trace.resolution
        if since < max(unseen, self.lag / 2) or not (is_flat or has_fallen):
            return None
        rise = self.peak - self._cut_level
        time = rise / max(self._cut_slope, self.steepest / 2) if self.steepest else 0.0
        rate = max(self.peak - self._lowest, self._trace.resolution) / self._heat
        if earlier and length < _SHORT_PULSE * self.lag and self._heat < 0.6 * earlier.heat:
            # A short pulse says little of how a longer one would coast.
            rise, time = max(rise, earlier.rise), max(time, earlier.time)
        return Coast(rise, time, self._heat, rate, max(rate, earlier.best_rate if earlier else 0.0), since)
