"""Cells as numbers: decimal commas, thousands marks, units beside the value, and switch states."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import NamedTuple

import numpy as np

from heatloop.logs.log import Floats
from heatloop.logs.names import SECONDS, known_unit, word_set
from heatloop.logs.options import DecimalMark
from heatloop_edge.errors import InputError

_SWITCH = dict.fromkeys(word_set("true on yes high heating wahr ein an ja vrai oui verdadero vero"), 1.0)
_SWITCH |= dict.fromkeys(word_set("false off no low idle falsch aus nein faux non falso"), 0.0)
_MISSING = word_set("nan na n/a #n/a null none nil undefined unknown unavailable - -- --- ?") | {""}
_NUMBER = re.compile(
    r"([-+]?) ?(\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d*)?|\d[\d.,]*|[.,]\d+)"
    r"([ed][-+]?\d+)? ?([^\d\s:.,+-][^\d:]{0,11})?"
)
# 1,234 or 1.234: a decimal or a thousands mark.
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    "point": re.compile(r"(?:\d*|\d{1,3}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    "comma": re.compile(r"(?:\d*|\d{1,3}(?:\.\d{3})+)(?:,\d*)?"),
}
_SCALED = {"MW": ("W", 1e6), "kW": ("W", 1e3), "mW": ("W", 1e-3), "mV": ("V", 1e-3), "mA": ("A", 1e-3)}
_SCALED |= {unit: ("s", size) for unit, size in SECONDS.items()}
_DURATION_UNITS = {"d": 86400.0, "h": 3600.0, "min": 60.0, "ms": 1e-3, "m": 60.0, "s": 1.0}
_DURATION_PART = re.compile(rf"(\d{{1,9}}(?:[.,]\d{{1,9}})?) ?({'|'.join(_DURATION_UNITS)})")
_DURATION = re.compile(
    rf"(?:pt|p(?=\d+dt))?(?:{_DURATION_PART.pattern}[ t]?){{1,5}}"
)  # 1m30s, 1 h 5 min, PT1M30S


class Numbers(NamedTuple):
    values: Floats  # NaN where a cell is blank or unreadable
    unit: str = ""  # as written beside the values
    remark: str = ""
    switched: bool = False  # whether it was written as on and off


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).replace("−", "-")
    return cell.strip(" \t'\"=").lower()


def is_missing(cell: str) -> bool:
    return _plain(cell) in _MISSING


def is_number(cell: str) -> bool:
    text = _plain(cell)
    found = _NUMBER.fullmatch(text)
    if not found:
        return text in _SWITCH or bool(_DURATION.fullmatch(text))
    return (not found[4] or _is_unit(found[4])) and bool(_marks_that_fit(_digits(found)))


def _is_unit(text: str) -> bool:
    return bool(known_unit(text)) or bool(
        re.fullmatch(r"°|m?bar|k?pa|psi|rpm|hz|m[vw]|\w{1,3}/\w{1,3}", text)
    )


def _digits(found: re.Match[str]) -> str:
    return re.sub("[ '’]", "", found[2])


def _marks_that_fit(digits: str) -> list[str]:
    if _EITHER.fullmatch(digits) or digits.isdigit():
        return ["point", "comma"]
    own = "comma" if digits.rfind(",") > digits.rfind(".") else "point"
    other = "point" if own == "comma" else "comma"
    return [mark for mark in (own, other) if _GROUPED[mark].fullmatch(digits)][:1]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cells such as 12,5 or 1,234.5 prove."""
    matches = (_NUMBER.fullmatch(_plain(cell)) for cell in cells if "," in cell or "." in cell)
    fits = (_marks_that_fit(_digits(found)) for found in matches if found)
    return {fit[0] for fit in fits if len(fit) == 1}


