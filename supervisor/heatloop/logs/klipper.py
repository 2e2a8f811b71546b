"""Klipper's heattest.txt: the changes of the heater as `pwm:` lines, then times and temperatures."""

import re

import numpy as np

from heatloop.logs.limits import MAX_ROWS, check_limit
from heatloop.logs.table import Table, table_of_arrays
from heatloop_edge.errors import InputError

_PAIR = rb"[ \t]*(-?\d{1,12}(?:[.,]\d{1,20})?)[ \t]+(-?\d{1,12}(?:[.,]\d{1,20})?)[ \t]*$"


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
    return table
