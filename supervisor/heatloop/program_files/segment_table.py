"""A firing schedule as kiln makers print it: a row for each segment, with its rate, target and hold."""

import csv
import io
import math
import re
from itertools import zip_longest
from typing import Any, NamedTuple

from heatloop.logs import names
from heatloop.logs.decoding import STRAY_BYTES, to_utf8
from heatloop.logs.numbers import decimal_marks, is_missing, is_number, to_numbers
from heatloop.logs.questions import Questions
from heatloop_edge.errors import InputError

# The roles are tried in this order, since `Ramp to` and `Hold temperature` are targets.
_ROLES = {
    "target": names.word_set("target temp temperature to setpoint sp"),
    "rate": names.word_set("rate ramp"),
    "hold": names.word_set("hold soak dwell"),
}
# Kiln controllers show full speed by these words.
_FULL_SPEED = names.word_set("full max afap asap skip 9999")
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d))?")
_EXAMPLE = "Rate (°C/h), Target (°C), Hold (min)"

Row = tuple[int, list[str]]  # A row comes with its line number.


class _Column(NamedTuple):
    place: int
    name: str

    @property
    def scales(self) -> set[str]:
        return {unit[1] for unit in map(names.known_unit, self._parts) if unit in ("°C", "°F")}

    @property
    def seconds(self) -> float | None:
        """The seconds in the unit of time that the name states, if it states one.

        For `h:min` it is the hour.
        """
        parts = re.findall(r"(?<![^\W\d_]:)(?<![^\W\d_])[^\W\d_]+", self.name)
        units = {names.known_unit(part) for part in parts}.intersection(names.SECONDS)
        return names.SECONDS[units.pop()] if len(units) == 1 else None

    @property
    def _parts(self) -> list[str]:
        # `of` is a word here, and not a mangled °F.
        return [part for part in re.findall(r"[^\W\d_]+", self.name) if part != "of"]


def from_segment_table(data: bytes, source: str, notes: list[str]) -> dict[str, Any]:
    try:
        columns, rows = _table(to_utf8(data, None, notes).decode("utf-8", STRAY_BYTES), notes)
        unit = _checked_scale(columns)
        if (hold := columns.get("hold")) and all(is_missing(row[hold.place]) for _, row in rows):
            notes.append(f"{hold.name!r} is blank in every row, so no segment soaks")
        marks = decimal_marks(cell for _, row in rows for cell in row)
        return {"unit": unit, "steps": [_step(columns, line, row, unit, marks) for line, row in rows]}
    except (InputError, csv.Error) as error:
        raise InputError(f"{source}: {error}") from None


def _table(text: str, notes: list[str]) -> tuple[dict[str, _Column], list[Row]]:
    """Find the columns and rows. The header is the first line that names a target, and a rate or a hold."""
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
        rows = ((reader.line_num, [names.tidy(cell) for cell in row]) for row in reader)
        for _, header in rows:
            roles = [_role(name) for name in header]
            if "target" in roles and len(set(filter(None, roles))) > 1:
                if twice := next((role for role in roles if role and roles.count(role) > 1), None):
                    raise InputError(f"several columns could be the {twice}; keep one")
                below = [(line, row) for line, row in rows if any(row)]
                units = below.pop(0)[1] if below and _is_units_row(below[0][1]) else []
                titles = [f"{name} {unit}".strip() for name, unit in zip_longest(header, units, fillvalue="")]
                columns = {role: _Column(place, titles[place]) for place, role in enumerate(roles) if role}
                if unused := [
                    name for name, role in zip(header[1:], roles[1:], strict=True) if name and not role
                ]:
                    notes.append(f"left out the columns {', '.join(map(repr, unused))}")
                return columns, _segments(below, header, columns["target"])
    raise InputError(f"found no table of segments, with a header such as {_EXAMPLE}")


def _role(name: str) -> str:
    words = set(names.words(name))
    if "rate" in words:
        return "rate"
    return next((role for role, known in _ROLES.items() if words & known), "")


def _is_units_row(row: list[str]) -> bool:
    """A row without a digit cannot be a segment. A lone cell of words is a remark, unless it is a unit."""
    cells = [cell for cell in row if cell]
    return not any(map(str.isdigit, "".join(cells))) and (len(cells) > 1 or bool(names.known_unit(cells[0])))


def _segments(rows: list[Row], header: list[str], target: _Column) -> list[Row]:
    """Only a lone cell of words is a remark, since a segment must never be dropped in silence."""
    segments = []
    for line, row in rows:
        filled = [cell for cell in row if cell]
        if row != header and (len(filled) > 1 or any(map(is_number, filled))):
            if row[0].startswith("# "):
                raise InputError(f"line {line} may be a comment or a segment; delete the line, or its #")
            if any(row[len(header) :]):
                raise InputError(f"line {line} has more cells than the header, as when commas mark decimals")
            segments.append((line, row + [""] * (len(header) - len(row))))
    if not segments:
        raise InputError(f"there is no segment below {target.name!r}")
    return segments


def _checked_scale(columns: dict[str, _Column]) -> str:
    """Return the temperature scale.

    No unit is guessed: °F read as °C melts the load, and so may a wrong time.
    """
    questions = Questions()
    scales = {scale for column in columns.values() for scale in column.scales}
    if len(scales) != 1:
        questions.add(f"the header must state either °C or °F, as in {_EXAMPLE}")
    for role, example in (("rate", "(°C/h)"), ("hold", "(min) or (h:mm)")):
        if role in columns and columns[role].seconds is None and "hh:mm" not in columns[role].name.lower():
            questions.add(f"{columns[role].name!r} needs one unit of time, such as {example}")
    questions.ask()
    return scales.pop()


def _step(
    columns: dict[str, _Column], line: int, row: list[str], unit: str, marks: set[str]
) -> dict[str, float]:
    def number(column: _Column, *units: str) -> float:
        cell = row[column.place]
        try:
            values, written, _, switched = to_numbers([cell], None, marks)
        except InputError:
            raise InputError(f"line {line}: write {cell!r} without a thousands mark") from None
        # A thousands point would otherwise turn 1.220 °C into 1.22.
        if re.fullmatch(r"[1-9]\.\d{3}", cell) and not marks:
            raise InputError(f"line {line}: write {cell!r} without a thousands mark")
        if math.isnan(values[0]) or switched or written not in ("", *units):
            raise InputError(f"line {line}: {cell!r} is not a number for {column.name!r}")
        return float(values[0])

    def seconds(column: _Column) -> float:
        size = column.seconds or names.SECONDS["h"]
        if clock := _CLOCK.fullmatch(row[column.place]):
            size = names.SECONDS["h"] if clock[3] else size
            return size * (int(clock[1]) + int(clock[2]) / 60 + int(clock[3] or 0) / 3600)
        if ":" in column.name and row[column.place] != "0":
            raise InputError(f"line {line}: {row[column.place]!r} is not written as {column.name!r} says")
        return size * number(column, *(name for name, each in names.SECONDS.items() if each == size))

    step = {"target": number(columns["target"], f"°{unit}")}
    rate, hold = columns.get("rate"), columns.get("hold")
    if rate and row[rate.place].casefold() not in _FULL_SPEED:
        if rate.scales or re.search(r"/|\bper\b|\brate\b", rate.name, re.IGNORECASE):
            # Some tables give a cooling rate a minus sign.
            step["rate_per_hour"] = abs(number(rate)) * names.SECONDS["h"] / (rate.seconds or math.inf)
        elif ramp := seconds(rate):
            step["ramp"] = ramp
    if hold and not is_missing(row[hold.place]):
        step["soak"] = seconds(hold)
    return step
