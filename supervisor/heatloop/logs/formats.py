"""From the bytes of a file to its table. The content tells the format, never the file's name."""

import gzip
import io
import re
import zipfile
import zlib

from heatloop.logs.decoding import to_utf8
from heatloop.logs.delimited import read_delimited
from heatloop.logs.klipper import is_heattest, read_heattest
from heatloop.logs.limits import MAX_BYTES, check_limit
from heatloop.logs.matlab import read_matlab
from heatloop.logs.options import ReadOptions
from heatloop.logs.reshape import one_column_a_signal, within_lines
from heatloop.logs.table import Table
from heatloop.logs.workbook import check_extent, read_workbook
from heatloop_edge.errors import InputError

_XLS = b"\xd0\xcf\x11\xe0"
_MATLAB_4 = re.compile(rb"[\0\x0a\x14\x1e\x28\x32]\0\0\0.{3}\0.{3}\0\0\0\0\0.\0\0\0[A-Za-z]", re.DOTALL)


def open_table(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    check_limit(len(data), MAX_BYTES, "bytes")
    table = _read(data, options, notes)
    if options.lines is not None:
        table = within_lines(table, options.lines)
    table = one_column_a_signal(table, notes)
    table.decimal = options.decimal
    return table


def _read(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    try:
        data = _unpacked(data)
        if data.startswith(b"PK\x03\x04"):
            _check_workbook(data)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the compressed file or workbook is damaged: {str(error)[:200]}") from None
    if not data or data.isspace():
        raise InputError("the file is empty")
    if data.startswith((b"PK\x03\x04", _XLS)):
        return read_workbook(data, options.sheet, notes)
    if (data.startswith(b"MATLAB") and b"MAT-file" in data[:30]) or _MATLAB_4.match(data):
        return read_matlab(data, notes)
    text = to_utf8(data, options.encoding, notes)
    return read_heattest(text, notes) if is_heattest(text) else read_delimited(text, notes)


def _unpacked(data: bytes) -> bytes:
    """The content of a .gz file, or of a .zip with one file in it."""
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as stream:
            # Measured first, so that a bomb is never held in memory.
            check_limit(stream.seek(MAX_BYTES + 1), MAX_BYTES, "bytes when unpacked")
        return gzip.decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with _archive(data) as archive:
            files = [each for each in archive.infolist() if not re.search("/$|^__MACOSX/", each.filename)]
            if len(files) == 1:
                with archive.open(files[0]) as member:
                    return member.read(files[0].file_size)
    return data


def _archive(data: bytes) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_limit(sum(member.file_size for member in archive.infolist()), MAX_BYTES, "bytes when unpacked")
    return archive


def _check_workbook(data: bytes) -> None:
    with _archive(data) as archive:
        if "content.xml" in archive.namelist():
            raise InputError("OpenDocument (.ods) files are not read; save the sheet as xlsx or CSV")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "this archive is neither an xlsx workbook nor a single log; save it as xlsx or CSV"
            )
        check_extent(archive)
