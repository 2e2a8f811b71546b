"""What kiln-controller writes: its daemon's log, and the CSV files of its logger and its tuner."""

import re
from collections.abc import Iterator
from functools import partial

from heatloop.logs.labelled import STAMP, leading_time, pairs
from heatloop.logs.lines import whole_lines
from heatloop.logs.options import ReadOptions
from heatloop.logs.records import Record, table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import HeaterColumns, Table
from heatloop_edge.errors import InputError

_CYCLE = r"\btemp=-?\d[^\r\n]{0,200}?\bheat_on=(\d{1,6}\.\d{1,6}), heat_off=(\d{1,6}\.\d{1,6})"
_HEATER = "heater (%)"
_LOGGED = {"stamp", "runtime", "temperature", "heat", "totaltime"}  # unless kiln-logger has --noprofilestats


def is_kiln_controller(data: bytes) -> bool:
    return b"heat_off=" in data and re.search(_CYCLE.encode(), data) is not None


def read_kiln_controller(data: bytes, notes: list[str]) -> Table:
    table = table_of_records(partial(_cycles, data, notes), Remarks())
    table.state_unit("%", "pid")
    columns = {column.name: column for column in table.columns}
    table.heaters = [HeaterColumns(columns[_HEATER], columns["temp"], 100.0, off_unless_logged=True)]
    table.may_be_fahrenheit = True
    notes.append(
        f"kiln-controller's log: {_HEATER!r} is the share of each cycle that the relay is on, "
        "whereas 'pid' reads 0 outside the control window"
    )
    return table


def _cycles(data: bytes, notes: list[str]) -> Iterator[tuple[int, Record]]:
    for number, line in whole_lines(data, notes):
        if (found := re.search(_CYCLE, line)) and (cycle := float(found[1]) + float(found[2])):
            record = {STAMP: leading_time(line[: found.start()])} | pairs(line[found.start() :])
            yield number, record | {_HEATER: f"{100 * float(found[1]) / cycle:.6g}"}


def is_kiln_tuning(table: Table) -> bool:
    """The tuner writes only the epoch and the temperature."""
    is_named = [column.name for column in table.columns] == ["time", "temperature"]
    return is_named and all(re.fullmatch(r"\d{10}([.,]\d+)?", each) for each in table.columns[0].examples)


def mark_kiln_csv(table: Table, options: ReadOptions) -> None:
    """Add what kiln-controller's CSV files leave unsaid. Any other table stays as it is."""
    columns = {column.name: column for column in table.columns}
    is_logged, has_pid = columns.keys() >= _LOGGED, columns.keys() >= {"pid_ispoint", "pid_out"}
    table.may_be_fahrenheit |= is_logged or has_pid or is_kiln_tuning(table)
    if has_pid:
        sensor = columns.get("temperature", columns["pid_ispoint"])
        table.heaters = [HeaterColumns(columns["pid_out"], sensor, 1.0, off_unless_logged=True)]
    elif is_logged and options.input is None and not options.input_step:
        raise InputError(
            "kiln-logger's 'heat' is 1 in each cycle with any heat, however little: log with its pidstats "
            "option, or give --input heat if the kiln was only ever fully on or off"
        )
