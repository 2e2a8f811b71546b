"""From the bytes of a file to its table. The content tells the format, never the file's name."""

import gzip
import io
import re
import zipfile
import zlib

from heatloop.logs.decoding import to_utf8
from heatloop.logs.delimited import read_delimited
from heatloop.logs.json_logs import read_json
from heatloop.logs.kiln_controller import is_kiln_controller, read_kiln_controller
from heatloop.logs.klipper import is_heattest, is_klippy, read_heattest, read_klippy
from heatloop.logs.labelled import labelled_records, signal_labels
from heatloop.logs.limits import MAX_BYTES, check_expansion, check_limit, most_cells, most_unpacked
from heatloop.logs.lines import check_line_count, sample_lines, whole_lines
from heatloop.logs.marlin import is_marlin, read_marlin
from heatloop.logs.matlab import read_matlab
from heatloop.logs.options import ReadOptions
from heatloop.logs.records import table_of_records
from heatloop.logs.remarks import Remarks
from heatloop.logs.reshape import one_column_a_signal, within_lines
from heatloop.logs.table import Table
from heatloop.logs.workbook import read_workbook
from heatloop_edge.errors import InputError

_KNOWN_PROGRAMS = (
    (is_heattest, read_heattest),
    (is_klippy, read_klippy),
    (is_marlin, read_marlin),
    (is_kiln_controller, read_kiln_controller),
)
_XLS = b"\xd0\xcf\x11\xe0"
_MATLAB_4 = re.compile(rb"[\0\x0a\x14\x1e\x28\x32]\0\0\0.{3}\0.{3}\0\0\0\0\0.\0\0\0[A-Za-z]", re.DOTALL)


def open_table(data: bytes, options: ReadOptions, notes: list[str]) -> Table:
    check_limit(len(data), MAX_BYTES, "bytes")
    try:
        content = _unpacked(data)
        if content.startswith(b"PK\x03\x04"):
            _check_workbook(content, len(data))
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"the compressed file or workbook is damaged: {str(error)[:200]}") from None
    table = _read(content, len(data), options, notes)
    table.most_cells = most_cells(len(data))
    if options.lines is not None:
        table = within_lines(table, options.lines)
    table = one_column_a_signal(table, notes)
    table.decimal = options.decimal
    return table


def _read(data: bytes, size: int, options: ReadOptions, notes: list[str]) -> Table:
    """`size` is that of the file as it came, since a limit on expansion must not grow by packing it twice."""
    if not data or data.isspace():
        raise InputError("the file is empty")
    if data.startswith((b"PK\x03\x04", _XLS)):
        return read_workbook(data, size, options.sheet, notes)
    if (data.startswith(b"MATLAB") and b"MAT-file" in data[:30]) or _MATLAB_4.match(data):
        return read_matlab(data, size, notes)
    return _read_text(to_utf8(data, options.encoding, notes), notes)


def _read_text(text: bytes, notes: list[str]) -> Table:
    sample = sample_lines(text)
    if table := read_json(text, sample, notes):
        return table
    check_line_count(text)
    # A log that is copied from a web page has no-break spaces. In a table they may mark thousands.
    spaced = text.replace("\xa0".encode(), b" ")
    for is_format, read in _KNOWN_PROGRAMS:
        if is_format(spaced):
            return read(spaced, notes)
    if labels := signal_labels(sample):
        remarks = Remarks()
        return table_of_records(lambda: labelled_records(whole_lines(text, notes), labels, remarks), remarks)
    return read_delimited(text, sample, notes)


def _unpacked(data: bytes) -> bytes:
    """The content of a .gz file, or of a .zip with one file in it."""
    if data.startswith(b"\x1f\x8b"):
        with gzip.open(io.BytesIO(data)) as stream:
            # Measured first, so that a bomb is never held in memory.
            _check_unpacked(stream.seek(min(MAX_BYTES, most_unpacked(len(data))) + 1), len(data))
        return gzip.decompress(data)
    if data.startswith(b"PK\x03\x04"):
        with _archive(data, len(data)) as archive:
            files = [each for each in archive.infolist() if not re.search("/$|^__MACOSX/", each.filename)]
            if len(files) == 1:
                with archive.open(files[0]) as member:
                    return member.read(files[0].file_size)
    return data


def _check_unpacked(unpacked: int, size: int) -> None:
    check_limit(unpacked, MAX_BYTES, "bytes when unpacked")
    check_expansion(unpacked, size)


def _archive(data: bytes, size: int) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(io.BytesIO(data))
    _check_unpacked(sum(member.file_size for member in archive.infolist()), size)
    return archive


def _check_workbook(data: bytes, size: int) -> None:
    with _archive(data, size) as archive:
        if "content.xml" in archive.namelist():
            raise InputError("OpenDocument (.ods) files are not read; save the sheet as xlsx or CSV")
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(
                "this archive is neither an xlsx workbook nor a single log; save it as xlsx or CSV"
            )
