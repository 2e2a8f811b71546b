"""A log as the fit sees it, and shorter views of it to search on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from heatloop.identify.lead_in import PULSE, LeadIn, input_before, swings
from heatloop.identify.linear.structures import TimeScale
from heatloop.logs.log import Floats, Log

_GAP = 8  # usual steps
_MOST_GAPS = 16
_LEAST_PIECE = 30  # rows


class FreeResponse(NamedTuple):
    """The course that the temperature would have taken had no signal moved."""

    level: float  # °C at the first row
    rate: float = 0.0  # K/s at the first row
    lag: float = math.inf  # s, with which that rate dies away

    @property
    def settled(self) -> float:
        """Where it ends, or for a ramp where it begins."""
        return self.level + (self.rate * self.lag if self.lag < math.inf else 0.0)

    def course(self, time: Floats) -> Floats:
        return self.level + self.rate * (
            -self.lag * np.expm1(-time / self.lag) if self.lag < math.inf else time
        )


@dataclass(frozen=True, eq=False)
class Run:
    time: Floats
    signals: Floats  # a row for the input and for each disturbance, less its value before the first row
    output: Floats
    at_rest: bool = False  # otherwise the initial state is estimated
    earlier: int = 0  # in how many pieces the input that is still within the delay is estimated
    drift: int = 0  # the degree of a polynomial in time that the surroundings add to the output
    lead: LeadIn | None = None  # what the log shows of its start, if the run begins there
    start: FreeResponse | None = None  # for a run at rest; otherwise its level is estimated

    @classmethod
    def of(cls, log: Log, disturbances: Sequence[str] = ()) -> "Run":
        others = [log.disturbances[name] - log.disturbances[name][0] for name in disturbances]
        return cls(log.time, np.array([log.input - input_before(log), *others]), log.output)

    @classmethod
    def as_seen(cls, log: Log, disturbances: Sequence[str] = ()) -> "Run":
        """At rest if the log's lead-in shows that."""
        lead = LeadIn.of(log)
        return replace(cls.of(log, disturbances), lead=lead, at_rest=lead.at_rest)

    @property
    def unexplained(self) -> Floats:
        """The output less its known start."""
        return self.output - self.start.course(self.time) if self.start else self.output

    def __len__(self) -> int:
        return len(self.time)

    @cached_property
    def steps(self) -> Floats | float:
        """The times between rows; one number if they are even."""
        mean = float(self.time[-1]) / (len(self) - 1)
        even = np.abs(self.time - mean * np.arange(len(self))).max() < 1e-3 * mean
        return mean if even else np.diff(self.time)

    @cached_property
    def step(self) -> float:
        return float(np.median(self.steps))

    @property
    def first_move(self) -> float:
        """The time at which the input first moves."""
        moved = self.signals[0] != 0
        return float(self.time[np.argmax(moved) if moved.any() else -1])

    @property
    def is_lively(self) -> bool:
        """Whether the input swings often enough to tell its effect from that of an initial state."""
        return swings(self.signals[0]) > PULSE

    def cuts(self) -> list[int]:
        """The first row, the row after each of the longest gaps, and the end."""
        cuts = [0, len(self)]
        gaps = np.flatnonzero(np.asarray(self.steps) > _GAP * self.step)
        for row in gaps[np.argsort(self.time[gaps] - self.time[gaps + 1])][:_MOST_GAPS].tolist():
            if all(abs(row + 1 - cut) >= _LEAST_PIECE for cut in cuts):
                cuts.append(row + 1)
        return sorted(cuts)

    def window(self, first: int, end: int) -> "Run":
        time, signals, output = self.time[first:end], self.signals[:, first:end], self.output[first:end]
        if first == 0:
            return replace(self, time=time, signals=signals, output=output)
        return Run(time - time[0], signals - signals[:, :1], output, earlier=self.earlier, drift=self.drift)

    def averaged(self, factor: int) -> "Run":
        """The means of every `factor` rows."""
        factor = min(factor, len(self) // 8)
        if factor <= 1:
            return self
        end = len(self) // factor * factor
        time = self.time[:end].reshape(-1, factor).mean(axis=1)
        signals = self.held_means(np.append(time, self.time[-1]))
        output = self.output[:end].reshape(-1, factor).mean(axis=1)
        return replace(self, time=time - time[0], signals=signals, output=output)

    def held_means(self, edges: Floats) -> Floats:
        """The mean of each signal between neighbouring edges."""
        areas = np.zeros_like(self.signals)
        np.cumsum(self.signals[:, :-1] * self.steps, axis=1, out=areas[:, 1:])
        return np.array([np.diff(np.interp(edges, self.time, area)) / np.diff(edges) for area in areas])

    def busiest(self, rows: int) -> "Run":
        """The stretch of this many rows in which the input varies most."""
        if rows >= len(self):
            return self
        stride = max(rows // 4, 1)
        blocks = self.signals[0, : len(self) // stride * stride].reshape(-1, stride)
        means = np.convolve(blocks.mean(axis=1), np.full(4, 0.25), "valid")
        squares = np.convolve(np.einsum("ij,ij->i", blocks, blocks) / stride, np.full(4, 0.25), "valid")
        first = int(np.argmax(squares - means**2)) * stride
        return self.window(first, first + rows)


def scale_of(runs: Sequence[Run]) -> TimeScale:
    return TimeScale(min(run.step for run in runs), max(float(run.time[-1]) for run in runs))


def reduced(runs: Sequence[Run], rows: int, longest_step: float = np.inf) -> list[Run]:
    """About `rows` rows in all: averaged as far as `longest_step` allows, and beyond that cut short."""
    total = sum(map(len, runs))
    if total <= rows:
        return list(runs)
    views = []
    for run in runs:
        factor = int(max(1, min(-(-total // rows), longest_step / run.step)))
        share = max(rows * len(run) // total, 32)
        views.append(run.busiest((share + 1) * factor).averaged(factor))
    return views
