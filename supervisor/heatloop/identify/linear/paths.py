"""Fitting the input's path beside the disturbances'."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatloop.identify.diagnosis.misfit import NEGLIGIBLE
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.projection import CandidateFit, SignalPath, inverse, joined, without
from heatloop.identify.linear.response import modes, step_modes
from heatloop.identify.linear.runs import Run, scale_of
from heatloop.identify.linear.search import best_of, refine, search, view_for
from heatloop.identify.linear.structures import STRUCTURES, ModelStructure
from heatloop.identify.uncertainty.confidence import Confidence
from heatloop.logs.log import Floats

SELECTION_ROWS = 6000
_BANK = 8
_SIGNIFICANT = 3.3  # standard deviations of the noise, for one more parameter


def fit(runs: Sequence[Run], structure: ModelStructure) -> CandidateFit:
    """The least simulation error with the input's path in this structure."""
    if len(runs[0].signals) == 1:
        return search(runs, structure)
    alone = search([_path(run, 0, run.output) for run in runs], structure)
    view = view_for(runs, alone.channels, SELECTION_ROWS)
    return refine(runs, _with_disturbances(view, alone.channels[0]).channels)


def refit(trial: CandidateFit, structure: ModelStructure, index: int = 0) -> CandidateFit:
    """Search anew for one path, in any structure, against what the others leave."""
    known = trial.channels[index]
    if len(trial.channels) == 1:
        return search(trial.runs, structure, [known])
    others = trial.flat_weights.copy()
    first = sum(map(len, trial.weights[:index]))
    others[first : first + len(trial.weights[index])] = 0.0
    paths = [
        _path(run, index, run.output - others @ part.rows[:-1])
        for run, part in zip(trial.runs, trial.parts, strict=True)
    ]
    options = search(paths, structure, [known]).channels[0], known.recast(structure)
    starts = ([*trial.channels[:index], each, *trial.channels[index + 1 :]] for each in options)
    return descend(best_of(trial.runs, starts)[0])


def supported(richer: CandidateFit, simpler: CandidateFit, parameters: int = 1) -> bool:
    """Whether the better fit is more than correlated noise would give to this many more parameters."""
    gained = simpler.cost - richer.cost
    if gained <= NEGLIGIBLE**2 * richer.spread or gained < 6 * richer.cost / len(richer.residual):
        return False
    change = [one - other for one, other in zip(simpler.residuals, richer.residuals, strict=True)]
    # What the change gains, as a share of its size, is below 1 when two unlike minima fit about as well.
    useful = min(gained / sum(float(each @ each) for each in change), 1.0)
    # Residuals that are model error, not noise, make the test too strict for what plainly fits better.
    needed = (_SIGNIFICANT + 0.6 * (parameters - 1)) * (0.55 if richer.cost < 0.72 * simpler.cost else 1.0)
    return useful * Confidence(richer).spectrum.significance(change) > needed


def _with_disturbances(runs: Sequence[Run], main: SignalPath) -> CandidateFit:
    """Search for each path in turn until none gains. A disturbance gets one lag, or two if it shows them."""
    count = len(runs[0].signals)
    one_lag = STRUCTURES["fopdt"]
    plain = SignalPath(one_lag, np.array([10 / runs[0].time[-1], 0.0]))
    starts = ([main, *[each] * (count - 1)] for each in (main.recast(one_lag), plain))
    structures = [main.structure, *[one_lag] * (count - 1)]
    apart = [search(_unmixed(runs, index), each).channels[0] for index, each in enumerate(structures)]
    trial = best_of(runs, [apart, *starts])[0]
    for _ in range(3):
        cost = trial.cost
        for index in [*range(1, count), 0]:
            trial = refit(trial, structures[index], index)
        if trial.cost > 0.9 * cost:
            break
    for index in range(1, count):
        richer = refit(trial, STRUCTURES["sopdt"], index)
        trial = richer if supported(richer, trial) else trial
    return trial


def _unmixed(runs: Sequence[Run], index: int) -> list[Run]:
    """One signal's runs, less what a linear bank of lags credits to the other signals."""
    step, duration = scale_of(runs)
    times = np.geomspace(2 * step, duration / 3, _BANK)
    banks = [np.concatenate([modes(run, each, times, 0.0).values for each in run.signals]) for run in runs]
    blocks = []
    for run, bank in zip(runs, banks, strict=True):
        free = step_modes(run, times).values[: 0 if run.at_rest else None]
        blocks.append(without(np.vstack([bank, run.output]), np.vstack([np.ones(len(run)), free])))
    rows = joined(blocks)
    weights = inverse(rows[:-1] @ rows[:-1].T, 1e-4) @ (rows[:-1] @ rows[-1])
    weights[index * _BANK : (index + 1) * _BANK] = 0.0
    return [_path(run, index, run.output - weights @ bank) for run, bank in zip(runs, banks, strict=True)]


def _path(run: Run, index: int, output: Floats) -> Run:
    return replace(run, signals=run.signals[index : index + 1], output=output)
