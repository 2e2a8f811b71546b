"""A record's own copy of its signals, which is bounded in size and outlives the history."""

import math
import zlib
from typing import Literal, Self

import numpy as np
from pydantic import Field

from heatloop.logs.log import Floats
from heatloop_edge.protocol.base import Report

# A trace has about this many cells, but no fewer or more rows than these. That packs into under 1 MB.
_CELLS, _ROWS = 100_000, (200, 5000)
_DECIMALS = 3  # No sensor is finer.
_ON_THE_GRID = 1e-6  # This share of a row keeps rounding from putting a sample into the row before its own.

ChannelKind = Literal["setpoint", "temperature", "heater", "other"]
Cells = tuple[float | None, ...]


class TraceChannel(Report):
    kind: ChannelKind
    mean: Cells
    low: Cells | None = Field(None, description="Null if it equals the mean throughout, as `high` does.")
    high: Cells | None = None


class RunTrace(Report):
    format: Literal[1] = 1
    width: float = Field(description="Each row holds the samples of so many seconds, from its time on.")
    time: tuple[float, ...] = Field(description="Seconds into the run.")
    utc: tuple[float, ...] = Field(description="Seconds since 1970.")
    channels: dict[str, TraceChannel] = Field(description="By signal: `output`, or `ZONE.output`.")

    def packed(self) -> bytes:
        return zlib.compress(self.model_dump_json().encode())

    @classmethod
    def unpacked(cls, packed: bytes) -> Self:
        return cls.model_validate_json(zlib.decompress(packed))


class TraceGrid:
    """Rows of a whole number of periods, so that a short run keeps every sample."""

    def __init__(self, duration: float, period: float, channels: int) -> None:
        most = min(max(_CELLS // channels, _ROWS[0]), _ROWS[1])
        self.width = period * math.ceil((duration / period + 1) / most)
        self.time: Floats = np.arange(int(duration / self.width + _ON_THE_GRID) + 1, dtype=float) * self.width

    def channel(self, kind: ChannelKind, seconds: Floats, values: Floats) -> TraceChannel:
        good, size = np.isfinite(values), len(self.time)
        rows = np.clip((seconds[good] / self.width + _ON_THE_GRID).astype(int), 0, size - 1)
        counts = np.bincount(rows, minlength=size)
        mean = np.bincount(rows, values[good], size) / np.where(counts, counts, np.nan)
        low, high = np.full((2, size), np.nan)
        np.fmin.at(low, rows, values[good])
        np.fmax.at(high, rows, values[good])
        if not (low < high).any():
            return TraceChannel(kind=kind, mean=cells(mean))
        return TraceChannel(kind=kind, mean=cells(mean), low=cells(low), high=cells(high))


def cells(values: Floats) -> Cells:
    return tuple(value if math.isfinite(value) else None for value in values.round(_DECIMALS).tolist())