def to_numbers(cells: list[str], given: DecimalMark | None, elsewhere: set[str]) -> Numbers:
    """`elsewhere` holds the decimal marks of the other columns, which settle 1,234 if this one does not."""
    own: set[str] = {given} if given else decimal_marks(cells[:: len(cells) // 2000 + 1])
    marks = own or elsewhere
    try:
        if "comma" not in marks:
            return Numbers(_floats(cells))
        if marks == {"comma"} and not any("." in cell for cell in cells):
            return Numbers(_floats(cell.replace(",", ".") for cell in cells))
    except ValueError:
        pass
    reader = _CellReader(marks, settled=bool(own))
    distinct = {cell: reader.read(cell) for cell in dict.fromkeys(cells)}
    units = {unit for _, unit in distinct.values() if unit}
    remark = "on and off read as 1 and 0" if reader.switched else ""
    if _counts_thousands(distinct.values()):
        distinct = {cell: (value * (1e3 if unit else 1), "") for cell, (value, unit) in distinct.items()}
        units, remark = set(), "K read as thousands"
    if len(units) > 1:
        distinct, units = _in_one_unit(distinct, units)
    values = np.fromiter((distinct[cell][0] for cell in cells), np.float64, len(cells))
    values[~np.isfinite(values)] = np.nan
    return Numbers(values, "".join(units), remark, reader.switched)


def _floats(cells: Iterable[str]) -> Floats:
    values = np.fromiter((float(cell or "nan") for cell in cells), np.float64)
    values[~np.isfinite(values)] = np.nan
    return values


def _counts_thousands(readings: Collection[tuple[float, str]]) -> bool:
    """Grafana's default format writes 950 in one row and 1.2 K in the next."""
    marked = [(value, unit) for value, unit in readings if unit]
    bare = any(math.isfinite(value) for value, unit in readings if not unit)
    return bare and bool(marked) and all(unit == "K" and 1 <= abs(value) < 200 for value, unit in marked)


def _in_one_unit(
    distinct: dict[str, tuple[float, str]], units: set[str]
) -> tuple[dict[str, tuple[float, str]], set[str]]:
    """Dashboards write 950 W in one row and 1.2 kW in the next."""
    scales = {unit: _SCALED.get(unit, (unit, 1.0)) for unit in (*units, "")}
    bases = {scales[unit][0] for unit in units}
    if len(bases) > 1:
        raise InputError(f"mixes the units {' and '.join(sorted(units))}; --lines FIRST:LAST takes one part")
    return {cell: (value * scales[unit][1], "") for cell, (value, unit) in distinct.items()}, bases


class _CellReader:
    def __init__(self, marks: set[str], settled: bool) -> None:
        self._marks = marks
        self._settled = settled
        self._units: dict[str | None, str | None] = {None: ""}
        self.switched = False

    def read(self, cell: str) -> tuple[float, str]:
        text = _plain(cell)
        if text in _SWITCH:
            self.switched = True
            return _SWITCH[text], ""
        found = _NUMBER.fullmatch(text)
        if (not found or (found[4] == "m" and " " not in text)) and _DURATION.fullmatch(text):
            parts = _DURATION_PART.findall(text)
            return sum(float(size.replace(",", ".")) * _DURATION_UNITS[unit] for size, unit in parts), "s"
        if not found:
            return math.nan, ""
        if found[4] not in self._units:
            self._units[found[4]] = known_unit(found[4]) if _is_unit(found[4]) else None
        unit, digits = self._units[found[4]], self._with_point(_digits(found), cell)
        if unit is None or not digits:
            return math.nan, ""
        if found[4] in ("mw", "mv"):
            unit = cell.rstrip()[-2:]  # only the case tells mW from MW
        return float(found[1] + digits + (found[3] or "").replace("d", "e")), unit

    def _with_point(self, digits: str, cell: str) -> str:
        if digits.isdigit():
            return digits
        fits = _marks_that_fit(digits)
        if len(fits) == 2:
            fits = [self._settle(digits, cell)]
        if not fits:
            return ""
        return digits.replace(",", "") if fits[0] == "point" else digits.replace(".", "").replace(",", ".")

    def _settle(self, digits: str, cell: str) -> str:
        own = "comma" if "," in digits else "point"
        if self._marks == {own} or (own == "point" and not self._settled and self._marks != {"comma"}):
            return own
        if len(self._marks) == 1 and (self._settled or own == "comma"):
            return next(iter(self._marks))
        raise InputError(
            f"has {cell.strip()!r}, where the {own} may mark decimals or thousands; "
            "give --decimal point or --decimal comma"
        )
