"""CSV in which no cell can be a spreadsheet's formula: of samples, and of people's text."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop_edge.temperatures import TemperatureUnit

_HEADER = ("time", "input", "output", "setpoint", "mode", "utc")
_IN_FAHRENHEIT = ("time", "input", "output_degF", "setpoint_degF", "mode", "utc")
# No sensor resolves a thousandth of a degree. A value below 1, such as a flow, keeps significant digits.
_DECIMALS, _DIGITS = 3, 4
# Some spreadsheets split a line at semicolons or tabs, so a cell may also begin after one of those.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[ "]*[-=+@＝＋－＠])""")


def safe_cell(text: str) -> str:
    """Put an apostrophe before whatever a spreadsheet would take for a formula."""
    return _FORMULA.sub(r"\1'", text)


def text_row(values: Iterable[object]) -> str:
    """Write one row. Text is made safe, None is empty, and a list or a mapping becomes JSON."""
    line = io.StringIO()
    csv.writer(line).writerow(map(_text_cell, values))
    return line.getvalue()


def _text_cell(value: object) -> object:
    if isinstance(value, dict | list | tuple):
        value = json.dumps(value, ensure_ascii=False)
    return safe_cell(value) if isinstance(value, str) else value


def csv_header(extras: Sequence[str], unit: TemperatureUnit = "C") -> str:
    names = (f"extra.{name}" if name.lower() in _HEADER else name for name in extras)
    return ",".join([*(_IN_FAHRENHEIT if unit == "F" else _HEADER), *names]) + "\n"


def csv_rows(
    seconds: Floats,
    signals: Sequence[Floats],
    modes: NDArray[np.str_],
    timestamps: NDArray[np.int64],
    extras: Sequence[Floats],
) -> str:
    """Write CSV rows. `seconds` is plant time, and `timestamps` are in ns since 1970."""
    utc = np.datetime_as_string(timestamps.astype("datetime64[ns]"), unit="ms", timezone="UTC")
    numbers = [_cells(values) for values in (seconds, *signals)]
    columns = [*numbers, modes.tolist(), utc.tolist(), *map(_cells, extras)]
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(values: Floats) -> list[str]:
    return [repr(_rounded(value)) if value == value else "" for value in values.tolist()]


def _rounded(value: float) -> float:
    return round(value, _DECIMALS) if abs(value) >= 1 else float(f"{value:.{_DIGITS}g}")
