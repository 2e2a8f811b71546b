"""Small files that would take gigabytes."""

import gzip
import io
import struct
import zipfile

import openpyxl

SHEET = "xl/worksheets/sheet1.xml"


def workbook(rows, shared=""):
    book = openpyxl.Workbook()
    book.active["A1"] = "text"
    book.save(frame := io.BytesIO())
    with zipfile.ZipFile(frame) as plain:
        parts = {name: plain.read(name) for name in plain.namelist()}
    parts[SHEET] = f"<worksheet><sheetData>{rows}</sheetData></worksheet>"
    parts["xl/sharedStrings.xml"] = f"<sst><si><t>{shared}</t></si></sst>"
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return stream.getvalue()


def cell_array(side):
    flags, shape = struct.pack("<4I", 6, 8, 1, 0), struct.pack("<4I", 5, 8, side, side)
    body = flags + shape + struct.pack("<2H4s", 1, 1, b"c")
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + struct.pack("<2I", 14, len(body)) + body


ONE = "<c><v>1</v></c>"
EXPANDING = {  # how to make each, and the cause for which it is refused
    "one long shared string": (
        lambda: workbook('<row><c t="s"><v>0</v></c></row>' * 100_000, "x" * 32_000),
        "cells in a workbook of",
    ),
    "cells without references": (
        lambda: workbook(f"<row>{ONE * 900}</row>" + f"<row>{ONE}</row>" * 100_000),
        "cells in a workbook of",
    ),
    "a million rows": (lambda: workbook(f"<row>{ONE * 2}</row>" * 1_000_000), "unpack to over 100 times"),
    "declared cells": (lambda: cell_array(12_000), "cells in a MATLAB file of 176 bytes"),
    "packed twice": (lambda: gzip.compress(cell_array(12_000) + bytes(9_000_000)), "cells in a MATLAB file"),
    "gzip": (lambda: gzip.compress(b"1,2\n" * 4_000_000), "unpack to over 100 times"),
    "blank columns": (lambda: "time" + ",temp" * 1900 + "\n" + "1,2\n" * 12_000, "cells to compare"),
    "many series": (
        lambda: "time,tag,value\n" + "".join(f"{n},temp{n % 1900},1\n" for n in range(12_000)),
        "cells to compare",
    ),
    "json lists": (lambda: gzip.compress(b"[" + b"[1]," * 2_400_000 + b"[1]]"), "values in a JSON document"),
}
