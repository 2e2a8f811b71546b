"""Where the table stands among the rows of a text or a worksheet: preamble, header, units and data."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, takewhile, zip_longest

import numpy as np

from heatloop.logs import names
from heatloop.logs.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from heatloop.logs.numbers import is_missing
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import TEXT, Cells, Integers, Table, describe, is_value, marks_in
from heatloop.logs.wording import counted
from heatloop_edge.errors import InputError

Row = list[str]
Rows = Callable[[], Iterator[Row]]  # one row for every line, blank ones too

_HEAD_ROWS = 1500
_LONGEST_PREAMBLE = 20_000  # rows
_HEAD_CELLS = 100_000
_CHUNK_CELLS = 50_000


class NoTable(InputError):
    """The rows hold no data."""


def table_of_rows(rows: Rows, notes: list[str], *, padded: bool = False) -> Table:
    """`padded`: the cells were split at spaces, so a blank one moves all that follow it."""
    head = _head(rows)
    body = [row for _, row in head if sum(map(is_value, row[:12])) >= 2 or sum(map(is_value, row[-12:])) >= 2]
    if len(body) < 2:
        raise NoTable("found no table with at least two rows and two columns of numbers or times")
    late = body[len(body) // 2 :][-40:]
    width = Counter(map(len, late)).most_common(1)[0][0]
    filled = [
        place
        for place, cells in enumerate(zip_longest(*late, fillvalue=""))
        if place < width and describe(0, "", cells).kind in ("number", "stamp")
    ]
    if not filled:
        raise NoTable("found no column of numbers or times")
    start = _first_data_row([row for _, row in head], filled)
    data = [row for _, row in head[start:] if not _is_message(row, filled[0])]
    # R writes no name above its row numbers, which the time then follows.
    numbered = (
        [row[0] for row in data[:3]] == ["1", "2", "3"]
        and len({_cell(row, 1) for row in data[:3]}) == 3
        and filled[-1] == width - 1
    )
    above = [_spread(row, width, padded, numbered) for _, row in head[max(0, start - 60) : start]]
    header, units = _header(above, filled)
    if start and not header:
        last = names.tidy(" ".join(head[start - 1][1]))
        notes.append(f"found no name for each column above the data; the last line there is {last[:80]!r}")
    header = _checked_header(header, data, filled, notes)
    if header and (lost := _lost_rows(head[:start], filled)):
        notes.append(
            f"skipped {counted(len(lost), 'row')} above the data with no number or time in column "
            f"{filled[0] + 1}, first on line {lost[0]}"
        )
    width = max(width, len(header)) if header else max(width, 0 if padded else max(map(len, late)))
    while width > max(len(header), filled[-1] + 1) and not any(any(row[width - 1 :]) for row in data):
        width -= 1
    columns = [
        describe(place + 1, _cell(header, place), (_cell(row, place) for row in data), _unit(units, place))
        for place in range(width)
    ]
    reader = _Reader(rows, head[start][0], header, width, filled, padded, notes)
    table = Table(columns, reader.fetch, marks_in(data[:: len(data) // 200 + 1]))
    table.remarks = reader.remarks
    for (_, row), spread in zip(head[:start], [[]] * (start - len(above)) + above, strict=True):
        if not header or (spread is not header and spread is not units):
            table.remarks.add(" ".join(row))
    return table


def _head(rows: Rows) -> list[tuple[int, Row]]:
    """The first rows that are not blank, each with the count of lines above it.

    The rows are counted from the first that has two values, so that a long preamble does not fill the head.
    """
    head: list[tuple[int, Row]] = []
    cells = preamble = 0
    for line, row in enumerate(rows()):
        if "".join(row).strip():
            check_limit(len(row), MAX_COLUMNS, "columns")
            if preamble == len(head) < _LONGEST_PREAMBLE and sum(map(is_value, row[:12])) < 2:
                preamble += 1
            head.append((line, row))
            cells += len(row)
            if len(head) - preamble >= _HEAD_ROWS or cells > _HEAD_CELLS:
                break
    return head


def _lost_rows(above: list[tuple[int, Row]], filled: list[int]) -> list[int]:
    """The lines just above the data that would be data but for their first value."""

    def is_lost(entry: tuple[int, Row]) -> bool:
        row = entry[1]
        return len(filled) > 1 and row[0][:1] != "#" and all(is_value(_cell(row, at)) for at in filled[1:30])

    return sorted(line + 1 for line, _ in takewhile(is_lost, reversed(above)))


def _cell(row: Row, place: int) -> str:
    return row[place] if place < len(row) else ""


def _is_message(row: Row, first_place: int) -> bool:
    """Whether a row has words where the data's first value belongs, and little else."""
    first = _cell(row, first_place) or next(filter(None, row), "")
    return not is_value(first) and not is_missing(first) and sum(map(is_value, row[:12])) < 2


