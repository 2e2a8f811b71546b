"""Read a file into a Log."""

import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from heatloop.logs import names
from heatloop.logs.formats import open_table
from heatloop.logs.limits import MAX_BYTES, check_limit
from heatloop.logs.log import Floats, Log
from heatloop.logs.numbers import is_missing
from heatloop.logs.options import Keywords, ReadOptions
from heatloop.logs.ordering import Rows, filled, in_order
from heatloop.logs.picking import Picks, is_export, pick_columns
from heatloop.logs.table import Column, Table
from heatloop.logs.temperatures import mentioned_unit, to_celsius, unstated_unit, without_fault_codes
from heatloop.logs.timing import seconds_of
from heatloop.logs.wording import counted
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse

_MOST_UNREADABLE = 0.25  # of a column's cells


def read_log(path: str | PathLike[str], **options: Unpack[Keywords]) -> Log:
    """Read a log in any supported format. Its `notes` say what was picked and converted."""
    file = Path(path)
    try:
        with _named(file.name), file.open("rb") as stream:
            check_limit(file.stat().st_size, MAX_BYTES, "bytes")
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    return read_log_bytes(data, file.name, **options)


def read_log_bytes(data: bytes, name: str, **options: Unpack[Keywords]) -> Log:
    """As `read_log`, for an upload. `name` only labels the log and its errors."""
    with _named(name), np.errstate(all="ignore"):
        return _read(data, names.tidy(name), parse(ReadOptions, options))


def list_columns(data: bytes, name: str, **options: Unpack[Keywords]) -> list[Column]:
    """The columns that can be chosen in a file, each with its number, name, unit, kind and examples."""
    with _named(name):
        return open_table(data, parse(ReadOptions, options), []).columns


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        label = names.tidy(name)
        raise InputError(f"{label}: {str(error).removeprefix(f'{label}: ')}") from None


def _read(data: bytes, name: str, options: ReadOptions) -> Log:
    notes: list[str] = []
    table = open_table(data, options, notes)
    picks = pick_columns(table, options)
    time = _time(table, picks, options, notes)
    drive = _signal(table, picks.input, "input", notes)
    output = without_fault_codes(_signal(table, picks.output, "output", notes), notes)
    extras = [_disturbance(table, column, notes) for column in picks.disturbances]
    rows = in_order(Rows(time, np.array([output, drive, *extras]), table.lines), table.merged, notes)
    rows = filled(rows, options.input_before, notes)
    return Log(
        time=rows.time,
        input=rows.signals[1],
        output=to_celsius(rows.signals[0], _output_unit(table, picks.output, rows, options, notes)),
        disturbances=dict(zip(_keys(picks.disturbances), rows.signals[2:], strict=True)),
        input_unit=_unit(table, picks.input),
        name=name,
        notes=tuple(notes),
        input_before=options.input_before,
    )


def _time(table: Table, picks: Picks, options: ReadOptions, notes: list[str]) -> Floats:
    if picks.time is not None:
        if is_export(table) and not options.time_unit:
            options = options.model_copy(update={"time_unit": "s"})
        seconds = seconds_of(table, picks.time, options, notes)
        _report_unreadable(table, picks.time, seconds, "time", notes)
        return seconds
    if table.merged:
        raise InputError("--period does not apply: each signal in this file has its own times")
    notes.append(f"time: a row every {options.period:g} s")
    present = np.isfinite([table.numbers(column).values for column in (picks.input, picks.output)]).any(
        axis=0
    )
    # A row of blanks is no sample, but one that says NaN is.
    cells = table.cells(picks.output)
    return np.cumsum(present | (cells != "" if cells.dtype.kind != "f" else True)) * (options.period or 0.0)


def _unit(table: Table, column: Column) -> str:
    bracketed = re.search(r"[(\[]([^()\[\]]{1,12})[)\]]$", column.name)
    return table.numbers(column).unit or column.unit or (bracketed[1] if bracketed else "")


def _signal(table: Table, column: Column, role: str, notes: list[str]) -> Floats:
    values, _, remark = table.numbers(column)
    notes.append(f"{role}: {column}" + (f", {remark}" if remark else ""))
    _report_unreadable(table, column, values, role, notes)
    return values


def _report_unreadable(table: Table, column: Column, values: Floats, role: str, notes: list[str]) -> None:
    blank = np.flatnonzero(np.isnan(values))
    texts = [str(cell) for cell in table.cells(column)[blank].tolist()]
    wrong_texts = {text for text in set(texts) if not is_missing(text)}
    wrong = [place for place, text in enumerate(texts) if text in wrong_texts]
    readable = len(values) - len(blank)
    if wrong:
        kind = "time" if role == "time" else "number"
        cause = (
            f"{column} has {counted(len(wrong), 'cell')} with no {kind}, "
            f"first {texts[wrong[0]][:40]!r} on line {table.lines[blank[wrong[0]]]}"
        )
        if len(wrong) > _MOST_UNREADABLE * (readable + len(wrong)):
            raise InputError(f"{cause}; mend them, or give another --{role}")
        notes.append(f"{cause}; taken as blank")
    if not readable:
        raise InputError(f"{column} has no values; give another --{role}")


def _disturbance(table: Table, column: Column, notes: list[str]) -> Floats:
    values, unit = _signal(table, column, "disturbance", notes), _unit(table, column)
    if unit in ("°F", "K"):
        notes.append(f"{column} converted from {unit} to °C")
    return to_celsius(values, unit)


def _output_unit(table: Table, column: Column, rows: Rows, options: ReadOptions, notes: list[str]) -> str:
    given = names.known_unit(options.output_unit or "")
    unit = given or _unit(table, column) or ("°C" if is_export(table) else "")
    if unit not in names.TEMPERATURE_UNITS:
        unit, reason = mentioned_unit(table.preamble), ", as the text above the data has it"
        if not unit:
            unit = unstated_unit(rows.signals[0], rows.signals[1])
            reason = f", as it rests unheated at {rows.signals[0, 0]:.4g}" if unit == "K" else ""
        notes.append(
            f"the output states no temperature unit and is taken as {unit}{reason} (--output-unit overrides)"
        )
    if unit == "K" and not given and np.median(rows.signals[0]) < 200 and "(" not in column.name:
        raise InputError(f"{column} may be in kelvin or from a type K sensor; give --output-unit K or C")
    if unit != "°C":
        notes.append(f"the output is converted from {unit} to °C")
    return unit


def _keys(columns: list[Column]) -> list[str]:
    """A valid and distinct protocol Name for each disturbance."""
    keys: list[str] = []
    for column in columns:
        plain = (
            unicodedata.normalize("NFKD", names.without_unit(column.name)).encode("ascii", "ignore").decode()
        )
        key = re.sub(r"[^A-Za-z0-9_-]+", "_", plain).strip("_-")[:56] or f"column{column.number}"
        keys.append(f"{key}_{column.number}" if key in keys else key)
    return keys
