"""A table from records that each name their own values."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from heatloop.logs import names
from heatloop.logs.layout import NoTable
from heatloop.logs.limits import MAX_COLUMNS, MAX_ROWS, check_limit
from heatloop.logs.remarks import Remarks
from heatloop.logs.table import TEXT, Cells, Integers, Table, describe, marks_in

Record = dict[str, str]
Records = Callable[[], Iterator[tuple[int, Record]]]  # each with its line

_EXAMPLES = 200
_CHUNK = 10_000


def table_of_records(records: Records, remarks: Remarks) -> Table:
    """The columns are the names, in the order in which they first appear."""
    examples: dict[str, list[str]] = {}
    count = 0
    for count, (_, record) in enumerate(records(), 1):
        for name, value in record.items():
            cells = examples.setdefault(name, [])
            if value and len(cells) < _EXAMPLES:
                cells.append(value)
        check_limit(len(examples), MAX_COLUMNS, "columns")
        check_limit(count, MAX_ROWS, "rows")
    if count < 2:
        raise NoTable("found fewer than 2 rows of data")
    keys = list(examples)

    def fetch(places: Sequence[int]) -> tuple[Integers, list[Cells]]:
        lines: list[Integers] = []
        parts: list[list[Cells]] = [[] for _ in places]
        wanted = [keys[place] for place in places]
        rows = ((line, [record.get(key, "") for key in wanted]) for line, record in records())
        while chunk := list(islice(rows, _CHUNK)):
            lines.append(np.array([line for line, _ in chunk], np.int64))
            for part, cells in zip(parts, zip(*(row for _, row in chunk), strict=True), strict=True):
                part.append(np.array(cells, TEXT))
        return np.concatenate(lines), [np.concatenate(parts.pop(0)) for _ in places]

    columns = [describe(number, names.tidy(key), examples[key]) for number, key in enumerate(keys, 1)]
    table = Table(columns, fetch, marks_in(examples.values()))
    table.remarks = remarks
    return table
