"""A run of a plant, as identification takes it."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NAME_PATTERN

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Log:
    """Finite arrays of equal length. Any sequence of numbers is taken, and time is shifted to start at 0."""

    time: Floats  # s, strictly rising, maybe uneven
    input: Floats  # held until the next row
    output: Floats  # °C
    disturbances: Mapping[str, Floats] = field(default_factory=dict)
    input_unit: str = ""
    name: str = ""
    notes: tuple[str, ...] = ()  # what the reader picked and converted
    input_before: float | None = None  # the input before the first row, if it is known
    input_range: tuple[float, float] | None = None  # the actuator's least and most input, if known

    def __post_init__(self) -> None:
        time = self._signal("time", self.time, None)
        if len(time) < 2:
            raise self._error(f"a log needs at least 2 rows, and this one has {len(time)}")
        time = time - time[0]
        stalls = np.flatnonzero(np.diff(time) <= 0)
        if len(stalls):
            raise self._error(f"time does not rise at row {stalls[0] + 2}")
        for key in self.disturbances:
            if not re.fullmatch(NAME_PATTERN, key):
                raise self._error(f"the disturbance name {key!r} is not 1 to 64 letters, digits, _ or -")
        if self.input_before is not None and not math.isfinite(self.input_before):
            raise self._error("the heater output before the first row is not a finite number")
        if self.input_range and not -math.inf < self.input_range[0] < self.input_range[1] < math.inf:
            raise self._error("the heater output's range is not two finite numbers, the lower one first")
        checked = {
            "time": time,
            "input": self._signal("the heater output", self.input, len(time)),
            "output": self._signal("the temperature", self.output, len(time)),
            "disturbances": {
                key: self._signal(key, each, len(time)) for key, each in self.disturbances.items()
            },
            "notes": tuple(self.notes),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)

    def _signal(self, label: str, values: ArrayLike, rows: int | None) -> Floats:
        try:
            signal = np.asarray(values, dtype=np.float64)
        except (TypeError, ValueError):
            raise self._error(f"{label} is not a sequence of numbers") from None
        if signal.ndim != 1:
            raise self._error(f"{label} is not a flat sequence of numbers")
        if rows is not None and len(signal) != rows:
            raise self._error(f"{label} has {len(signal)} values, but time has {rows}")
        wrong = np.flatnonzero(~np.isfinite(signal))
        if len(wrong):
            raise self._error(f"{label} is not a finite number at row {wrong[0] + 1}")
        return np.ascontiguousarray(signal)

    def _error(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}" if self.name else cause)


def common_input_range(logs: Iterable[Log]) -> tuple[float, float] | None:
    """The actuator's range for runs that are fitted together: the least that holds each known range."""
    known = [log.input_range for log in logs if log.input_range]
    return (min(low for low, _ in known), max(high for _, high in known)) if known else None
