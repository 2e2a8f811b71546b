"""MATLAB .mat files up to version 7: vectors, the columns of matrices, and the fields of structures."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from heatloop.logs.limits import MAX_BYTES, MAX_CELLS, check_limit
from heatloop.logs.table import Table, table_of_arrays
from heatloop_edge.errors import InputError

_HEADER = 128
_COMPRESSED = 15
_DEEPEST = 4


def read_matlab(data: bytes, notes: list[str]) -> Table:
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files are not read; save it again with save(..., '-v7')")
    from scipy.io import loadmat  # Slow to import, and few logs need it.

    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except InputError:
        raise
    except Exception as error:  # The reader raises many kinds on a damaged file.
        raise InputError(f"the MATLAB file is damaged: {str(error)[:200]}") from None
    matrices = dict(_matrices(variables, "", 0))
    if not matrices:
        raise InputError(
            "the MATLAB file holds no numeric vectors; save tables and timeseries as plain arrays"
        )
    rows = max(map(len, matrices.values()))
    check_limit(sum(matrix.size for matrix in matrices.values()), MAX_CELLS, "cells")
    if shorter := [name for name, matrix in matrices.items() if len(matrix) < rows]:
        notes.append(
            f"left out the variables with fewer than {rows} values: {', '.join(map(repr, shorter[:10]))}"
        )
    return table_of_arrays(
        [
            (name if matrix.shape[1] == 1 else f"{name}:{place + 1}", matrix[:, place].astype(np.float64))
            for name, matrix in matrices.items()
            if len(matrix) == rows
            for place in range(matrix.shape[1])
        ]
    )


def _check_unpacked_size(data: bytes) -> None:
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


def _matrices(fields: Mapping[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """Each with its long side down."""
    for key, value in fields.items():
        if key.startswith("__"):
            continue
        if isinstance(value, Mapping) and depth < _DEEPEST:
            yield from _matrices(value, f"{prefix}{key}.", depth + 1)
        elif (
            isinstance(value, np.ndarray)
            and value.dtype.kind in "fiub"
            and value.size > 1
            and value.ndim <= 2
        ):
            matrix = value.reshape(len(value), -1)
            yield prefix + key, matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
