"""The log of the kiln-controller daemon, from its own file, syslog or the journal."""

import re
from collections.abc import Iterator
from functools import partial

from heatloop.logs.labelled import STAMP, leading_time, pairs
from heatloop.logs.lines import whole_lines
from heatloop.logs.records import Record, table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import Heater, Table

_CYCLE = r"\btemp=-?\d[^\r\n]{0,200}?\bheat_on=(\d{1,6}\.\d{1,6}), heat_off=(\d{1,6}\.\d{1,6})"
_HEATER = "heater (%)"


def is_kiln_controller(data: bytes) -> bool:
    return b"heat_off=" in data and re.search(_CYCLE.encode(), data) is not None


def read_kiln_controller(data: bytes, notes: list[str]) -> Table:
    table = table_of_records(partial(_cycles, data, notes), Remarks())
    columns = {column.name: column for column in table.columns}
    table.heaters = [Heater(columns[_HEATER], columns["temp"], 100.0, starts_off=True)]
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
