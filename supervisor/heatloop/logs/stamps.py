"""Dates and clock times as seconds. Each spelling is parsed once, and its cells as arrays."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop.logs.options import ReadOptions
from heatloop.logs.stamp_shapes import TO_SHAPE, Shape, Span, parse_shape, plain_stamp
from heatloop_edge.errors import InputError

_DAY = 86400.0
_HOUR = 3600.0
_CHUNK = 50_000
_ORDERS = {"dmy": (2, 1, 0), "mdy": (2, 0, 1), "ymd": (0, 1, 2)}  # where year, month and day stand
_SPELT = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Fields:
    """The fields of every cell; `clock` is NaN where a cell is no stamp."""

    def __init__(self, cells: list[str]) -> None:
        self.clock = np.full(len(cells), np.nan)
        self.date = np.zeros((3, len(cells)), np.int32)
        self.dated = np.zeros(len(cells), np.bool_)
        # Whether the spelling fixes the order, in which case `date` holds year, month and day.
        self.fixed = np.zeros(len(cells), np.bool_)
        self.shapes: list[Shape] = []
        for shape, rows, digits in _by_shape(cells):
            self.shapes.append(shape)
            self.clock[rows] = _clock(shape, digits)
            if shape.date:
                self.dated[rows] = True
                self.fixed[rows], self.date[:, rows] = _date(shape, digits)

    def seconds(self, order: str) -> Floats:
        year, month, day = (
            np.where(self.fixed, self.date[place], self.date[other]).astype(np.int64)
            for place, other in enumerate(_ORDERS[order])
        )
        leap_day = ((month == 2) & (day == 29)).any()
        year = np.where(year < 0, 2000 if leap_day else 2001, np.where(year < 100, year + 2000, year))
        months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        valid = self.dated & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
        return np.where(valid, days.astype(np.int64) * _DAY + self.clock, np.nan)


def _by_shape(cells: list[str]) -> Iterator[tuple[Shape, NDArray[np.intp], NDArray[np.uint32]]]:
    for start in range(0, len(cells), _CHUNK):
        chunk = plain_stamp("\n".join(cells[start : start + _CHUNK]))
        texts = chunk.split("\n")
        places = defaultdict(list)
        for place, key in enumerate(chunk.translate(TO_SHAPE).split("\n")):
            places[key].append(place)
        for key, rows in places.items():
            if shape := parse_shape(key):
                letters = np.array([texts[row] for row in rows], dtype=f"U{len(key)}")
                yield shape, np.array(rows) + start, letters.view(np.uint32).reshape(len(rows), -1)


def _number(digits: NDArray[np.uint32], span: Span | None) -> Floats:
    start, end = span or (0, 0)
    return np.asarray((digits[:, start:end] - 48.0) @ 10.0 ** np.arange(end - start - 1, -1, -1))


def _clock(shape: Shape, digits: NDArray[np.uint32]) -> Floats:
    days, hour, minute, second, fraction, zone_hour, zone_minute = (
        _number(digits, shape.spans.get(key))
        for key in ("days", "hour", "minute", "second", "fraction", "zone_hour", "zone_minute")
    )
    start, end = shape.spans.get("fraction", (0, 0))
    fraction = fraction / 10.0 ** (end - start)
    if shape.half:
        hour = np.where(hour <= 12, hour % 12 + 12 * (shape.half == "p"), hour)
    east = (shape.zone or 0) * _HOUR + shape.sign * (zone_hour * _HOUR + zone_minute * 60)
    fraction_size = 1 if "second" in shape.spans else 60
    seconds = days * _DAY + hour * _HOUR + minute * 60 + second + fraction * fraction_size - east
    return np.where((minute < 60) & (second < 61) & ((hour <= 24) | (not shape.date)), seconds, np.nan)


def _date(shape: Shape, digits: NDArray[np.uint32]) -> tuple[bool, list[Floats]]:
    numbers = [_number(digits, span) for span in shape.date]
    long = [end - start == 4 for start, end in shape.date]
    no_year = np.full(len(digits), -1.0)
    if shape.month:
        month = np.full(len(digits), float(shape.month))
        day, year = numbers[::-1] if long[0] else [*numbers, no_year][:2]
        return True, [year, month, day]
    if long[0]:
        return True, numbers
    return False, [*numbers, no_year][:3]


def stamp_seconds(cells: list[str], name: str, options: ReadOptions, notes: list[str]) -> Floats:
    """NaN where a cell is no stamp. `name` is the column's, which may say hh:mm or mm:ss."""
    fields = _Fields(cells)
    if fields.dated.sum() * 2 < np.isfinite(fields.clock).sum() or not fields.dated.any():
        return _undated(fields, name, options, notes)
    order = options.date_order or _date_order(fields, cells, notes)
    seconds = fields.seconds(order)
    if all(shape.zone is None for shape in fields.shapes):
        _undo_summer_time(seconds, notes)
    return seconds


