"""Tables that are not yet one time column and one column for each signal."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatloop.logs import names
from heatloop.logs.limits import MAX_COLUMNS, check_limit
from heatloop.logs.table import TEXT, Cells, Column, Integers, Table, describe
from heatloop_edge.errors import InputError

_VALUE = re.compile(r"_?value|val|wert|messwert|valeur|valor|state|reading|var ?value|payload")
_KEY = re.compile(
    r"_?field|_?measurement|tags?|tag ?name|var ?name|name|series|metric|entity id|sensor( id| name)?|signal"
    r"|variable|parameter|channel|point( name)?|item|topic|key|loop|agent|site|device|host|zone"
)
_INFLUX_FRAME = ("", "result", "table", "_start", "_stop", "_time", "_value")


def within_lines(table: Table, span: str) -> Table:
    found = re.fullmatch(r"(\d{0,9}):(\d{0,9})", span.strip())
    if not found:
        raise InputError(f"--lines: {span!r} is not FIRST:LAST, such as 2:500 or 501:")

    def fetch(places: Sequence[int]) -> tuple[Integers, list[Cells]]:
        columns = [table.columns[place] for place in places]
        table.load(columns)
        kept = (table.lines >= int(found[1] or 0)) & (table.lines <= int(found[2] or table.lines[-1]))
        if kept.sum() < 2:
            raise InputError(
                f"--lines {span} holds fewer than 2 rows; the data is on {table.lines[0]}:{table.lines[-1]}"
            )
        return table.lines[kept], [table.cells(column)[kept] for column in columns]

    part = table.reshaped(table.columns, fetch)
    part.heaters, part.aliases = table.heaters, table.aliases
    part.may_be_fahrenheit, part.fahrenheit_is_set = table.may_be_fahrenheit, table.fahrenheit_is_set
    return part


def one_column_a_signal(table: Table, notes: list[str]) -> Table:
    if table.heaters:
        return table
    shaped = _from_pairs(table, notes) or _from_tagged_rows(table, notes)
    if shaped is None:
        return table
    shaped.merged = True
    return shaped


def _is_time(column: Column) -> bool:
    return column.kind == "stamp" or (column.kind == "number" and bool(column.words & names.TIME))


def _is_named(column: Column, pattern: re.Pattern[str]) -> bool:
    return bool(pattern.fullmatch(" ".join(names.words(column.name))))


def _from_pairs(table: Table, notes: list[str]) -> Table | None:
    """Trend exports of SCADA systems give each signal a time column of its own."""
    used = [column for column in table.columns if column.kind in ("number", "stamp")]
    times, signals = used[0::2], used[1::2]
    if len(signals) < 2 or len(times) != len(signals) or not all(map(_is_time, times)):
        return None
    if any(map(_is_time, signals)) or len({(time.kind, time.unit) for time in times}) > 1:
        return None
    table.load(used)
    check_limit(len(table.lines) * len(signals) * 3, table.most_cells, "cells")
    blank = np.full(len(table.lines), "", TEXT)

    def cells(place: int) -> Cells:
        if place == 0:
            return np.concatenate([table.cells(time).astype(TEXT) for time in times])
        own = signals[place - 1]
        return np.concatenate([table.cells(each).astype(TEXT) if each is own else blank for each in signals])

    notes.append("each signal has its own time column; they are merged")
    columns = [replace(each, number=number) for number, each in enumerate([times[0], *signals], 1)]
    lines = np.tile(table.lines, len(signals))
    return table.reshaped(columns, lambda places: (lines, [cells(place) for place in places]))


def _from_tagged_rows(table: Table, notes: list[str]) -> Table | None:
    """InfluxDB and historians write one row for each value, with the name of its signal in a column."""
    influx = any(column.name == "_time" for column in table.columns)
    times = [each for each in table.columns if _is_time(each) and each.name not in ("_start", "_stop")]
    rest = [
        each for each in table.columns if each not in times and not (influx and each.name in _INFLUX_FRAME)
    ]
    values = [each for each in table.columns if _is_named(each, _VALUE) and each.kind != "empty"][:1]
    others = [each for each in rest if each.kind == "number" and each not in values]
    if not influx and any(names.is_familiar(each.name) for each in others):
        values = []  # `state` is then just one signal among others.
    # Beside a column of values, a tag may as well be a number, such as a channel's.
    tags = [each for each in rest if each.kind == "text" or (values and each.kind == "number")]
    keys = [each for each in tags if influx or _is_named(each, _KEY)]
    if values and not keys:
        keys = [each for each in rest if each.kind == "text"][:1]
    keys = [each for each in keys if each not in values]
    if not times or not keys:
        return None
    units = [each for each in rest if each.words & {"unit", "units", "uom"} and values][:1]
    table.load([*times, *keys, *values, *units])
    labels, series = _series(table, keys)
    if len(labels) < 2 and not (influx and values):
        return None
    # A field of a later table is still empty in the rows by which the columns were judged.
    signals = values or [
        each for each in rest if each in others or (each.kind == "empty" and each not in keys)
    ]
    check_limit(len(labels) * len(signals), MAX_COLUMNS, "series")
    table.load(signals)
    columns = [replace(each, number=number) for number, each in enumerate(times, 1)]
    sources = [(time, -1) for time in times]
    by_series = np.split(np.argsort(series, kind="stable"), np.cumsum(np.bincount(series))[:-1])
    for index, (label, rows) in enumerate(zip(labels, by_series, strict=True)):
        for signal in signals if label else ():
            if not values and (table.cells(signal)[rows] == "").all():
                continue
            name = label if values else f"{label} {signal.name}"
            unit = names.known_unit(str(table.cells(units[0])[rows[0]])) if units else signal.unit
            columns.append(describe(len(columns) + 1, name, table.cells(signal)[rows[:200]].tolist(), unit))
            sources.append((signal, index))

    def fetch(places: Sequence[int]) -> tuple[Integers, list[Cells]]:
        chosen = (sources[place] for place in places)
        return table.lines, [
            table.cells(column) if index < 0 else np.where(series == index, table.cells(column), "")
            for column, index in chosen
        ]

    notes.append(f"the rows are sorted into signals by {', '.join(repr(key.name) for key in keys)}")
    return table.reshaped(columns, fetch)


def _series(table: Table, keys: list[Column]) -> tuple[list[str], Integers]:
    """A label for each series, and each row's series."""
    fields = [key for key in keys if key.name == "_field"]
    varying = [key for key in keys if key not in fields and (table.cells(key) != table.cells(key)[0]).any()]
    found: dict[tuple[str, ...], int] = {}
    rows = zip(*(table.cells(key) for key in varying + fields or keys), strict=True)
    series = np.fromiter((found.setdefault(row, len(found)) for row in rows), np.int64)
    check_limit(len(found), MAX_COLUMNS, "series")
    # A name typed with other spaces or capitals is the same series.
    labels = [names.tidy(" ".join(row)) for row in found]
    spellings = {label.casefold(): label for label in reversed(labels)}
    distinct = list(dict.fromkeys(spellings[label.casefold()] for label in labels))
    return distinct, np.array([distinct.index(spellings[label.casefold()]) for label in labels])[series]
