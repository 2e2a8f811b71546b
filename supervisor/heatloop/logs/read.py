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
from heatloop.logs.inputs import STATED_RANGE, input_range, off_where_unlogged, while_stepped
from heatloop.logs.kiln_controller import mark_kiln_csv
from heatloop.logs.limits import MAX_BYTES, check_limit
from heatloop.logs.log import Floats, Log
from heatloop.logs.names import ROLES
from heatloop.logs.numbers import is_missing
from heatloop.logs.options import Keywords, ReadOptions
from heatloop.logs.ordering import Rows, filled, in_order
from heatloop.logs.picking import Picks, export_unit, pick_columns
from heatloop.logs.questions import Questions
from heatloop.logs.table import Column, Table
from heatloop.logs.temperatures import output_in_celsius, to_celsius, unheated_levels, without_fault_codes
from heatloop.logs.timing import seconds_of
from heatloop.logs.wording import counted
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse

_MOST_UNREADABLE = 0.25  # of a column's cells
_MOST_RIVALS = 4  # More questions about columns that may not matter would bury the others.
_COLD = 35.0  # °C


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
    options.check_agreement()
    notes: list[str] = []
    table = open_table(data, options, notes)
    if unit := export_unit(table):
        stated = {"time_unit": options.time_unit or "s", "output_unit": options.output_unit or unit}
        options = options.model_copy(update=stated | {"output_scale": options.output_scale or 1.0})
    questions = Questions()
    with questions.gathering():
        mark_kiln_csv(table, options)
    picks = pick_columns(table, options, questions)
    rows = _rows(table, picks, options, questions, notes)
    before = options.input_before_log
    if _is_off_unless_logged(table, picks):
        rows = off_where_unlogged(rows, notes)
        if before is None and _starts_cold_and_heating(rows):
            notes.append(
                "the heater is cold, so it is taken as off before the log (--input-before overrides)"
            )
            before = 0.0
    rows = filled(rows, before, notes)
    if options.input_step:
        rows = while_stepped(table, rows, options.input_step, notes)
    unit = _input_unit(table, picks.input) if picks.input else ""
    return Log(
        time=rows.time,
        input=rows.signals[1],
        output=rows.signals[0],
        disturbances=dict(zip(_keys(picks.disturbances), rows.signals[2:], strict=True)),
        input_unit=unit,
        name=name,
        input_before=before,
        input_range=input_range(table, picks.input, unit, rows, options, notes),
        notes=tuple(notes),
    )


def _rows(table: Table, picks: Picks, options: ReadOptions, questions: Questions, notes: list[str]) -> Rows:
    """In order, in seconds and °C. Each step that can run does, so that one refusal asks for everything."""
    time = drive = output = None
    extras = []
    before = options.input_before_log
    signal_notes: list[str] = []
    with questions.gathering():
        if picks.input:
            drive = _signal(table, picks.input, "input", signal_notes)
        elif options.input_step:
            signal_notes.append(
                "heater output: a step from {:g} to {:g} at the first row".format(*options.input_step)
            )
    with questions.gathering():
        if picks.output:
            output = without_fault_codes(_signal(table, picks.output, "output", signal_notes), signal_notes)
    for column in picks.disturbances:
        with questions.gathering():
            extras.append(_disturbance(table, column, signal_notes))
    with questions.gathering():
        time = _time(table, picks, output, options, notes)
    notes += signal_notes

    def in_celsius(column: Column, values: Floats, notes: list[str]) -> Floats:
        order = np.arange(len(values)) if time is None else np.argsort(time, kind="stable")
        unheated = unheated_levels(values[order], None if drive is None else drive[order], before)
        return output_in_celsius(table, column, values, unheated, options, notes)

    # What is unclear about a candidate for the temperature would otherwise take a second refusal.
    for rival in picks.rivals[:_MOST_RIVALS]:
        try:
            in_celsius(rival, without_fault_codes(_signal(table, rival, "output", []), []), [])
        except InputError as error:
            questions.add(f"if it is the temperature, {error}")
    if picks.output and output is not None:
        with questions.gathering():
            output = in_celsius(picks.output, output, notes)
        if options.input_step:
            drive = np.where(np.isfinite(output), options.input_step[1], np.nan)
    if time is not None:
        with questions.gathering():
            signals = np.array([each for each in (output, drive, *extras) if each is not None] or [time])
            rows = in_order(Rows(time, signals, table.lines), table.merged, notes)
    # The fit would ask for this only after the rest is settled.
    is_held = drive is not None and 0 != np.nanmin(drive) == np.nanmax(drive) and not picks.disturbances
    if questions and is_held and before is None and not _is_off_unless_logged(table, picks):
        questions.add(
            "the heater output never changes: give --input-before VALUE if it stepped at the first row"
        )
    questions.ask()
    return rows


def _is_off_unless_logged(table: Table, picks: Picks) -> bool:
    return any(heater.off_unless_logged and heater.input == picks.input for heater in table.heaters)


def _starts_cold_and_heating(rows: Rows) -> bool:
    output, drive = rows.signals[:2]
    return bool(drive[0] > 0 and output[np.argmax(np.isfinite(output))] < _COLD)


def _time(
    table: Table, picks: Picks, output: Floats | None, options: ReadOptions, notes: list[str]
) -> Floats | None:
    if picks.time is not None:
        seconds = seconds_of(table, picks.time, output, options, notes)
        _report_unreadable(table, picks.time, seconds, "time", notes)
        return seconds
    if options.period is None or picks.output is None:
        return None
    if table.merged:
        raise InputError("--period does not apply: each signal in this file has its own times")
    notes.append(f"time: a row every {options.period:g} s")
    columns = filter(None, (picks.input, picks.output))
    present = np.isfinite([table.numbers(column).values for column in columns]).any(axis=0)
    # A row of blanks is no sample, but one that says NaN is.
    cells = table.cells(picks.output)
    return np.cumsum(present | (cells != "" if cells.dtype.kind != "f" else True)) * options.period


def _unit(table: Table, column: Column) -> str:
    bracketed = re.search(r"[(\[]([^()\[\]]{1,12})[)\]]$", column.name)
    return table.numbers(column).unit or column.unit or (bracketed[1] if bracketed else "")


def _input_unit(table: Table, column: Column) -> str:
    if unit := STATED_RANGE.sub("", _unit(table, column)).strip():
        return unit
    stated = table.remarks.units_of(re.escape(column.name.casefold()) or "heater", ("%", "W", "kW", "V"))
    return stated.pop() if len(stated) == 1 else ""


def _signal(table: Table, column: Column, role: str, notes: list[str]) -> Floats:
    values, _, remark, _ = table.numbers(column)
    notes.append(f"{ROLES.get(role, role)}: {column}" + (f", {remark}" if remark else ""))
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
