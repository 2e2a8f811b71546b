"""The program that `confinement` runs. It imports nothing of Heatloop, so that it starts quickly."""

import csv
import importlib
import io
import pickle
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

_DEEPEST = 4  # structures within structures
_LONGEST_TEXT = 1000  # characters of a cell or a variable that are kept


def read_sheets(data: bytes, wanted: str | int | None) -> tuple[list[str], dict[str, tuple[int, int, bytes]]]:
    """Every worksheet's title; and the height, width and CSV text of each one that is wanted."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    text = str(wanted).casefold()
    named = [title for title in titles if title.casefold() == text]
    numbered = [title for number, title in enumerate(titles, 1) if str(number) == text]
    sheets = {}
    for title in titles if wanted is None else named or numbered:
        sheet = book.get_sheet_by_name(title)
        stream = io.TextIOWrapper(content := io.BytesIO(), "utf-8", "replace", newline="")
        csv.writer(stream).writerows(
            [cell[:_LONGEST_TEXT].replace("\n", " ") if type(cell) is str else str(cell) for cell in row]
            for row in (sheet.iter_rows() if sheet.height else ())
        )
        stream.flush()
        sheets[title] = sheet.height, sheet.width, content.getvalue()
    return titles, sheets


def read_variables(data: bytes) -> dict[str, Any]:
    """The texts, and the numeric matrices with their long side down."""
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):
        return dict(_variables(loadmat(io.BytesIO(data), simplify_cells=True), "", 0))


def _variables(fields: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    import numpy as np

    for key, value in fields.items():
        if key.startswith("__"):
            continue
        if isinstance(value, Mapping) and depth < _DEEPEST:
            yield from _variables(value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, str):
            yield prefix + key, value[:_LONGEST_TEXT]
        elif (
            isinstance(value, np.ndarray) and value.dtype.kind in "fiub" and value.size > 1 and value.ndim < 3
        ):
            matrix = value.reshape(len(value), -1).astype(np.float64)
            yield prefix + key, matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T


def _confine(memory: int, seconds: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: seconds}
    with suppress(OSError):  # Only Linux has this file, and only Linux enforces the limit.
        mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limits[resource.RLIMIT_AS] = mapped + memory
    for kind, amount in limits.items():
        with suppress(ValueError):  # A lower limit is in force already.
            resource.setrlimit(kind, (amount, amount))


def _main() -> None:
    sys.path[:], kind, memory, seconds, arguments = pickle.load(sys.stdin.buffer)
    # The library is loaded first, so that it does not count against the file's memory.
    importlib.import_module("python_calamine" if kind == "workbook" else "scipy.io")
    _confine(memory, seconds)
    try:
        result = read_sheets(*arguments) if kind == "workbook" else read_variables(*arguments)
    except MemoryError:
        sys.exit("MemoryError")
    except BaseException as error:  # The readers raise many kinds, and a panic in Rust is no Exception.
        sys.exit(" ".join(str(error).split()))
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    _main()
