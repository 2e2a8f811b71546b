"""Where the heat-ups are in a loop's history."""

from collections.abc import Callable, Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.stretches import Rows
from heatloop.history import Series

_LEAST_RISE = 0.2  # of the rise to the working temperature
_LEAST_ROWS = 30
_LEAD = 2.0  # lags before the start, which show whether the walls are still giving off heat
_MEMORY = 4.0  # lags of the walls, or heating times if longer, after which the walls have forgotten the past
_LONGEST_GAP = 0.25  # heating times
_LENGTH = 4.0  # heating times after the setpoint last rose, which leaves a weakened heater time to arrive
_PAUSE = 2.0  # heating times for which one that has not arrived may be switched off, and still go on
_WINDOW_SHARE = 0.75  # a heat-up is taken before its start can leave the window
_ARRIVED = 0.05  # of the rise
_COAST = 3.0  # lags; a step of a program that draws no heat for longer is an unheated one
_SLACK = 0.01  # of the rise, or of the input's range


class RecordedHeatUp(NamedTuple):
    past: Series  # how warm it was beforehand, which tells how warm its walls are; it may be empty
    series: Series

    @property
    def is_stored(self) -> bool:
        """False once the store has dropped it."""
        return bool(np.isfinite(self.series.output).sum() >= _LEAST_ROWS)


class HeatUpSpan(NamedTuple):
    """Timestamps, ns; `end` is not included. The rows from `lead` to `start` show its first state."""

    lead: int
    start: int
    end: int
    past: int = 0  # ns before `lead` since which the readings run unbroken, as far back as the walls remember

    def read(self, samples: Callable[[int, int], Series]) -> RecordedHeatUp:
        """`samples` gives the rows from one timestamp to before another."""
        return RecordedHeatUp(samples(self.lead - self.past, self.lead), samples(self.lead, self.end))


def find_heat_ups(series: Series, baseline: Baseline, window: float, after: int) -> Iterator[HeatUpSpan]:
    """The complete ones that do not start before the timestamp `after`. A series covers up to `window` s.

    One starts when the loop is switched on or is asked for more, and takes in the further ramps of a program
    and a short interruption. It ends when the loop is switched off or asked for less, or after a while.
    """
    if len(series) < _LEAST_ROWS:
        return
    seconds, moves = series.seconds(), _Moves.of(series, baseline)
    scale = baseline.behaviour.heating_time + baseline.lag
    longest = _WINDOW_SHARE * window
    length = min(_LENGTH * scale, longest)
    # Rises that follow each other closely, with no fall between them, are one climb.
    ups, downs = moves.ups, np.append(moves.downs, len(series))
    next_downs = downs[np.searchsorted(downs, ups, "right")]
    is_first = (np.diff(seconds[ups], prepend=-np.inf) > length) | (np.diff(next_downs, prepend=-1) > 0)
    firsts, lasts, next_downs = ups[is_first], ups[np.roll(is_first, -1)], next_downs[is_first]
    # Nobody knows how hot the heater got in a long gap.
    breaks = np.flatnonzero(np.diff(seconds, prepend=0) > _LONGEST_GAP * scale)

    def end_of(climb: int, deadline: float) -> int:
        """The row after its last, which is beyond the series while it goes on."""
        while True:
            end = int(np.searchsorted(seconds, min(seconds[lasts[climb]] + length, deadline)))
            down, climb = int(next_downs[climb]), climb + 1
            if end <= down:
                return end
            short = (series.setpoint[down - 1] - series.output[down - 1]) / baseline.rise
            # By hand there is no setpoint to arrive at, so any lower input may be a pause.
            is_pause = moves.mode[down - 1] == "manual" or (moves.mode[down] == "off" and short > _ARRIVED)
            if down in moves.restarts or not is_pause:
                return down
            resumed_by = min(seconds[down] + _PAUSE * scale, deadline)
            if climb == len(firsts) or seconds[firsts[climb]] > resumed_by:
                return down if seconds[-1] > resumed_by else len(series)

    for climb, start in enumerate(firsts.tolist()):
        if series.time[start] < after or (moves.is_under_way and climb == 0):
            continue
        if (end := end_of(climb, seconds[start] + longest)) == len(series):
            return
        shares = series.output[start:end][np.isfinite(series.output[start:end])] / baseline.rise
        if len(shares) >= _LEAST_ROWS and np.max(shares - np.minimum.accumulate(shares)) >= _LEAST_RISE:
            lead = np.searchsorted(seconds, seconds[start] - _LEAD * baseline.lag)
            lead = max([lead, *moves.restarts[moves.restarts <= start]])
            after = int(series.time[end - 1]) + 1
            past = np.searchsorted(seconds, seconds[lead] - _MEMORY * max(scale, baseline.wall_lag))
            past = max([past, *breaks[breaks <= lead]])
            first, since = int(series.time[lead]), int(series.time[past])
            yield HeatUpSpan(first, int(series.time[start]), after, first - since)


class _Moves(NamedTuple):
    mode: NDArray[np.str_]  # as the heater sees it
    ups: Rows  # at which the loop is asked for more heat
    downs: Rows  # at which it is asked for less
    restarts: Rows  # at which its agent has just started; the heater was off before them
    is_under_way: bool  # whether the series begins in the middle of a ramp

    @classmethod
    def of(cls, series: Series, baseline: Baseline) -> "_Moves":
        mode = np.where(_is_unheated(series, baseline), "off", series.mode)
        is_on, is_auto = mode != "off", mode == "auto"
        asked = np.nan_to_num(
            np.where(is_auto, series.setpoint / baseline.rise, series.input / baseline.full)
        )
        # A setpoint that follows a signal jitters, so it must take up some slack before it counts as moving.
        rows = np.flatnonzero(np.diff(asked, prepend=np.inf))
        taut = accumulate(asked[rows].tolist(), lambda last, now: min(max(last, now - _SLACK), now + _SLACK))
        change = np.zeros(len(series))
        change[rows[1:]] = np.diff(list(taut))
        is_same = np.append(True, mode[1:] == mode[:-1])
        is_restart = np.append(series.elapsed[0] < 2 * baseline.period, np.diff(series.elapsed) <= 0)
        is_up = is_on & (is_restart | ~is_same | (change > 0))
        is_down = is_restart | np.where(is_same, is_on & (change < 0), ~is_on)
        is_under_way = bool(is_auto[0] and not is_restart[0] and asked[1] > asked[0])
        ups, downs, restarts = map(np.flatnonzero, (is_up, is_down, is_restart))
        return cls(mode, ups, downs, restarts, is_under_way)


def _is_unheated(series: Series, baseline: Baseline) -> NDArray[np.bool_]:
    """The rows of a program's steps such as filling and draining, in which the loop stays in auto."""
    steps = np.nan_to_num(series.extras.get("program_step", np.zeros(len(series))))
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    counts = np.diff(firsts, append=len(series))
    is_idle = (steps[firsts] > 0) & ~np.logical_or.reduceat(series.input != 0, firsts)
    return np.repeat(is_idle & (counts * baseline.period > _COAST * baseline.lag), counts)
