"""Finds a run's soaks in its samples, and measures how well every zone kept to them."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from heatloop.fleet.runs.record import RecordedSoak
from heatloop.fleet.runs.timeline import RunTimeline, TimedSignal
from heatloop.logs.log import Floats
from heatloop_edge.protocol.programs import SOAK, STEP, Program

# The zones' ticks and the machine's differ, so a soak's start and its end are each uncertain by a period.
_UNCERTAIN_PERIODS = 2
_AT_TARGET = 1e-6  # K; it allows for rounding


class ZoneExtremes:
    """The coldest and the hottest zone at each of the lead's samples, less their offsets."""

    def __init__(self, size: int) -> None:
        self.names: list[str] = []
        self.least, self.most = np.full(size, np.inf), np.full(size, -np.inf)
        self.least_zone, self.most_zone = np.zeros((2, size), np.int16)
        self.is_whole = np.ones(size, bool)  # Every zone has a reading.

    def add(self, zone: str, temperatures: Floats) -> None:
        self.least_zone[temperatures < self.least] = self.most_zone[temperatures > self.most] = len(
            self.names
        )
        self.least, self.most = np.fmin(self.least, temperatures), np.fmax(self.most, temperatures)
        self.is_whole &= np.isfinite(temperatures)
        self.names.append(zone)


def lead_extra(timeline: RunTimeline, name: str) -> Floats:
    """Return an extra that counts from 1, with 0 where a sample lacks it."""
    return np.nan_to_num(timeline.lead.extras.get(name, np.zeros(len(timeline.lead))))


def measure_soaks(
    program: Program, timeline: RunTimeline, ticks: TimedSignal, extremes: ZoneExtremes, is_marked: bool
) -> Iterator[RecordedSoak]:
    """`program` is in °C, and `ticks` has a reading for each of the lead's samples."""
    targets: list[float | None] = []
    for step in program.steps:
        targets.append(targets[-1] if targets and step.target is None else step.target)
    steps = np.clip(lead_extra(timeline, STEP), 0, len(program.steps)).astype(int)
    numbers = lead_extra(timeline, SOAK) if is_marked else _unmarked_soaks(program, targets, steps, timeline)
    band = (program.tolerances and program.tolerances.band) or program.soak_band
    # A soak that a restart interrupts goes on under its number.
    rows = np.flatnonzero((numbers > 0) & (steps > 0))
    borders = [0, *np.flatnonzero(np.diff(numbers[rows])) + 1, len(rows)] if len(rows) else []
    for first, last in pairwise(borders):
        own = rows[first:last]
        number = int(steps[own[0]])
        step, target = program.steps[number - 1], targets[number - 1]
        if target is None or not step.heat:
            continue
        # The tick that completes a soak already belongs to what follows.
        if own[-1] + 1 < len(steps) and ticks.intervals[own[-1] + 1]:
            own = np.r_[own, own[-1] + 1]
        least, most, intervals = extremes.least[own], extremes.most[own], ticks.intervals[own]
        is_in_band = extremes.is_whole[own] & (least >= target - band) & (most <= target + band)
        # Each reading in the band counts for the interval that it ends, as on the edge.
        held = own[int(is_in_band.argmax()) :]
        coldest, hottest = held[extremes.least[held].argmin()], held[extremes.most[held].argmax()]
        has_reading = np.isfinite(extremes.least[coldest])
        yield RecordedSoak(
            step=number,
            name=step.name,
            target=target,
            band=band,
            planned_seconds=step.soak,
            start=round(timeline.seconds[own[0]], 3),
            end=round(timeline.seconds[own[-1]], 3),
            in_band_seconds=round(intervals[1:][is_in_band[1:]].sum(), 3),
            least=round(extremes.least[coldest], 3) if has_reading else None,
            most=round(extremes.most[hottest], 3) if has_reading else None,
            least_zone=extremes.names[extremes.least_zone[coldest]] if has_reading else None,
            most_zone=extremes.names[extremes.most_zone[hottest]] if has_reading else None,
            resolution=round(_UNCERTAIN_PERIODS * timeline.period + intervals.max(), 3),
        )


def _unmarked_soaks(
    program: Program, targets: list[float | None], steps: np.ndarray, timeline: RunTimeline
) -> Floats:
    """For an older agent, a soak is where a step with one has its setpoint at the target."""
    soaking = [target if step.soak else None for step, target in zip(program.steps, targets, strict=True)]
    is_soaking = np.abs(timeline.lead.setpoint - np.array([None, *soaking], float)[steps]) < _AT_TARGET
    # The samples between a restart and the resumption have no step, and do not begin a new one.
    running = np.flatnonzero(steps)
    visits = np.zeros(len(steps))
    visits[running] = np.cumsum(np.diff(steps[running], prepend=0) != 0)
    return np.where(is_soaking, visits, 0.0)


def has_finished_soak(timeline: RunTimeline, step: int, time: int) -> bool:
    """Say whether the last sample before `time` (ns) is of this step, and after its soak."""
    count = int(np.searchsorted(timeline.lead.time, time))
    steps, soaks = (lead_extra(timeline, name)[:count] for name in (STEP, SOAK))
    entered = np.flatnonzero(steps != step).max(initial=-1) + 1
    return bool(soaks[entered:].any() and not soaks[-1])