def _unit(units: Row, place: int) -> str:
    text = _cell(units, place)
    return names.known_unit(text) or text.strip("()[] -")[:16]


def _first_data_row(rows: list[Row], filled: list[int]) -> int:
    def counts(row: Row) -> tuple[int, int]:
        cells = [cell for place in filled[:30] if not is_missing(cell := _cell(row, place))]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    def is_data(row: Row) -> bool:
        values, others = counts(row)
        first = _cell(row, filled[0])
        led = is_missing(first) or is_value(first)
        # A signal that is logged on change may be the only one in its row, and be blank in all the late rows.
        sparse = is_value(first) and len(row) > filled[-1] and sum(map(is_value, row[:200])) >= 2
        return (
            (values >= min(2, len(filled)) or sparse)
            and values > others
            and led
            and not row[0].startswith("#")
        )

    def is_names(row: Row) -> bool:
        return counts(row)[1] >= max(2, 0.7 * min(len(filled), 30))

    for place, row in enumerate(rows):
        if not is_data(row):
            continue
        # A few rows of numbers above the names are the logger's settings.
        later = [each for each in rows[place + 1 : place + 6] if is_names(each)]
        if all(each in rows[:place] for each in later):
            numbering = [cell.strip().removesuffix(".0") for cell in row if cell.strip()]
            unnamed = place == 0 and len(numbering) > 2 and numbering == [*map(str, range(len(numbering)))]
            return place + unnamed  # pandas numbers the columns that have no names.
    raise NoTable("found no rows of data")


def _spread(row: Row, width: int, padded: bool, numbered: bool) -> Row:
    """A row above the data as names, which may be commented out or be separated in another way."""
    if padded or sum(map(bool, row)) == 1:
        line = re.sub(r"\s{3,}", lambda gap: "\t" if "\t" in gap[0] else "  ", " ".join(row)).strip(
            '#%/! "\n'
        )
        line = re.sub(r"^(?:columns?|fields?):\s*", "", line, flags=re.IGNORECASE)
        for separator in (
            r"\s*\t\s*",
            r"\s*[,;|]\s*",
            r"\s{2,}",
            r"(?<=[)\]])\s+",
            r"\s+(?![(\[\s])",
            r"\s+",
        ):
            for text in (line, re.sub(r"(?i)\b(date|datum)\s+(time|zeit|uhrzeit)\b", r"\1_\2", line)):
                if len(parts := re.split(separator, text)) == width:
                    return [names.tidy(part) for part in parts]
        return ["", *_spread(row, width - 1, padded, False)] if numbered and padded else [names.tidy(line)]
    cells = [names.tidy(cell) for cell in (re.sub(r"^\s*(#+|//|% )\s*", "", row[0]), *row[1:])]
    return ["", *cells] if numbered and len(cells) == width - 1 else cells


def _header(above: list[Row], filled: list[int]) -> tuple[Row, Row]:
    """The row of names and the row of units; either may be empty."""

    def unit_share(row: Row) -> float:
        cells = [cell for place in filled if (cell := _cell(row, place))]
        units = sum(bool(names.known_unit(cell)) or cell[0] in "[(" for cell in cells)
        return units / max(len(cells), 1)

    def merit(place: int) -> tuple[bool, float, int, int, int]:
        row = above[place]
        cells = [cell for column in filled if (cell := _cell(row, column))]
        texts = {cell for cell in cells if not is_value(cell) and not re.fullmatch("[-=_ ]+", cell)}
        familiar = sum(map(names.is_familiar, texts))
        named = 2 * len(texts) >= len(set(cells)) or familiar > 0
        named = named and len(cells) >= max(2, len(filled) - 1) and bool(_cell(row, filled[-1]))
        covered = min(len(cells) / len(filled), 0.7)
        return named or familiar >= 2, covered if unit_share(row) < 0.6 else 0, familiar, len(texts), place

    best = max(range(len(above)), key=merit, default=None)
    if best is None or not merit(best)[0]:
        return [], []
    units = max(above[best + 1 :], key=unit_share, default=[])
    if unit_share(above[best]) == 1 and not units:
        return above[best], above[best]
    return above[best], units if unit_share(units) > 0 else []


