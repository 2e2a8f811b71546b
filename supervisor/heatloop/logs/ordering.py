"""From rows as the file has them to strictly rising times with a value of every signal."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop.logs.table import Integers
from heatloop.logs.wording import counted
from heatloop_edge.errors import InputError

_GAP = 10  # times the usual step
_RUNS_NAMED = 8


@dataclass(frozen=True)
class Rows:
    time: Floats
    signals: Floats  # the output, the input, then the disturbances; NaN where a cell is blank
    lines: Integers

    def take(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> "Rows":
        return Rows(self.time[rows], self.signals[:, rows], self.lines[rows])


def in_order(rows: Rows, merged: bool, notes: list[str]) -> Rows:
    """`merged`: the rows come from several series, so any order and repeated times are expected."""
    timed, valued = np.isfinite(rows.time), np.isfinite(rows.signals).any(axis=0)
    if len(untimed := rows.lines[valued & ~timed]):
        notes.append(f"skipped {counted(len(untimed), 'row')} without a time, first on line {untimed[0]}")
    rows = rows.take(timed & valued)
    if len(rows.time) < 2 or np.ptp(rows.time) == 0:
        raise InputError(
            "the time never changes, or fewer than 2 rows have one; give --time COLUMN or --period SECONDS"
        )
    rows = _without_wild_times(rows, notes)
    steps = np.diff(rows.time)
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows.take(slice(None, None, -1))
        notes.append("the newest row comes first, so the order is reversed")
    if (np.diff(rows.time) < 0).any():
        order = np.argsort(rows.time, kind="stable")
        if not merged:
            _refuse_restarts(rows, order)
            notes.append("rows that were out of order are sorted by time")
        rows = rows.take(order)
    return _one_row_a_time(rows, merged, notes)


def _without_wild_times(rows: Rows, notes: list[str]) -> Rows:
    """A clock that is not yet set dates the first rows to 1970."""
    low, high = np.quantile(rows.time, [0.05, 0.95], method="nearest")
    wild = (rows.time < low - 200 * (high - low)) | (rows.time > high + 200 * (high - low))
    if high == low or not wild.any():
        return rows
    notes.append(
        f"skipped {counted(wild.sum(), 'row')} dated far from the rest, first on line {rows.lines[wild][0]}"
    )
    return rows.take(~wild)


def _refuse_restarts(rows: Rows, order: NDArray[np.intp]) -> None:
    """Sorting mends late rows and swapped or overlapping blocks, but would weave two runs into one."""
    steps = np.diff(rows.time)
    usual = np.median(steps[steps > 0])
    backs = steps < -5 * usual
    if not backs.any() or backs.mean() > 0.2:
        return
    ordered = rows.take(order)
    same = np.diff(ordered.time) == 0
    same &= (np.nan_to_num(np.diff(ordered.signals)) == 0).all(axis=0)
    distinct = np.concatenate([[True], ~same])
    joins = np.diff(np.concatenate([[0], np.cumsum(backs)])[order][distinct]) != 0
    if joins.sum() > 3 * backs.sum() or (np.diff(ordered.time[distinct])[joins] > 10 * usual).any():
        place = int(np.argmax(backs))
        raise InputError(
            f"time goes back by {-steps[place]:g} s on line {rows.lines[place : place + 2].max()}, "
            f"as when a file holds several runs; take one with {_lines_of_runs(rows.lines, backs)}"
        )


def _lines_of_runs(lines: Integers, restarts: NDArray[np.bool_]) -> str:
    edges = np.sort(np.concatenate([lines[:-1][restarts], lines[1:][restarts]])).tolist()
    spans = zip(["", *edges[1::2]], [*edges[::2], ""], strict=True)
    *earlier, last = (f"--lines {first}:{end}" for first, end in spans)
    return f"{', '.join(earlier[:_RUNS_NAMED])}{', ...' * (len(earlier) > _RUNS_NAMED)} or {last}"


def _one_row_a_time(rows: Rows, merged: bool, notes: list[str]) -> Rows:
    starts = np.flatnonzero(np.concatenate([[True], np.diff(rows.time) > 0]))
    repeats = len(rows.time) - len(starts)
    if not repeats:
        return rows
    readings = np.add.reduceat(np.isfinite(rows.signals[0]).astype(np.int64), starts)
    tick = round(float(np.median(np.diff(rows.time[starts]))), 6)
    differ = np.nan_to_num(np.diff(rows.signals))[:, np.diff(rows.time) == 0].any()
    if not merged and differ and (readings > 1).mean() > 0.1 and tick in (0.1, 1, 60):
        notes.append(f"the time is written only to {tick:g} s, so rows that share one are spread evenly")
        return _spread(rows, starts, tick)
    if np.median(readings) > 4:
        raise InputError(
            f"about {np.median(readings):.0f} rows share each time, as when a spreadsheet has rounded it; "
            "give --period SECONDS between rows"
        )
    if not merged:
        notes.append(
            f"merged {counted(repeats, 'row')} with a repeated time; each signal keeps its last value"
        )
    ends = np.append(starts[1:], len(rows.time)) - 1
    latest = _latest_present(rows.signals)[:, ends]
    signals = np.where(latest >= starts, np.take_along_axis(rows.signals, latest, axis=1), np.nan)
    return Rows(rows.time[starts], signals, rows.lines[starts])


def _spread(rows: Rows, starts: NDArray[np.intp], tick: float) -> Rows:
    counts = np.diff(np.append(starts, len(rows.time)))
    # The first and the last tick are partial, so they take the pace of the others.
    slots = counts.copy()
    if len(counts) > 2:
        slots[[0, -1]] = np.maximum(counts[[0, -1]], np.median(counts[1:-1]))
    places = np.arange(len(rows.time)) - np.repeat(starts, counts)
    places[: counts[0]] += slots[0] - counts[0]
    widths = np.minimum(np.append(np.diff(rows.time[starts]), tick), tick)
    return Rows(rows.time + places * np.repeat(widths / slots, counts), rows.signals, rows.lines)


def _latest_present(signals: Floats) -> NDArray[np.intp]:
    """For each cell, the last row up to it that has a value; -1 if there is none."""
    places = np.where(np.isfinite(signals), np.arange(signals.shape[1]), -1)
    return np.maximum.accumulate(places, axis=1)


def filled(rows: Rows, input_before: float | None, notes: list[str]) -> Rows:
    """Inputs are held over blanks. A row without an output is kept only if an input changes in it."""
    signals = rows.signals.copy()
    if input_before is not None and np.isnan(signals[1, 0]):
        signals[1, 0] = input_before
    latest = _latest_present(signals[1:])
    held = np.where(latest >= 0, np.take_along_axis(signals[1:], latest, axis=1), np.nan)
    measured = np.isfinite(signals[0])
    known = np.isfinite(held).all(axis=0)
    usable = np.flatnonzero(measured & known)
    if len(usable) < 2:
        raise InputError("fewer than 2 rows have a temperature at a time when the heater output is known")
    changes = np.concatenate([[False], (np.diff(held) != 0).any(axis=0)])
    kept = known & (measured | changes)
    kept[: np.argmax(measured)] = kept[usable[-1] + 1 :] = False
    counts = {
        "skipped {} before the first heater output or disturbance": measured & ~known,
        "the heater output or a disturbance holds its last value over {} without one": kept
        & ~np.isfinite(signals[1:]).all(axis=0),
        "skipped {} without a temperature": ~measured & ~kept,
        "the temperature is interpolated in {} where the heater output or a disturbance changes": ~measured
        & kept,
    }
    notes.extend(what.format(counted(which.sum(), "row")) for what, which in counts.items() if which.any())
    signals[0] = np.interp(rows.time, rows.time[measured], signals[0, measured])
    signals[1:] = held
    _note_gaps(rows.take(kept), notes)
    return Rows(rows.time, signals, rows.lines).take(kept)


def gaps_in(time: Floats) -> NDArray[np.bool_]:
    """For each row but the last, whether a gap follows it."""
    steps = np.diff(time)
    return steps > _GAP * np.median(steps)


def _note_gaps(rows: Rows, notes: list[str]) -> None:
    steps = np.diff(rows.time)
    if gaps := int(gaps_in(rows.time).sum()):
        notes.append(
            f"{counted(gaps, 'gap')} in time, the longest of {steps.max():.6g} s before line "
            f"{rows.lines[np.argmax(steps) + 1]}; the heater output is taken to hold meanwhile"
        )
