"""Text with its cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

from heatloop.logs.influx import influx_names, with_one_header
from heatloop.logs.layout import Row, table_of_rows
from heatloop.logs.limits import MAX_LINE
from heatloop.logs.lines import text_lines
from heatloop.logs.padded import Span, column_spans, padded_cells
from heatloop.logs.table import Table, is_value
from heatloop_edge.errors import InputError

_DELIMITERS = ("\t", ";", "|", ",", " ")  # The first that does about as well as any other is taken.
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_NUMERAL = re.compile(r"(?<![\w.])\d+")
_LONGEST_CELL = 8  # lines


def read_delimited(data: bytes, sample: list[str], notes: list[str]) -> Table:
    data = re.sub(rb"\Asep=[,;|\t]", b"", data)  # a hint for Excel
    names = influx_names(data)
    head = [line for line in islice(_lines(data), 3000) if line.strip()]
    # Messages between the rows, or a long preamble, must not decide how the rows are split.
    numeric = [line for line in sample if len(_NUMERAL.findall(line[:200])) > 1] or sample
    sample = [line for line in numeric[len(numeric) // 2 :][:30] if line.count('"') % 2 == 0] or head[-30:]
    scores = {delimiter: _score(sample, delimiter) for delimiter in _DELIMITERS}
    delimiter = next(each for each in _DELIMITERS if scores[each] >= 0.7 * max(scores.values()))
    if delimiter == "\t" and _is_aligned_by_tabs(head):
        delimiter = " "
    data = _without_cut_line(data, sample, delimiter, notes)
    columns = column_spans(head) if delimiter == " " else []
    table = table_of_rows(
        lambda: with_one_header(_rows(_lines(data), delimiter, columns), names),
        notes,
        padded=delimiter == " ",
    )
    if delimiter == ";" and not table.marks and any("," in line for line in sample):
        table.marks = {"comma"}
    return table


def _lines(data: bytes) -> Iterator[str]:
    return _with_whole_quotes(text_lines(data)) if b'"' in data else text_lines(data)


def _with_whole_quotes(lines: Iterator[str]) -> Iterator[str]:
    """Join the lines of a quoted cell, but never let a stray quote swallow the rows after it."""
    ahead: deque[str] = deque()
    while line := (ahead.popleft() if ahead else next(lines, "")):
        if line.count('"') % 2 == 0 or not _OPEN_QUOTE.search(line):
            yield line
            continue
        ahead.extend(islice(lines, _LONGEST_CELL - len(ahead)))
        end = next((place for place, each in enumerate(ahead) if '"' in each), None)
        if end is None or not re.match(r'(?:[^"]|"")*"(?:[,;\t|]|$)', ahead[end]):
            yield "".join(line.rsplit('"', 1))
            continue
        ahead.appendleft(
            " ".join(each.rstrip("\n") for each in (line, *(ahead.popleft() for _ in range(end + 1))))
        )
        yield from [""] * (end + 1)


def _rows(lines: Iterable[str], delimiter: str, columns: Sequence[Span] = ()) -> Iterator[Row]:
    if delimiter == " ":
        yield from (padded_cells(line, columns) for line in lines)
        return
    try:
        yield from csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"the text is not a table: {error}") from None


def _score(lines: list[str], delimiter: str) -> int:
    """How many digits come to stand in cells that are values."""
    rows = (row for line in lines for row in _rows([line], delimiter) if len(row) > 1)
    return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row[:200] if is_value(cell))


def _is_aligned_by_tabs(lines: list[str]) -> bool:
    """Whether runs of tabs only pad: every line has as many filled cells, but in other places."""
    rows = [line.rstrip().split("\t") for line in lines if "\t" in line.strip()]
    same_count = len({sum(map(bool, row)) for row in rows}) == 1
    return same_count and len(set(map(len, rows))) > 1 and all(row[0] for row in rows)


def _without_cut_line(data: bytes, sample: list[str], delimiter: str, notes: list[str]) -> bytes:
    """A logger that loses power stops in the middle of a line, and 23.5 may then read as 2."""
    start = max(data.rfind(b"\n"), data.rfind(b"\r")) + 1
    last = data[start : start + MAX_LINE].decode("utf-8", "replace")
    if not start or not last.strip():
        return data
    recent = data[max(0, start - 4000) : start].decode("utf-8", "replace").splitlines()[1:][-10:] or sample
    *others, cells = (row for line in (*recent, last) if line.strip() for row in _rows([line], delimiter))
    if not others or not cells:
        return data
    fewer = len(cells) < min(map(len, others))
    shorter = len(others) >= 5 and len(cells[-1]) < min(len(re.split(r"[.,]", row[-1])[0]) for row in others)
    if not fewer and not (shorter and cells[-1].isdigit() and cells[-1] != "0"):
        return data
    notes.append(f"skipped the last line, {last[:60]!r}, which is cut short")
    return data[:start]
