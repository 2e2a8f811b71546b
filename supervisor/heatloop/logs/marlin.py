"""Marlin's temperature reports, as OctoPrint or a terminal saves them among the other serial traffic."""

import re
from collections.abc import Iterator
from functools import partial

from heatloop.logs.labelled import STAMP, leading_time
from heatloop.logs.lines import whole_lines
from heatloop.logs.records import Record, table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import HeaterColumns, Table

_NUMBER = r"-?\d{1,6}(?:\.\d{1,6})?"
_REPORT = re.compile(rb"\bT0?: ?-?\d[^\r\n]{0,300}?@0?: ?\d")
_FIRST = re.compile(r"(?<![\w@])[TB]\d?: ?-?\d")
_FIELD = re.compile(rf"(?<![\w@])([TBCPAR]\d?|[BC]?@\d?): ?({_NUMBER})(?: ?/ ?({_NUMBER}))?")
_FAHRENHEIT = re.compile(rb"M149 ?F")
_FULL_POWER = 127.0  # It reports its 8-bit duty shifted right by one.


def is_marlin(data: bytes) -> bool:
    return b"@" in data and _REPORT.search(data) is not None


def read_marlin(data: bytes, notes: list[str]) -> Table:
    table = table_of_records(partial(_reports, data, notes), Remarks())
    if _FAHRENHEIT.search(data):
        # The setting is for commands and the display, and the reports need not follow it.
        table.may_be_fahrenheit = table.fahrenheit_is_set = True
    else:
        table.state_unit("°C", r"[TBCPAR]\d?( target)?")
    columns = {column.name: column for column in table.columns}
    sensors = {"@": "T", "B@": "B", "C@": "C"} | {f"@{tool}": f"T{tool}" for tool in range(10)}
    if "@0" in columns and "T0" in columns:
        del sensors["@"]  # With several hotends, `T` and `@` repeat the active one.
    table.heaters = [
        HeaterColumns(columns[power], columns[sensor], _FULL_POWER)
        for power, sensor in sensors.items()
        if power in columns and sensor in columns
    ]
    notes.append("Marlin's temperature reports; the other lines are passed over")
    return table


def _reports(data: bytes, notes: list[str]) -> Iterator[tuple[int, Record]]:
    for number, line in whole_lines(data, notes):
        if (first := _FIRST.search(line)) and "@" in line:
            fields = _FIELD.findall(line, first.start())
            readings = {label: value for label, value, _ in fields}
            targets = {f"{label} target": target for label, _, target in fields if target}
            yield number, {STAMP: leading_time(line[: first.start()])} | readings | targets
