"""Klipper's two logs.

klippy.log has a `Stats` line each second among its messages. heattest.txt has the changes of the heater as
`pwm:` lines, and then times and temperatures.
"""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from heatloop.logs.limits import MAX_ROWS, check_limit
from heatloop.logs.lines import whole_lines
from heatloop.logs.records import Record, table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import HeaterColumns, Table, table_of_arrays
from heatloop_edge.errors import InputError

_PAIR = rb"[ \t]*(-?\d{1,12}(?:[.,]\d{1,20})?)[ \t]+(-?\d{1,12}(?:[.,]\d{1,20})?)[ \t]*$"
_STATS = r"\bStats (\d{1,12}(?:\.\d{1,9})?): "
_SENSOR = re.compile(r"(?<!\S)(\S{1,64}): (?:target=(\S+) )?temp=(\S+)(?: pwm=(\S+))?")
_EVENT = re.compile(r"(?P<shutdown>Transition to shutdown state:)|Start printer at ")
_UNREAD = "0.0"  # what a sensor shows after a restart, until its first reading
_TIME = "time (s)"


def is_klippy(data: bytes) -> bool:
    return b" pwm=" in data and re.search(_STATS.encode() + rb"[^\r\n]{0,5000}? pwm=", data) is not None


def read_klippy(data: bytes, notes: list[str]) -> Table:
    table = table_of_records(partial(_stats, data, notes), Remarks())
    table.state_unit("°C", r".* (temp|target)")
    columns = {column.name: column for column in table.columns}
    for name, column in columns.items():
        if name.endswith(" pwm") and (sensor := columns.get(name.removesuffix("pwm") + "temp")):
            # It writes no statistics while the printer is idle.
            table.heaters.append(HeaterColumns(column, sensor, 1.0, off_unless_logged=True))
            number = f" {len(table.heaters)}" * (len(table.heaters) > 1)
            table.aliases |= {f"pwm{number}": column, f"temp{number}": sensor}
    table.aliases["stamp"] = columns[_TIME]
    notes.append("the Stats lines of klippy.log; the other lines are passed over")
    return table


def _stats(data: bytes, notes: list[str]) -> Iterator[tuple[int, Record]]:
    """A shutdown turns the heaters off, but the lines after it repeat their last values until a restart."""
    is_shut_down = False
    for number, line in whole_lines(data, notes):
        if found := re.search(_STATS, line):
            record = {_TIME: found[1]}
            for name, target, temp, pwm in _SENSOR.findall(line, found.end()):
                fields = {
                    "target": target,
                    "temp": "NaN" if is_shut_down or temp == _UNREAD else temp,
                    "pwm": "0" if is_shut_down and pwm else pwm,
                }
                record |= {f"{name} {field}": value for field, value in fields.items() if value}
            yield number, record
        elif event := _EVENT.search(line):
            is_shut_down = event["shutdown"] is not None


def is_heattest(data: bytes) -> bool:
    return bool(re.search(rb"(?mi)^ *pwm:" + _PAIR, data[:4096].replace(b"\r", b"\n")))


def read_heattest(data: bytes, notes: list[str]) -> Table:
    data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").replace(b",", b".")
    check_limit(data.count(b"\n"), MAX_ROWS, "lines")
    events, readings = (
        np.fromiter(
            (float(text) for found in re.finditer(start + _PAIR, data) for text in found.groups()), float
        ).reshape(-1, 2)
        for start in (rb"(?mi)^ *pwm:", rb"(?m)^")
    )
    if not len(readings):
        raise InputError("this Klipper heattest file has pwm lines but no temperatures")
    if readings[:, 0].min() < events[:, 0].min():
        events = np.vstack([[readings[:, 0].min(), 0.0], events])
    notes.append("Klipper heattest layout: the heater is off until the first pwm line")
    table = table_of_arrays(
        [
            ("time (s)", np.concatenate([events[:, 0], readings[:, 0]])),
            ("pwm", np.concatenate([events[:, 1], np.full(len(readings), np.nan)])),
            ("temperature (°C)", np.concatenate([np.full(len(events), np.nan), readings[:, 1]])),
        ]
    )
    table.merged = True
    table.heaters = [HeaterColumns(table.columns[1], table.columns[2], 1.0)]
    return table
