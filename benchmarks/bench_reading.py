"""The time and memory of reading a long log, and of refusing a small file that expands."""

import io
import os
import resource
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import openpyxl

from benchmarks.table import print_table
from heatloop.logs import read_log
from heatloop_edge.errors import InputError
from tests.support.expanding_files import EXPANDING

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
    "labelled lines": ("booting", lambda t, u, y: f"time={t} heater={u} temp={y}"),
    "JSON lines": ("", lambda t, u, y: f'{{"time": {t}, "heater": {u}, "temp": {y}}}'),
    "klippy.log": ("", lambda t, u, y: f"Stats {t}.0: gcodein=0 extruder: target=60 temp={y} pwm={u / 100}"),
    "Marlin": ("", lambda t, u, y: f"{START + timedelta(seconds=t)} - Recv: T:{y} /60.00 @:{u:.0f}"),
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


def _cpu_time() -> float:
    """Workbooks and MATLAB files are parsed in a child process, which counts too."""
    return sum(os.times()[:4])


def _measure(path: Path, columns: dict[str, Any], rows: int | None) -> tuple[float, float]:
    """CPU seconds and peak MB. `rows` is None for a file that must be refused."""
    start = _cpu_time()
    try:
        found = len(read_log(path, **columns).time)
    except InputError:
        found = None
    assert found == rows
    peaks = (resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return _cpu_time() - start, sum(peaks) / 1024


def _measure_apart(path: Path, columns: dict[str, Any], rows: int | None) -> tuple[float, float]:
    """In a process of the fork server, so that the peak memory is this read's own."""
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        return pool.submit(_measure, path, columns, rows).result()


def _refusals(path: Path) -> Iterator[tuple[str, int, float, int]]:
    for name, (make, _) in EXPANDING.items():
        content = make()
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        seconds, memory = _measure_apart(path, {}, None)
        yield name, path.stat().st_size, round(seconds, 2), round(memory)


def main() -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "log"
        for layout in (*ROWS, "xlsx"):
            figures = []
            for rows in SIZES:
                _write(path, layout, rows)
                figures.append(
                    _measure_apart(path, {"input": 2, "output": 3} if layout == "xlsx" else {}, rows)
                )
            (small, _), (large, memory) = figures
            results.append((layout, round(small, 2), round(large, 1), round(large / small, 1), round(memory)))
        refusals = list(_refusals(path))
    header = ("Layout", "100,000 rows, CPU s", "1,000,000 rows, CPU s", "Ratio", "Peak memory, MB")
    print_table("Reading a log", header, results)
    print_table("Refusing a small file that expands", ("File", "Bytes", "CPU s", "Peak memory, MB"), refusals)


if __name__ == "__main__":
    main()
