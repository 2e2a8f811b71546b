"""How the time and memory of reading a log grow with its rows."""

import io
import resource
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path

import openpyxl

from benchmarks.table import print_table
from heatloop.logs import read_log

SIZES = (100_000, 1_000_000)
START = datetime(2024, 5, 13)
ROWS: dict[str, tuple[str, Callable[[int, float, float], str]]] = {
    "CSV, seconds": ("time,heater,temp", lambda t, u, y: f"{t},{u},{y}"),
    "CSV, 12-hour dates": (
        "time,heater,temp",
        lambda t, u, y: f"{START + timedelta(seconds=t):%m/%d/%Y %I:%M:%S %p},{u},{y}",
    ),
    "semicolons, decimal commas": ("time;heater;temp", lambda t, u, y: f"{t};{u};{y}".replace(".", ",")),
    "space-padded": ("time heater temp", lambda t, u, y: f"{t:9} {u:6} {y:9}"),
    "CSV, 30 columns": (
        "time,heater,temp" + "".join(f",gauge{n}" for n in range(27)),
        lambda t, u, y: f"{t},{u},{y}" + ",0.12345" * 27,
    ),
}


def _run(rows: int) -> Iterator[tuple[int, float, float]]:
    return ((t, 50.5 * (t // 500 % 2), round(20 + t % 9973 / 1000, 3)) for t in range(rows))


def _write(path: Path, layout: str, rows: int) -> None:
    if layout == "xlsx":
        _write_workbook(path, rows)
        return
    header, row = ROWS[layout]
    with path.open("w") as file:
        file.write(header + "\n")
        file.writelines(row(*values) + "\n" for values in _run(rows))


def _write_workbook(path: Path, rows: int) -> None:
    """openpyxl would take a minute for a million rows, so it gives only the frame."""
    openpyxl.Workbook().save(frame := io.BytesIO())
    sheet = "xl/worksheets/sheet1.xml"
    with (
        zipfile.ZipFile(frame) as empty,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book,
    ):
        for name in set(empty.namelist()) - {sheet}:
            book.writestr(name, empty.read(name))
        with io.TextIOWrapper(book.open(sheet, "w"), "utf-8") as file:
            file.write("<worksheet><sheetData>")
            for n, values in enumerate(_run(rows), 1):
                cells = (f'<c r="{c}{n}"><v>{value}</v></c>' for c, value in zip("ABC", values, strict=True))
                file.write(f'<row r="{n}">{"".join(cells)}</row>')
            file.write("</sheetData></worksheet>")


def _measure(path: Path, rows: int) -> tuple[float, float]:
    start = time.process_time()
    assert len(read_log(path, input=2, output=3).time) == rows
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for layout in (*ROWS, "xlsx"):
            figures = []
            for rows in SIZES:
                _write(path, layout, rows)
                # A new process each time, so that the peak memory is this read's own.
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    figures.append(pool.submit(_measure, path, rows).result())
            (small, _), (large, memory) = figures
            results.append((layout, round(small, 2), round(large, 1), round(large / small, 1), round(memory)))
    header = ("Layout", "100,000 rows, CPU s", "1,000,000 rows, CPU s", "Ratio", "Peak memory, MB")
    print_table("Reading a log", header, results)


if __name__ == "__main__":
    main()