def _date_order(fields: _Fields, cells: list[str], notes: list[str]) -> str:
    loose = np.flatnonzero(fields.dated & ~fields.fixed)
    if not len(loose):
        return "ymd"
    shapes = [shape for shape in fields.shapes if shape.date]
    orders = ["dmy"] if all(shape.dotted for shape in shapes) else ["dmy", "mdy"]
    if fields.date[2, loose].min() > 0 and fields.date[2, loose].max() <= 31:
        orders.append("ymd")
    readings = {order: fields.seconds(order) for order in orders}
    readings = {order: seconds[np.isfinite(seconds)] for order, seconds in readings.items()}
    most = max(map(len, readings.values()))
    steps = {order: np.diff(seconds) for order, seconds in readings.items() if len(seconds) == most}
    if len(steps) > 1 and all(np.allclose(each, next(iter(steps.values()))) for each in steps.values()):
        return next(iter(steps))  # All within a day, so the order does not matter.
    if len(steps) > 1 and "ymd" in steps and np.ptp(fields.date[2, loose]) == 0:
        del steps["ymd"]
    plausible = [order for order, each in steps.items() if len(steps) == 1 or _is_unbroken(each)]
    if len(plausible) != 1:
        raise InputError(
            f"the date {cells[loose[0]].strip()!r} may have the day or the month first; "
            f"give {' or '.join(f'--date-order {order}' for order in steps)}"
        )
    reason = ", the only order in which time has no jumps" if len(steps) > 1 else ""
    notes.append(f"dates read {_SPELT[plausible[0]]}{reason} (--date-order overrides)")
    return plausible[0]


def _is_unbroken(steps: Floats) -> bool:
    moves = np.abs(steps[steps != 0])
    return bool(len(moves)) and bool(moves.max() <= max(10 * np.median(moves), 2 * _HOUR))


def _undo_summer_time(seconds: Floats, notes: list[str]) -> None:
    """Local stamps jump by an hour in the small hours of a Sunday in spring and in autumn."""
    rows = np.flatnonzero(np.isfinite(seconds))
    stamps = seconds[rows]
    steps = np.diff(stamps)
    usual = float(np.median(steps[steps != 0])) if steps.any() else _HOUR
    if abs(usual) > _HOUR / 2:
        return
    jumps = np.flatnonzero(np.abs(np.abs(steps - usual) - _HOUR) <= max(abs(usual) / 2, 2))
    for place in jumps[:100]:
        moment = np.datetime64(int(stamps[place + (usual < 0)]), "s").item()
        if moment.weekday() == 6 and moment.hour <= 3 and moment.month in (3, 4, 9, 10, 11):
            seconds[rows[place + 1] :] -= np.sign(steps[place] - usual) * _HOUR
            notes.append(
                f"the clock's jump of an hour on {moment:%Y-%m-%d} is taken as a change of summer time"
            )


def _undated(fields: _Fields, name: str, options: ReadOptions, notes: list[str]) -> Floats:
    seconds = fields.clock
    rows = np.flatnonzero(np.isfinite(seconds))
    if len(rows) < 2:
        return seconds
    clock, turn, where = seconds[rows], _DAY, "midnight"
    short = not any("second" in shape.spans or shape.half for shape in fields.shapes)
    if short and _counts_minutes(fields, clock, name, options):
        clock, turn, where = clock / 60, _HOUR, "the full hour"
        notes.append("time read as minutes:seconds (--time-unit min reads hours:minutes)")
    elif short:
        notes.append("time read as hours:minutes (--time-unit s reads minutes:seconds)")
    elif clock.min() >= _HOUR and clock.max() < 13 * _HOUR and np.abs(np.diff(clock)).max() > 11.5 * _HOUR:
        turn, where = _DAY / 2, "12:59 on a 12-hour clock"
    turns = np.round(np.diff(clock) / turn) if np.ptp(clock) <= turn else np.zeros(len(clock) - 1)
    if turns.any():
        notes.append(f"the clock passes {where}")
    seconds[rows] = clock - turn * np.concatenate([[0], np.cumsum(turns)])
    return seconds


def _counts_minutes(fields: _Fields, clock: Floats, name: str, options: ReadOptions) -> bool:
    """Whether 12:30 is minutes and seconds."""
    if options.time_unit:
        return options.time_unit == "s"
    if "h:m" in name.lower():
        return False
    if "m:s" in name.lower() or any("fraction" in shape.spans for shape in fields.shapes):
        return True
    if np.abs(np.diff(clock)).max() > 20 * _HOUR:
        return bool(clock.max() > _DAY)
    if clock.min() >= _HOUR and clock.max() < _DAY:
        return False
    raise InputError(
        "times such as 00:30 may be minutes:seconds or hours:minutes; give --time-unit s or --time-unit min"
    )