def _checked_header(header: Row, data: list[Row], filled: list[int], notes: list[str]) -> Row:
    """Rows that are wider than their header would put values under the wrong names."""
    if not header or filled[-1] < len(header):
        return header
    if not any("." in cell for row in data[:200] for cell in row[1:]):
        raise InputError(
            f"the header has {len(header)} names but the rows have {filled[-1] + 1} cells, as when commas "
            "mark both decimals and columns; name every column, or save the file with semicolons"
        )
    notes.append(f"the header names only the first {len(header)} of {filled[-1] + 1} columns")
    return header


class _Reader:
    """One pass over the data rows, which keeps only the columns asked for."""

    def __init__(
        self,
        rows: Rows,
        start: int,
        header: Row,
        width: int,
        filled: list[int],
        padded: bool,
        notes: list[str],
    ) -> None:
        self._rows, self._start, self._header, self._width = rows, start, header, width
        self._filled, self._padded, self._notes = filled, padded, notes
        self._names = set(header) - {""}
        self.remarks = Remarks()

    def fetch(self, places: Sequence[int]) -> tuple[Integers, list[Cells]]:
        lines: list[Integers] = []
        parts: list[list[Cells]] = [[] for _ in places]
        rows, count = self._aligned(), 0
        while chunk := list(islice(rows, _CHUNK_CELLS // self._width + 1)):
            count += len(chunk)
            check_limit(count, MAX_ROWS, "rows")
            lines.append(np.array([line for line, _ in chunk], np.int64))
            for part, place in zip(parts, places, strict=True):
                part.append(np.array([row[place] for _, row in chunk], TEXT))
        if count < 2:
            raise NoTable("found fewer than 2 rows of data")
        return np.concatenate(lines), [np.concatenate(parts.pop(0)) for _ in places]

    def _aligned(self) -> Iterator[tuple[int, Row]]:
        width, probe, known = self._width, self._filled[0], self._names
        order: list[int] | None = None
        misfits: list[int] = []
        messages: list[int] = []
        line = self._start
        for line, row in enumerate(islice(self._rows(), self._start, None), self._start + 1):
            if not row:
                continue
            if row[0][:1] == "#":
                self.remarks.add(" ".join(row))
                continue
            if len(row) > probe and row[probe] in known and 2 * len(known.intersection(row)) > len(known):
                # The header again, as above each table of an InfluxDB export, maybe in another order.
                order = [row.index(name) if name in row else -1 for name in self._header]
                continue
            if order is not None:
                row = [_cell(row, place) if place >= 0 else "" for place in order]
            is_usual = len(row) == width and row[self._filled[-1]][:1].isdigit()
            if not is_usual and _is_message(row, probe):
                self.remarks.add(" ".join(row))
                messages.append(line)
                continue
            if len(row) != width:
                if self._is_misfit(row):
                    misfits.append(line)
                    continue
                row = row + [""] * (width - len(row))
            yield line, row
        if 4 * len(misfits) > line - self._start:
            raise InputError(
                f"{len(misfits)} rows, first on line {misfits[0]}, do not have {width} cells like the rest, "
                "so their columns cannot be told; save the file with tabs or semicolons between the cells"
            )
        for skipped, noun, kind in (
            (misfits, "row", "of the wrong width"),
            (messages, "line", "of other text"),
        ):
            note = skipped and f"skipped {counted(len(skipped), noun)} {kind}, first on line {skipped[0]}"
            if note and note not in self._notes:
                self._notes.append(note)

    def _is_misfit(self, row: Row) -> bool:
        if len(row) > self._width:
            return is_value(row[self._width])
        return self._padded and len(row) <= self._filled[-1]
