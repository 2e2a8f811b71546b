"""MATLAB .mat files up to version 7: vectors, the columns of matrices, and the fields of structures."""

import struct
import zlib

from heatloop.logs.confinement import read_confined
from heatloop.logs.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, check_expansion, check_limit
from heatloop.logs.table import Table, table_of_arrays
from heatloop_edge.errors import InputError

_HEADER = 128
_COMPRESSED = 15


def read_matlab(data: bytes, size: int, notes: list[str]) -> Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are not read; save it again with save(..., '-v7')")
    try:
        _check_unpacked_size(data, size)
    except zlib.error as error:
        raise InputError(f"the MATLAB file is damaged: {error}") from None
    variables = read_confined("MATLAB file", size, data)
    matrices = {name: value for name, value in variables.items() if not isinstance(value, str)}
    if not matrices:
        raise InputError(
            "the MATLAB file holds no numeric vectors; save tables and timeseries as plain arrays"
        )
    rows = max(map(len, matrices.values()))
    check_limit(sum(matrix.size for matrix in matrices.values()), MAX_CELLS, "cells")
    check_limit(sum(each.shape[1] for each in matrices.values() if len(each) == rows), MAX_COLUMNS, "columns")
    if shorter := [name for name, matrix in matrices.items() if len(matrix) < rows]:
        notes.append(
            f"left out the variables with fewer than {rows} values: {', '.join(map(repr, shorter[:10]))}"
        )
    table = table_of_arrays(
        [
            (name if matrix.shape[1] == 1 else f"{name}:{place + 1}", matrix[:, place])
            for name, matrix in matrices.items()
            if len(matrix) == rows
            for place in range(matrix.shape[1])
        ]
    )
    for name in variables.keys() - matrices.keys():
        table.remarks.add(f"{name}: {variables[name]}")
    return table


def _check_unpacked_size(data: bytes, file_size: int) -> None:
    if not data.startswith(b"MATLAB"):
        return  # Version 4 has no compression.
    tag = struct.Struct("<II" if data[126:_HEADER] == b"IM" else ">II")
    place, total = _HEADER, 0
    while place + tag.size <= len(data):
        kind, size = tag.unpack_from(data, place)
        place += tag.size + size
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            for start in range(place - size, min(place, len(data)), 16384):
                total += len(inflater.decompress(data[start : min(start + 16384, place)]))
                check_limit(total, MAX_BYTES, "bytes when unpacked")
                check_expansion(total, file_size)
