"""InfluxDB starts a new header for each table whose columns differ from those before it."""

import re
from collections.abc import Iterator

from heatloop.logs.layout import Row
from heatloop.logs.limits import MAX_COLUMNS, check_limit, most_cells

_HEADER = re.compile(rb"^(?:name,(?:tags,)?time|,?result,table),[^\r\n\"]{1,10000}(?=\r?$)", re.MULTILINE)


def influx_names(data: bytes) -> Row:
    """The names of all the headers of an export that has unlike ones; else none."""
    if not _HEADER.search(data[:4096]):
        return []
    headers = dict.fromkeys(found[0].decode("utf-8", "replace") for found in _HEADER.finditer(data))
    names = list(dict.fromkeys(name for header in headers for name in header.split(",")))
    check_limit(len(names), MAX_COLUMNS, "columns")
    if len(headers) < 2:
        return []
    check_limit(len(names) * data.count(b"\n"), max(most_cells(len(data)), len(data)), "cells")
    return names


def with_one_header(rows: Iterator[Row], names: Row) -> Iterator[Row]:
    """Each row with its cells under `names`."""
    return _rearranged(rows, names) if names else rows


def _rearranged(rows: Iterator[Row], names: Row) -> Iterator[Row]:
    header: Row = []
    for row in rows:
        if row[:2] == names[:2] and set(row) <= set(names):
            header = row
            yield names
        elif len(row) == len(header) and row and not row[0].startswith("#"):
            cells = dict(zip(header, row, strict=True))
            yield [cells.get(name, "") for name in names]
        else:
            yield row
