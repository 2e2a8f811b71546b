"""One loop's samples as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TextIO

import numpy as np
from numpy.typing import ArrayLike, NDArray

from heatloop.history.csv_text import csv_header, csv_rows
from heatloop.logs.log import Floats, Log
from heatloop_edge.errors import InputError

COLUMNS = ("time", "elapsed", "mode", "output", "input", "setpoint")

_LONGEST_BRIDGE = 10  # A log may span this many sample periods without a reading.


@dataclass(frozen=True, eq=False)
class Series:
    """Arrays of equal length in order of time, with NaN where a sample has no value."""

    time: NDArray[np.int64]  # These timestamps are in ns since 1970.
    elapsed: Floats  # These are plant seconds since the agent started.
    mode: NDArray[np.str_]
    output: Floats
    input: Floats
    setpoint: Floats
    extras: Mapping[str, Floats]

    @classmethod
    def from_columns(cls, columns: Sequence[ArrayLike], extras: Mapping[str, ArrayLike]) -> Self:
        """Build a series from columns in the order of COLUMNS, or from none at all.

        None is a missing value.
        """
        time, elapsed, mode, output, input, setpoint = columns or [()] * len(COLUMNS)
        signals = {name: _floats(extras[name]) for name in sorted(extras)}
        return cls(
            np.array(time, dtype=np.int64),
            _floats(elapsed),
            np.array(mode, dtype=np.str_),
            _floats(output),
            _floats(input),
            _floats(setpoint),
            {name: values for name, values in signals.items() if not np.isnan(values).all()},
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if not parts:
            return cls.from_columns((), {})
        names = {name for part in parts for name in part.extras}
        return cls.from_columns(
            [np.concatenate([getattr(part, column) for part in parts]) for column in COLUMNS],
            {name: np.concatenate([part.extra(name) for part in parts]) for name in names},
        )

    def __len__(self) -> int:
        return len(self.time)

    def seconds(self) -> Floats:
        """Return plant seconds from 0, strictly rising.

        Only the length of a restart comes from the timestamps.
        """
        if len(self) < 2:
            return np.zeros(len(self))
        steps, stamped = np.diff(self.elapsed), np.diff(self.time) / 1e9
        running = steps > 0
        if running.all():
            return self.elapsed - float(self.elapsed[0])
        speed = np.median(steps[running] / stamped[running]) if running.any() else 1.0
        period = np.median(steps[running]) if running.any() else 0.0
        # A wall clock that was set back leaves timestamps only nanoseconds apart.
        steps = np.where(running, steps, np.maximum(stamped * speed, max(period, 1e-3)))
        return np.concatenate([[0.0], np.cumsum(steps)])

    def to_log(self, disturbances: Sequence[str] = (), *, name: str = "", input_unit: str = "") -> Log:
        """Return the longest stretch without a long gap as a log, with single bad readings interpolated."""
        for key in disturbances:
            if key not in self.extras:
                known = ", ".join(self.extras) or "none"
                raise InputError(f"no signal {key[:80]!r} is stored in that range; there is: {known}")
        signals = [self.output, *(self.extras[key] for key in disturbances)]
        usable = np.flatnonzero(np.isfinite([self.input, *signals]).all(axis=0))
        if len(usable) < 2:
            raise InputError(f"that range holds {len(usable)} usable samples: take a longer one")
        seconds = self.seconds()
        gaps = np.diff(seconds[usable]) > _LONGEST_BRIDGE * np.median(np.diff(seconds))
        kept = max(np.split(usable, np.flatnonzero(gaps) + 1), key=len)
        rows = slice(kept[0], kept[-1] + 1)
        time = seconds[rows]
        output, *others = (np.interp(time, seconds[kept], signal[kept]) for signal in signals)
        notes = []
        if gaps.any():
            notes.append(
                f"the history has gaps: took its longest stretch, {len(time)} of {len(self)} samples"
            )
        if len(kept) < len(time):
            notes.append(f"interpolated {len(time) - len(kept)} missing readings")
        return Log(
            time=time,
            input=self.input[rows],
            output=output,
            disturbances=dict(zip(disturbances, others, strict=True)),
            input_unit=input_unit,
            name=name,
            notes=tuple(notes),
        )

    def write_csv(self, file: TextIO) -> None:
        file.write(csv_header(list(self.extras)))
        file.write(self.csv_rows(self.seconds(), list(self.extras)))

    def csv_rows(self, seconds: Floats, extras: Sequence[str]) -> str:
        signals = [self.input, self.output, self.setpoint]
        return csv_rows(seconds, signals, self.mode, self.time, [self.extra(name) for name in extras])

    def last(self) -> Self:
        """Return the last sample alone, without its extras."""
        return self.from_columns([getattr(self, column)[-1:] for column in COLUMNS], {})

    def head(self, count: int) -> Self:
        extras = {name: values[:count] for name, values in self.extras.items()}
        return self.from_columns([getattr(self, column)[:count] for column in COLUMNS], extras)

    def extra(self, name: str) -> Floats:
        return self.extras[name] if name in self.extras else np.full(len(self), np.nan)


def _floats(values: ArrayLike) -> Floats:
    return np.asarray(values, dtype=np.float64)
