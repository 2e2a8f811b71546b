"""The global search: scan and descend on a short view of the runs, then follow the best to all the rows."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.projection import CandidateFit, SignalPath
from heatloop.identify.linear.runs import Run, reduced, scale_of
from heatloop.identify.linear.scan import scan
from heatloop.identify.linear.structures import STRUCTURES, ModelStructure
from heatloop.identify.sensor import white_noise

Guess = Sequence[SignalPath]

_SCAN_ROWS = 700
_COMPARE_ROWS = 4000
_GROWTH = 8
_STARTS = 4
_ROUGH = 1e-3


def search(runs: Sequence[Run], structure: ModelStructure, hints: Sequence[SignalPath] = ()) -> CandidateFit:
    """The least simulation error of one path. `hints` are tried beside the scan's own starts."""
    finalists = [trial.channels for trial in _explore(runs, structure, hints)]
    views = [view_for(runs, start, _COMPARE_ROWS) for start in finalists]
    if any(scale_of(view) != scale_of(views[0]) for view in views):
        # Only all the rows can judge between fits that were made to different stretches of them.
        finalists = [
            descend(CandidateFit(*each), _ROUGH).channels for each in zip(views, finalists, strict=True)
        ]
        finalists = [min(finalists, key=lambda start: CandidateFit(runs, start).cost)]
        views = [view_for(runs, finalists[0], _COMPARE_ROWS)]
    best = best_of(views[0], finalists)[0]
    best = best_of(views[0], _neighbours(best), best)[0]
    return refine(runs, best.channels)


def refine(runs: Sequence[Run], start: Guess) -> CandidateFit:
    """The local minimum on all the rows, by way of ever longer views."""
    total = sum(map(len, runs))
    sizes = [total // _GROWTH**power for power in (3, 2, 1)]
    for rows in sizes:
        if rows > _COMPARE_ROWS:
            start = descend(CandidateFit(view_for(runs, start, rows), start)).channels
    return descend(CandidateFit(runs, start))


def view_for(runs: Sequence[Run], start: Guess, rows: int) -> list[Run]:
    """About this many rows that still resolve the dynamics of `start`."""
    rate, fast, _, _ = start[0].structure.expand(start[0].shape)
    if not rate:
        return reduced(runs, rows)
    return reduced(runs, rows, max(1 / rate, np.sqrt(fast / rate)) / 6)


def best_of(
    runs: Sequence[Run], starts: Iterable[Guess], known: CandidateFit | None = None
) -> list[CandidateFit]:
    """Rough local minima from these starts, the best first."""
    found = [known] if known else []
    for start in starts:
        rival = min((trial.cost for trial in found), default=np.inf)
        found.append(descend(CandidateFit(runs, start), _ROUGH / 10, 30, rival))
    return sorted(found, key=_merit)


def _until_confirmed(view: Sequence[Run], starts: Iterable[SignalPath]) -> list[CandidateFit]:
    """As `best_of`, but done once two starts agree on a close fit that leaves little but noise."""
    found: list[CandidateFit] = []
    for start in starts:
        trial = descend(CandidateFit(view, [start]), _ROUGH, 30, found[0].cost if found else np.inf)
        confirmed = bool(found) and _alike(trial, found[0])
        found = sorted([*found, trial], key=_merit)
        noise = white_noise(trial.residuals) ** 2 * len(trial.residual)
        if confirmed and trial.cost < min(0.03 * trial.spread, 3 * noise):
            break
    return found


def _merit(trial: CandidateFit) -> float:
    """The cost, with ties going to the shorter delay."""
    return float(trial.cost * (1 + 0.02 * trial.channels[0].shape[-1] / trial.scale.duration))


def _explore(
    runs: Sequence[Run], structure: ModelStructure, hints: Sequence[SignalPath]
) -> Iterator[CandidateFit]:
    """The best minima of the whole, averaged; then of ever finer stretches for a fast plant."""
    finest, longest_step = scale_of(runs).step, np.inf
    while True:
        view = reduced(runs, _SCAN_ROWS, longest_step)
        starts = chain((hint.recast(structure) for hint in hints), _starts(view, structure, bool(hints)))
        best, *others = _until_confirmed(view, starts)
        yield best
        step = best.scale.step
        rivals = [each for each in others if each.cost < 1.15 * best.cost and not _alike(each, best)]
        yield from rivals[:1]
        if step < 1.5 * finest or step >= longest_step * 2 or _resolves(best):
            return
        longest_step = max(step / _GROWTH, finest)


def _starts(view: Sequence[Run], structure: ModelStructure, hinted: bool) -> Iterator[SignalPath]:
    """With few moves of the input, a free state lets nearly any shape fit, and a grid cannot rank them.

    So the best fit of one lag, and the scan's best from rest, come before the scan's own.
    """
    if structure.order > 1 and not hinted:
        simple = STRUCTURES["ipdt" if structure.integrating else "fopdt"]
        seeds = islice(_starts(view, simple, False), 2)
        seed = min((descend(CandidateFit(view, [each]), 30 * _ROUGH, 10) for each in seeds), key=_merit)
        rate, _, _, delay = simple.expand(seed.channels[0].shape)
        yield SignalPath(structure, structure.shape(rate, delay / 2, delay / 4, delay / 2))
    if not all(run.at_rest for run in view):
        yield from scan([replace(run, at_rest=True) for run in view], structure, 1)
    yield from scan(view, structure, _STARTS)


def _resolves(trial: CandidateFit) -> bool:
    rate = trial.structure.expand(trial.channels[0].shape)[0]
    return trial.cost < 0.3 * trial.spread and rate * trial.scale.step < 0.5


def _alike(one: CandidateFit, other: CandidateFit) -> bool:
    difference = one.residual - other.residual
    return bool(difference @ difference < 0.01 * other.cost)


def _neighbours(trial: CandidateFit) -> Iterator[Guess]:
    """Minima that a scan cannot tell apart: another split of delay and short lag, or the next row's delay."""
    structure, shape = trial.channels[0]
    rate, fast, third, delay = structure.expand(shape)
    step = trial.scale.step
    if structure.order > 1:
        total = fast + delay
        for share in (0.05, 0.5) if fast > total / 2 else (0.5, 1.0):
            yield [SignalPath(structure, structure.shape(rate, share * total, third, (1 - share) * total))]
    if structure.order > 2:
        total = third + delay
        yield [SignalPath(structure, structure.shape(rate, fast, total / 2, total / 2))]
    if structure.order == 1 or structure.zero or rate * step > 0.2:
        for shift in (-step, step):
            yield [SignalPath(structure, structure.shape(rate, fast, third, delay + shift))]
