"""The columns of a file, whatever its format. Cells are fetched only for the columns that are asked for."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatloop.logs import names
from heatloop.logs.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from heatloop.logs.numbers import Numbers, decimal_marks, is_missing, is_number, to_numbers
from heatloop.logs.options import ColumnRef, DecimalMark
from heatloop.logs.remarks import Remarks
from heatloop.logs.stamp_shapes import shape_of
from heatloop_edge.errors import InputError

Kind = Literal["number", "stamp", "text", "empty"]
Cells = NDArray[Any]  # strings, or floats from a binary format
Integers = NDArray[np.int64]
Fetch = Callable[[Sequence[int]], tuple[Integers, list[Cells]]]  # gives each row's line, and the columns
TEXT = np.dtypes.StringDType()
FEW_COLUMNS = 12  # So few can be fetched from any file.
_UNIT_WORDS = names.word_set("unit units uom scale einheit")


@dataclass(frozen=True)
class Column:
    number: int  # counted from 1
    name: str  # empty without a header
    unit: str
    kind: Kind
    examples: tuple[str, ...]

    def __str__(self) -> str:
        return f"column {self.number} {self.name!r}" if self.name else f"column {self.number}"

    @cached_property
    def words(self) -> frozenset[str]:
        return frozenset(names.words(self.name))


class HeaterColumns(NamedTuple):
    """Two columns that a known format says belong together."""

    input: Column
    output: Column
    full_power: float  # the input at which it is fully on
    off_unless_logged: bool = False  # whether its program stops logging only while it is off


def is_value(cell: str) -> bool:
    return len(cell) < 80 and (is_number(cell) or shape_of(cell) is not None)


def describe(number: int, name: str, cells: Iterable[str], unit: str = "") -> Column:
    """A column, judged from some of its cells."""
    filled = [cell.strip() for cell in cells if cell and not is_missing(cell)]
    judged = filled[:: len(filled) // 40 + 1]
    numbers = sum(map(is_number, judged))
    stamps = sum(shape_of(cell) is not None and not is_number(cell) for cell in judged)
    kind: Kind = "text" if filled else "empty"
    if filled and 2 * (numbers + stamps) >= len(judged):
        kind = "stamp" if stamps > numbers else "number"
    return Column(number, name, unit or names.unit_of(name), kind, tuple(map(names.tidy, filled[:3])))


def listing(columns: Sequence[Column]) -> str:
    shown = [f"{column.number} {column.name!r}" if column.name else str(column.number) for column in columns]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "")


class Table:
    def __init__(self, columns: Sequence[Column], fetch: Fetch, marks: set[str] | None = None) -> None:
        check_limit(len(columns), MAX_COLUMNS, "columns")
        self.columns = list(columns)
        self.marks = marks or set()  # the decimal marks that the file is seen to use
        self.decimal: DecimalMark | None = None  # the one that the user gave
        self.merged = False  # whether the rows come from several series, in no common order
        self.remarks = Remarks()
        self.heaters: list[HeaterColumns] = []
        self.aliases: dict[str, Column] = {}  # other names by which a user may ask for a column
        self.may_be_fahrenheit = False  # whether the scale is a setting that the file does not show
        self.fahrenheit_is_set = (
            False  # whether the file shows that setting, which the readings may not follow
        )
        self.most_cells = MAX_CELLS
        self.lines: Integers = np.zeros(0, np.int64)
        self._fetch = fetch
        self._cells: dict[int, Cells] = {}
        self._numbers: dict[int, Numbers] = {}

    def load(self, columns: Iterable[Column]) -> None:
        """Fetch these in one pass over the file."""
        places = sorted({column.number - 1 for column in columns} - self._cells.keys())
        if len(places) > FEW_COLUMNS:
            self.load([self.columns[places[0]]])  # One column tells how many rows there are.
            cells = (len(self._cells) + len(places) - 1) * len(self.lines)
            check_limit(cells, self.most_cells, "cells to compare (name --time, --input and --output)")
        if places:
            self.lines, fetched = self._fetch(places)
            self._cells.update(zip(places, fetched, strict=True))

    def reshaped(self, columns: Sequence[Column], fetch: Fetch) -> "Table":
        """Other rows or columns of the same file."""
        table = Table(columns, fetch, self.marks)
        table.merged, table.remarks, table.most_cells = self.merged, self.remarks, self.most_cells
        return table

    def state_unit(self, unit: str, pattern: str) -> None:
        """For a format that always writes the columns with such names in this unit."""
        self.columns = [
            replace(each, unit=unit) if re.fullmatch(pattern, each.name) else each for each in self.columns
        ]

    def unit_columns(self, wanted: Collection[str], about: Collection[str] = ()) -> list[Column]:
        """The columns that are filled with `wanted` units, as in a thermometer's `21.5,F`.

        With `about`, the column's name must also have one of these words.
        """
        return [
            each
            for each in self.columns
            if each.kind == "text"
            and all(names.known_unit(example) in wanted for example in each.examples)
            and (not each.name or each.words & _UNIT_WORDS)
            and not (about and each.words.isdisjoint(about))
        ]

    def units_in_cells(self, wanted: Collection[str], about: Collection[str] = ()) -> set[str]:
        """The units with which those columns begin."""
        return {names.known_unit(cell) for each in self.unit_columns(wanted, about) for cell in each.examples}

    def cells(self, column: Column) -> Cells:
        self.load([column])
        return self._cells[column.number - 1]

    def numbers(self, column: Column) -> Numbers:
        if column.number not in self._numbers:
            cells = self.cells(column)
            try:
                self._numbers[column.number] = (
                    Numbers(np.where(np.isfinite(cells), cells, np.nan))
                    if cells.dtype.kind == "f"
                    else to_numbers(cells.tolist(), self.decimal, self.marks)
                )
            except InputError as error:
                raise InputError(f"{column} {error}") from None
        return self._numbers[column.number]

    def find(self, wanted: ColumnRef, flag: str) -> Column:
        """By name; else by number; else by name whatever its case, punctuation and unit."""
        text = names.tidy(str(wanted))
        found = [
            column for column in self.columns if column.name == text and isinstance(wanted, str) and text
        ]
        if not found and text.isdecimal() and 1 <= int(text) <= len(self.columns):
            return self.columns[int(text) - 1]
        for key in (str.casefold, names.words, lambda name: names.words(names.without_unit(name))):
            found = found or [
                column for column in self.columns if key(text) and key(column.name) == key(text)
            ]
        if not found and text in self.aliases:
            return self.aliases[text]
        if len(found) > 1:
            raise InputError(f"{flag} {text!r} fits the columns {listing(found)}; give its number")
        if not found:
            raise InputError(f"{flag}: there is no column {text!r}; the columns are {listing(self.columns)}")
        return found[0]


def marks_in(rows: Iterable[Sequence[str]]) -> set[str]:
    return decimal_marks(cell for row in rows for cell in row[:50] if shape_of(cell) is None)


def table_of_arrays(arrays: Sequence[tuple[str, Cells]], lines: Integers | None = None) -> Table:
    rows = len(arrays[0][1])
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(len(arrays), MAX_COLUMNS, "columns")
    check_limit(rows * len(arrays), MAX_CELLS, "cells")
    columns = [
        describe(number, names.tidy(name), map(str, cells[cells == cells][:200].tolist()))
        for number, (name, cells) in enumerate(arrays, 1)
    ]
    numbered = np.arange(1, rows + 1) if lines is None else lines
    return Table(columns, lambda places: (numbered, [arrays[place][1] for place in places]))
