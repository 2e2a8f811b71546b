"""The CSV form of samples. Names start with a letter or digit, so no cell can be a spreadsheet formula."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats

_HEADER = ("time", "input", "output", "setpoint", "mode", "utc")


def csv_header(extras: Sequence[str]) -> str:
    names = (f"extra.{name}" if name.lower() in _HEADER else name for name in extras)
    return ",".join([*_HEADER, *names]) + "\n"


def csv_rows(
    seconds: Floats,
    signals: Sequence[Floats],
    modes: NDArray[np.str_],
    timestamps: NDArray[np.int64],
    extras: Sequence[Floats],
) -> str:
    """Write CSV rows. `seconds` is plant time, and `timestamps` are in ns since 1970."""
    utc = np.datetime_as_string(timestamps.astype("datetime64[ns]"), unit="ms", timezone="UTC")
    numbers = [_cells(values) for values in (seconds.round(6), *signals)]
    columns = [*numbers, modes.tolist(), utc.tolist(), *map(_cells, extras)]
    return "".join(",".join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(values: Floats) -> list[str]:
    return [repr(value) if value == value else "" for value in values.tolist()]
