"""The time column as seconds."""

import re

import numpy as np

from heatloop.logs import names
from heatloop.logs.log import Floats
from heatloop.logs.options import ReadOptions
from heatloop.logs.stamp_shapes import shape_of
from heatloop.logs.stamps import stamp_seconds
from heatloop.logs.table import Column, Table
from heatloop.logs.time_units import time_unit

_CALENDAR = {
    "year": "year|yyyy|yr|jahr",
    "month": "month|mon|monat",
    "day": "day|dd|tag",
    "hour": "hours?|hh|hr|h|stunde",
    "minute": "minutes?|min|mm",
    "second": "seconds?|sec|ss|s|sekunde",
}


def seconds_of(
    table: Table, column: Column, temperature: Floats | None, options: ReadOptions, notes: list[str]
) -> Floats:
    """NaN where a row has no time."""
    if column in (fields := _calendar_columns(table)).values():
        notes.append(f"time: {', '.join(map(str, fields.values()))} together")
        seconds = stamp_seconds(_calendar_cells(table, fields), "", options, notes)
        column = max(fields.values(), key=lambda part: part.number)
    elif clocks := _disguised_clock(table, column, options):
        notes.append(f"time: {column}, read as hours, minutes and seconds")
        seconds = stamp_seconds(clocks, "", options, notes)
    elif column.kind == "stamp" or _is_compact_stamp(column):
        parts = _stamp_columns(table, column)
        notes.append(f"time: {' with '.join(map(str, parts))}, read as dates or clock times")
        table.load(parts)
        cells = table.cells(parts[0]).tolist()
        for part in parts[1:]:
            cells = [f"{start} {end}" for start, end in zip(cells, table.cells(part).tolist(), strict=True)]
        seconds = stamp_seconds(cells, f"{column.name} {column.unit}", options, notes)
        column = max(parts, key=lambda part: part.number)
    else:
        unit, reason = (options.time_unit, "") if options.time_unit else time_unit(table, column, temperature)
        notes.append(f"time: {column}, in {unit}{reason}")
        seconds = _from_first(table.numbers(column).values) * names.SECONDS[unit]
        if unit == "d":
            seconds = np.round(seconds, 3)
    return np.round(_with_fraction(table, column, _from_first(seconds), notes), 6)


def _from_first(values: Floats) -> Floats:
    present = values[np.isfinite(values)]
    return values - present[0] if len(present) else values


def _calendar_columns(table: Table) -> dict[str, Column]:
    """Loggers with a clock chip write the year, month, day, hour, minute and second apart."""
    found = {}
    for field, spellings in _CALENDAR.items():
        for column in table.columns:
            if column.kind == "number" and re.fullmatch(spellings, column.name.lower()):
                found[field] = column
    if not {"hour", "minute"} <= found.keys():
        return {}
    minutes = table.numbers(found["minute"]).values
    return {} if ((minutes % 1 > 0) | (minutes > 59)).any() else found


def _calendar_cells(table: Table, fields: dict[str, Column]) -> list[str]:
    table.load(fields.values())
    values = {field: table.numbers(column).values for field, column in fields.items()}
    values.setdefault("second", np.zeros(len(table.lines)))
    layout = "{:.0f}:{:.0f}:{:.3f}"
    keys = ["hour", "minute", "second"]
    if len(values) == len(_CALENDAR):
        values["year"] = values["year"] % 100 + 2000
        layout, keys = "{:.0f}-{:.0f}-{:.0f} " + layout, list(_CALENDAR)
    return [layout.format(*row) for row in zip(*(values[key] for key in keys), strict=True)]


def _disguised_clock(table: Table, column: Column, options: ReadOptions) -> list[str]:
    """10.15.30 looks like a date and 101530 like a count. Gives them with colons, or nothing."""
    dotted = [re.fullmatch(r"\d\d?\.\d\d\.\d\d([.,]\d+)?", example) for example in column.examples]
    if dotted and all(dotted) and not options.date_order:
        cells = table.cells(column).tolist()
        parts = [cell.split(".") for cell in cells[:200] if cell.count(".") >= 2]
        days, seconds = ({part[place] for part in parts} for place in (0, 2))
        is_clock = len(seconds) > len(days) or (len(days) * 5 < len(parts) and seconds == {"00"})
        return [cell.replace(".", ":", 2) for cell in cells] if is_clock else []
    if column.kind != "number" or options.time_unit or column.unit:
        return []
    values = table.numbers(column).values
    present = values[np.isfinite(values)]
    if ((present < 0) | (present >= 240000) | (present % 100 >= 60) | (present % 10000 >= 6000)).any():
        return []
    # A count of seconds would not skip from 59 to 100 every time.
    steps = np.abs(np.diff(present))
    carries = len(steps) > 10 and 0 < np.median(steps) <= 30 and steps.max() > 40
    even = carries and np.ptp(np.diff(present % 100) % 60) <= 1
    if not even and "hhmmss" not in column.words:
        return []
    return [f"{each // 10000:.0f}:{each // 100 % 100:.0f}:{each % 100:.3f}" for each in values.tolist()]


def _is_compact_stamp(column: Column) -> bool:
    """20240305101500 is a date, not a count."""
    pattern = r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d[0-2]\d[0-5]\d[0-5]\d(\.\d+)?"
    return bool(column.examples) and all(re.fullmatch(pattern, example) for example in column.examples)


def _stamp_columns(table: Table, column: Column) -> list[Column]:
    """The date and the time of day may stand side by side, and AM or PM after them."""

    def parts(each: Column) -> tuple[bool, bool]:
        shape = shape_of(each.examples[0]) if each.kind == "stamp" else None
        return (bool(shape.date), bool(shape.spans)) if shape else (False, False)

    near = sorted(table.columns, key=lambda each: abs(each.number - column.number))[:3]
    date = next((each for each in near if parts(each) == (True, False)), None)
    clock = next((each for each in near if parts(each) == (False, True)), None)
    found = [date, clock] if date and clock and column in (date, clock) else [column]
    after = table.columns[found[-1].number : found[-1].number + 1]
    return found + [each for each in after if each.examples and each.examples[0].upper() in ("AM", "PM")]


def _with_fraction(table: Table, column: Column, seconds: Floats, notes: list[str]) -> Floats:
    """Whole seconds may have their milliseconds or microseconds in the next column."""
    beside = [
        each for each in table.columns if abs(each.number - column.number) == 1 and each.kind == "number"
    ]
    steps = np.diff(seconds)
    if (np.abs(seconds % 1) > 0).any():
        return seconds
    for each in beside:
        named = each.unit in ("ms", "us", "ns")
        if not named and (each.name or (steps == 0).mean() < 0.05):
            continue
        part = table.numbers(each).values
        top = part[np.isfinite(part)].max(initial=0)
        unit = each.unit if named else "ms" if top < 1e3 else "us" if top < 1e6 else "ns"
        fraction = part * names.SECONDS[unit]
        if not top * names.SECONDS[unit] < 1 or (part < 0).any() or (part % 1 > 0).any():
            continue
        moves = np.diff(fraction)[steps == 0]
        if named or (top * names.SECONDS[unit] > 0.4 and max((moves > 0).mean(), (moves < 0).mean()) > 0.98):
            notes.append(f"{each} holds the {unit} of each second")
            return seconds + fraction
    return seconds
