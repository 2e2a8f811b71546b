"""Where a rise at constant power is heading, and when it will arrive."""

import math

from heatloop_edge.experiments.trace import Trace

_SLOWING = 0.65  # each quarter of the rise gains at most this share of what the one before it gained
_TAIL = 3.0  # walls soak slowly, so the rest of a rise may be this many times what its trend says
_WANDER = 0.06  # of the rise so far: what the mains may add to it
_CRAWL = 30.0  # a rise that would need this many times its age again is as good as over


def quarter_means(trace: Trace, sign: float, started: float) -> list[float]:
    """The mean reading, times `sign`, in each quarter of the time since `started`."""
    quarter = (trace.now - started) / 4
    return [sign * trace.mean(started + each * quarter, started + (each + 1) * quarter) for each in range(4)]


def hopeless_level(trace: Trace, sign: float, started: float, goal: float, soak: float) -> float | None:
    """Where the level will end, if the last three quarters of the rise show that to be short of the goal.

    Air levels off long before heavy walls have soaked, so a trend counts only after `soak` seconds.
    """
    start, first, second, third = quarter_means(trace, sign, started)
    earlier, later = second - first, max(third - second, 0.0)
    level = max(third, sign * trace.reading)
    if later <= _SLOWING * earlier and trace.now - started >= soak:
        to_come = later**2 / (earlier - later) if later else 0.0
        if third + _TAIL * to_come + _WANDER * abs(level - start) + trace.resolution < goal:
            return max(third + to_come, level)
    return level if 4 * _CRAWL * later < goal - level and later <= max(earlier, 0.0) else None


def time_to_rise(gap: float, slope: float, slowing: float) -> float:
    """Seconds to rise by `gap`, for a slope that falls by `slowing` for each kelvin, but never to nothing."""
    last = max(slope - max(slowing, 0.0) * gap, slope / 4)
    return gap / slope if last > 0.99 * slope else gap * math.log(slope / last) / (slope - last)
