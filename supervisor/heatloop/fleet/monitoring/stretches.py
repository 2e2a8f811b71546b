"""Finds the stretches of ordinary history that say something about the plant. It does no I/O.

Only moves from outside the loop count: of the setpoint, of the manual heater output, and switching on. A load
change is not used, because under feedback such data describe the controller and not the heater.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.metrics import LONGEST_BRIDGE
from heatloop.history import Series
from heatloop_edge.protocol.state import LoopState

_LENGTH = 4  # A stretch lasts this many response times after its move.
_LEAD = 0.25  # It begins this share of that length before the move.
_LEAST_LENGTH = 0.5  # Where a gap or switching off cuts it short, this share of that length is enough.
_LEAST_ROWS = 40  # A stretch with fewer readings is too short to fit.
_LEAST_MOVE = 0.1  # The temperature must move by at least this many K.
_LEAST_MANUAL_MOVE = 0.01  # A manual move must be at least this share of the heater's range.
# A move must be this many times the sensor's noise, and this many of its smallest steps, to stand clear of
# them.
_CLEAR_OF_NOISE, _CLEAR_OF_STEPS = 8, 4

Rows = NDArray[np.intp]


class Stretch(NamedTuple):
    """A range of timestamps in ns, which does not include `end`."""

    start: int
    end: int


def find_stretches(series: Series, state: LoopState, window: float, after: int) -> Iterator[Stretch]:
    """Yield the complete stretches whose move is not before the timestamp `after`.

    A series covers up to `window` seconds.
    """
    seconds, period = series.seconds(), state.period
    length = min(_LENGTH * scales.response_time(state), window / 2)
    rows = np.flatnonzero(np.isfinite(series.output))
    is_off = series.mode[rows] == "off"
    is_broken = (np.diff(seconds[rows]) > LONGEST_BRIDGE * period) | (np.diff(series.elapsed[rows]) <= 0)
    for run in np.split(rows, np.flatnonzero(is_broken | (is_off[1:] & ~is_off[:-1])) + 1):
        if len(run) < _LEAST_ROWS or series.time[run[-1]] < after:
            continue
        times, timestamps = seconds[run], series.time[run]
        moves = _moves(series, run)
        while len(moves := moves[timestamps[moves] >= after]):
            move = moves[0]
            first, end = np.searchsorted(times, (times[move] - _LEAD * length, times[move] + length))
            if end == len(run) and (run[-1] == rows[-1] or times[-1] - times[move] < _LEAST_LENGTH * length):
                break
            if is_informative(series, run[first:end], state):
                after = int(timestamps[end - 1]) + 1
                yield Stretch(int(timestamps[first]), after)
            else:
                after = int(timestamps[move + (end - move) // 4]) + 1


def _moves(series: Series, run: Rows) -> Rows:
    """Return the indices into `run` at which the loop was moved from outside."""
    mode, setpoint, input = series.mode[run], series.setpoint[run], series.input[run]
    is_new = np.where(mode[1:] == "auto", np.abs(np.diff(setpoint)) > 0, np.diff(input) != 0)
    moved = (mode[1:] != "off") & (is_new | (mode[1:] != mode[:-1]))
    # A loop that starts with its agent has no rows from before.
    is_start = series.elapsed[run[0]] < 2 * (series.elapsed[run[1]] - series.elapsed[run[0]])
    return np.flatnonzero(np.concatenate([[is_start and mode[0] != "off"], moved]))


def is_informative(series: Series, rows: Rows, state: LoopState) -> bool:
    """Say whether both the move and the temperature's answer stand well clear of the sensor's errors."""
    rows = rows[np.isfinite(series.output[rows])]
    if len(rows) < _LEAST_ROWS:
        return False
    output, auto = series.output[rows], series.mode[rows] == "auto"
    noise, quantum = scales.grain(output)
    least = max(_LEAST_MOVE, _CLEAR_OF_NOISE * noise, _CLEAR_OF_STEPS * quantum)
    asked = series.setpoint[rows][auto & np.isfinite(series.setpoint[rows])]
    if len(asked) and (not auto[0] or series.elapsed[rows[0]] < 2 * state.period):
        asked = np.append(asked, output[auto.argmax()])
    span = state.limits.max_input - state.limits.min_input
    by_hand = np.abs(np.diff(series.input[rows]))[~auto[1:]].sum()
    is_asked = (len(asked) and np.ptp(asked) >= least) or by_hand >= _LEAST_MANUAL_MOVE * span
    return bool(is_asked and np.ptp(output) >= least)
