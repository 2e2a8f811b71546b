"""Excel workbooks."""

import csv
import io
from collections.abc import Iterator
from functools import partial
from itertools import islice

from heatloop.logs.confinement import read_confined
from heatloop.logs.layout import NoTable, Row, table_of_rows
from heatloop.logs.limits import MAX_CELLS, check_limit
from heatloop.logs.table import Table
from heatloop_edge.errors import InputError

_SHORT_SHEET = 30  # rows


def read_workbook(data: bytes, size: int, wanted: str | int | None, notes: list[str]) -> Table:
    titles, sheets = read_confined("workbook", size, data, wanted)
    if wanted is not None and not sheets:
        raise InputError(
            f"--sheet: there is no sheet {wanted!r}; the sheets are {', '.join(map(repr, titles))}"
        )
    check_limit(sum(height * width for height, width, _ in sheets.values()), MAX_CELLS, "cells in a workbook")
    tables = {}
    for title, (_, _, text) in sheets.items():
        try:
            tables[title] = table_of_rows(partial(_rows, text), notes)
        except NoTable:
            if len(sheets) == 1:
                raise
    if not tables:
        raise InputError("no sheet holds a table with at least two rows and two columns of numbers or times")
    # A sheet of settings or results is far shorter than a log.
    heights = {title: sheets[title][0] for title in tables}
    long = [
        name for name, height in heights.items() if height >= min(_SHORT_SHEET, max(heights.values()) / 3)
    ]
    if len(long) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, long))} all hold data; choose one with --sheet")
    if len(sheets) > 1:
        notes.append(f"sheet {long[0]!r} (--sheet overrides)")
    table = tables[long[0]]
    for title in sheets.keys() - {long[0]}:
        for row in islice(_rows(sheets[title][2]), _SHORT_SHEET):
            table.remarks.add(" ".join(row))
    return table


def _rows(text: bytes) -> Iterator[Row]:
    return csv.reader(io.TextIOWrapper(io.BytesIO(text), "utf-8", newline=""))
