"""Excel workbooks."""

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from heatloop.logs.layout import NoTable, Row, table_of_rows
from heatloop.logs.limits import MAX_CELLS, check_limit
from heatloop.logs.table import Table
from heatloop_edge.errors import InputError

_BLOCK = 1 << 22


def check_extent(archive: zipfile.ZipFile) -> None:
    """A sheet is held as a full rectangle, so two cells in far corners would take gigabytes."""
    cells = 0
    for member in archive.infolist():
        if not member.filename.lower().endswith(".xml"):
            continue
        width = height = 0
        with archive.open(member) as stream:
            carried = b""
            while block := stream.read(_BLOCK):
                text, carried = carried + block, block[-32:]
                letters = set(re.findall(rb"r=[\"']([A-Za-z]{1,7})\d", text))
                width = max(width, max(map(_column_number, letters), default=0))
                rows = re.findall(rb"r=[\"'][A-Za-z]{0,7}(\d{1,10})", text)
                height = max(height, max(map(int, rows), default=0))
                check_limit(cells + width * height, MAX_CELLS, "cells in a workbook")
        cells += width * height


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


def read_workbook(data: bytes, wanted: str | int | None, notes: list[str]) -> Table:
    sheets = _sheets(data, wanted)
    tables = {}
    for sheet in sheets:
        try:
            tables[sheet.name] = table_of_rows(partial(_rows, sheet), notes)
        except NoTable:
            if len(sheets) == 1:
                raise
    if not tables:
        raise InputError("no sheet holds a table with at least two rows and two columns of numbers or times")
    # A sheet of settings or results is far shorter than a log.
    heights = {sheet.name: sheet.height for sheet in sheets if sheet.name in tables}
    long = [name for name, height in heights.items() if height >= min(30, max(heights.values()) / 3)]
    if len(long) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, long))} all hold data; choose one with --sheet")
    if len(sheets) > 1:
        notes.append(f"sheet {long[0]!r} (--sheet overrides)")
    return tables[long[0]]


def _sheets(data: bytes, wanted: str | int | None) -> list[CalamineSheet]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        return [book.get_sheet_by_name(title) for title in _chosen(titles, wanted)]
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # A panic in the Rust reader is no Exception.
        raise InputError(f"the workbook is damaged or has a password: {str(error)[:200]}") from None


def _chosen(titles: list[str], wanted: str | int | None) -> list[str]:
    if wanted is None:
        return titles
    text = str(wanted).casefold()
    named = [title for title in titles if title.casefold() == text]
    numbered = [title for number, title in enumerate(titles, 1) if str(number) == text]
    if not named and not numbered:
        raise InputError(
            f"--sheet: there is no sheet {wanted!r}; the sheets are {', '.join(map(repr, titles))}"
        )
    return named or numbered


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.height:
        for row in sheet.iter_rows():
            yield [cell.replace("\n", " ") if type(cell) is str else str(cell) for cell in row]
