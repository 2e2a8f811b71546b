"""The unit of a time that is written as a number."""

import re

import numpy as np

from heatloop.logs import names
from heatloop.logs.log import Floats
from heatloop.logs.table import Column, Table
from heatloop_edge.errors import InputError

_EPOCH = (6e8, 4.2e9)  # 1989 to 2103, which also holds today in LabVIEW's seconds since 1904
_TIME_AXIS = r"time(?: ?stamp| axis)?s?|zeit|x[ _-]?axis"
_STEP_TOLERANCE = 0.03
# Seconds between rows that people choose. Any other long step is more likely a delay in milliseconds.
_USUAL_STEPS = np.array([12, 15, 20, 30, 60, 120])
_CLOCK_STEPS = 60 * np.array([2, 3, 4, 5, 6, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440])
_SHORT_STEP = 10.5
_QUARTER_HOUR = 900
# As milliseconds, these are the shortest logs of a fast heater and of a usual one.
_SHORTEST_SPAN = 10_000
_SHORTEST_USUAL_SPAN = 60_000
_LONGEST_START = 60  # A logger that counts seconds from its own start writes its first row by then.
_QUICK = 1000  # A temperature does not cover half its range in this many milliseconds.


def time_unit(table: Table, column: Column, temperature: Floats | None) -> tuple[str, str]:
    """The unit, and the reason to give in the notes. `temperature` has a value or NaN for every row."""
    times, written, _, _ = table.numbers(column)
    values = times[np.isfinite(times)]
    stated = next((unit for unit in (written, column.unit) if unit in names.SECONDS), "")
    size = float(np.median(values)) if len(values) else 0.0
    epoch = next((u for u in ("s", "ms", "us", "ns") if _EPOCH[0] < size * names.SECONDS[u] < _EPOCH[1]), "")
    if stated == "s" and epoch not in ("", "s"):
        raise InputError(f"{column} says seconds but holds epoch {epoch}; give --time-unit {epoch}")
    if stated:
        return stated, ""
    steps = np.abs(np.diff(np.sort(values) if table.merged else values))
    steps = steps[steps > 0]
    step = float(np.median(steps)) if len(steps) else 1.0
    if epoch and not (epoch == "s" and _may_be_uptime(steps)):
        return epoch, " since the epoch"
    if len(units := table.units_in_cells(names.SECONDS, about=names.TIME)) == 1:
        return units.pop(), ", as a column of units has it (--time-unit overrides)"
    if remarked := _remarked_unit(table, column, step):
        return remarked, ", as the file's text has it (--time-unit overrides)"
    if _counts_days(values, size, step, column):
        return "d", ", as spreadsheets count dates (--time-unit overrides)"
    unknown = re.search(r"[(\[](m|ticks?|cs|ds)[)\]]", column.name.lower())
    if unknown or epoch or size > 1e11 or _may_be_milliseconds(times, step, temperature):
        raise InputError(
            f"{column} rises by {step:g} a row and has no clear unit; give --time-unit, such as ms or s"
        )
    return "s", f" (assumed: a row every {step:.4g} s; --time-unit overrides)"


def _may_be_uptime(steps: Floats) -> bool:
    """A board's count of milli- or microseconds also reaches the size of an epoch, but in odd, long steps."""
    if not len(steps):
        return False
    step = float(np.median(steps))
    even = np.median(np.abs(steps / step - 1)) < _STEP_TOLERANCE
    by_the_clock = np.abs(step - _CLOCK_STEPS).min() < 3
    return bool(even and step > 95 and not by_the_clock)


def _remarked_unit(table: Table, column: Column, step: float) -> str:
    """A stated interval is the better witness, since the rows confirm it."""
    # A step of 1 fits an interval of 1 ms, 1 min or 1 h by chance, and any other in 0, 1, 2 that count rows.
    units = {
        unit
        for interval in table.remarks.intervals(surely=step == 1)
        for unit, size in names.SECONDS.items()
        if abs(step * size - interval) < 0.2 * interval and (step != 1 or size >= 1)
    }
    place = rf"col(?:umn)? ?{column.number}" + "|(?:first|1st) column" * (column.number == 1)
    subject = "|".join(filter(None, (_TIME_AXIS, place, re.escape(column.name.casefold()))))
    units = units or table.remarks.units_of(subject, names.SECONDS)
    return units.pop() if len(units) == 1 else ""


def _may_be_milliseconds(times: Floats, step: float, temperature: Floats | None) -> bool:
    """Whether the numbers would also make a plausible log if they were milliseconds."""
    present = times[np.isfinite(times)]
    span = float(np.diff(np.quantile(present, [0.01, 0.99]))[0]) if len(present) else 0.0
    was_running = _was_running(present, step)
    by_the_clock = step % _QUARTER_HOUR == 0 and step in _CLOCK_STEPS and not was_running
    if step < 1 - _STEP_TOLERANCE or by_the_clock:
        return False
    if step > _USUAL_STEPS[-1] * (1 + _STEP_TOLERANCE):
        return True
    if step > _SHORT_STEP and not (np.abs(step / _USUAL_STEPS - 1) < _STEP_TOLERANCE).any():
        return span > _SHORTEST_SPAN
    shortest = _SHORTEST_SPAN if was_running else _SHORTEST_USUAL_SPAN
    return span > shortest and (temperature is None or not _moves_quickly(times, temperature))


def _was_running(times: Floats, step: float) -> bool:
    """A board counts whole milliseconds from its boot, so its first row falls between the round steps."""
    first = float(times.min()) if len(times) else 0.0
    return first > min(step, _LONGEST_START) and first % step != 0 and bool((times % 1 == 0).all())


def _moves_quickly(times: Floats, temperature: Floats) -> bool:
    known = np.isfinite(times) & np.isfinite(temperature)
    if known.sum() < 5:
        return False
    order = np.argsort(times[known], kind="stable")
    times, values = times[known][order], temperature[known][order]
    # A median of three keeps a single spike from passing for a move.
    times, values = times[1:-1], np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    moves = np.abs(np.interp(times + _QUICK, times, values) - values)
    return bool(moves.max() > np.ptp(values) / 2)


def _counts_days(values: Floats, size: float, step: float, column: Column) -> bool:
    """Serial dates of spreadsheets and MATLAB step by fractions of a day, which are not round numbers."""
    serial = 30_000 < size < 60_000 or 720_000 < size < 750_000
    if serial and step <= 1 and column.words & {"date", "datetime", "datum"}:
        return True
    if step > 0.05 or np.abs(values * 1e4 - np.round(values * 1e4)).max(initial=0) < 1e-3:
        return False
    seconds = step * 86400
    return serial or (step < 1e-3 and seconds > 0.5 and abs(seconds - round(seconds)) < 0.01)
