"""Where a rise at constant power is heading, and when it will arrive."""

import math

from heatloop_edge.experiments.trace import Trace

_SLOWING = 0.65  # each quarter of the rise gains at most this share of what the one before it gained
_TAIL = 3.0  # walls soak slowly, so the rest of a rise may be this many times what its trend says
_WANDER = 0.06  # of the rise so far: what the mains may add to it
_CRAWL = 30.0  # a rise that would need this many times its age again is as good as over
# A loop's period says how quick its heater is, so the wait for a first answer is counted in periods.
_ANSWER_PERIODS, _ANSWER_TIMES = 600, (180.0, 1500.0)  # and s
_JUDGED_AFTER = 12  # lags at full power before a rise may be called hopeless
_SOAK = 3  # times that wait, before heavy walls can be told from a loss
_PERSISTENCE = 1.25  # it must stay hopeless until it is this many times as old


def patience(period: float) -> float:
    """Seconds for which a test waits for a heater's first answer."""
    least, most = _ANSWER_TIMES
    return max(min(max(_ANSWER_PERIODS * period, least), most), 20 * period)


class ReachJudge:
    """Watches one rise, and calls it hopeless only once it has looked so for a while."""

    def __init__(self) -> None:
        self._hopeless_since = math.inf

    def hopeless_level(
        self, trace: Trace, sign: float, since: float, goal: float, lag: float
    ) -> float | None:
        age, wait, end = trace.now - since, patience(trace.period), None
        if age > max(_JUDGED_AFTER * lag, wait / 2):
            end = hopeless_level(trace, sign, since, goal, _SOAK * wait)
        self._hopeless_since = math.inf if end is None else min(self._hopeless_since, age)
        return end if age > _PERSISTENCE * self._hopeless_since else None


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
