"""Lines whose cells stand between spaces, where only a cell's place in the line shows a blank beside it."""

import re
from collections.abc import Sequence

from heatloop.logs.layout import Row
from heatloop.logs.table import is_value

Span = tuple[int, int]

_DATE = r"(?:\d{1,4}[-/.]\w{1,3}[-/.]\d{1,4},?|(?:\d\d? )?[A-Z][a-z]{2} +(?:\d\d?,? )?\d{2,4})"
_PADDED_CELL = re.compile(
    rf'"[^"]*"|(?:{_DATE} +)?\d+:\d\d\S*(?: [AaPp][Mm]\b)?|\S+(?: (?:°[CF]|%)(?!\S))?',
)


def column_spans(lines: Sequence[str]) -> list[Span]:
    """Where each column stands, if the lines of data are aligned and some have blank cells."""
    rows = [_spans(line) for line in lines if _is_data(padded_cells(line))]
    counts = set(map(len, rows))
    # Without padding, a row that lacks a cell lines up by chance.
    if len(counts) < 2 or not any("  " in line for line in lines[len(lines) // 2 :]):
        return []
    columns: list[Span] = []
    for start, end in sorted({span for row in rows for span in row}):
        if columns and start <= columns[-1][1]:
            columns[-1] = columns[-1][0], max(end, columns[-1][1])
        else:
            columns.append((start, end))
    return columns if len(columns) == max(counts) else []


def padded_cells(line: str, columns: Sequence[Span] = ()) -> Row:
    if ":" in line or '"' in line or "%" in line or "°" in line:
        cells = [cell.strip('"') for cell in _PADDED_CELL.findall(line)]
    else:
        cells = line.split()
    # Names may hold single spaces, so a line that cannot be data keeps its spacing.
    if cells and not cells[0][-1:].isdigit() and not any(map(is_value, cells[:3])):
        return [re.sub(r'"\s+"', "\t", line.strip())]
    return _with_blanks(line, cells, columns) if len(cells) < len(columns) and _is_data(cells) else cells


def _is_data(cells: Row) -> bool:
    return len(cells) > 1 and all(map(is_value, cells[:2]))


def _spans(line: str) -> list[Span]:
    return [found.span() for found in _PADDED_CELL.finditer(line.expandtabs())]


def _with_blanks(line: str, cells: Row, columns: Sequence[Span]) -> Row:
    """Unchanged, and so too short, unless each cell lies in a column of its own."""
    row = [""] * len(columns)
    for cell, (start, end) in zip(cells, _spans(line), strict=False):
        places = [place for place, (left, right) in enumerate(columns) if start < right and end > left]
        if len(places) != 1 or row[places[0]]:
            return cells
        row[places[0]] = cell
    return row
