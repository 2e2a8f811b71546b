"""Fitting the input's path beside the disturbances', and picking the simplest structure that will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatloop.identify.confidence import Confidence
from heatloop.identify.descent import descend
from heatloop.identify.projection import Channel, Trial, inverse, joined, without
from heatloop.identify.response import modes, step_modes
from heatloop.identify.runs import Run, scale_of
from heatloop.identify.search import best_of, refine, search, view_for
from heatloop.identify.structures import STRUCTURES, Structure
from heatloop.logs.log import Floats

_SELECTION_ROWS = 6000
_BANK = 8
_SIGNIFICANT = 3.3  # standard deviations of the noise, for one more parameter
_NEGLIGIBLE = 1e-3  # of the output's spread


def fit(runs: Sequence[Run], structure: Structure) -> Trial:
    """The least simulation error with the input's path in this structure."""
    if len(runs[0].signals) == 1:
        return search(runs, structure)
    alone = search([_path(run, 0, run.output) for run in runs], structure)
    view = view_for(runs, alone.channels, _SELECTION_ROWS)
    return refine(runs, _with_disturbances(view, alone.channels[0]).channels)


def simplest(two_lags: Trial) -> Trial:
    """From a fit of two lags, the fit in the simplest structure that the data supports."""
    if len(two_lags.residual) <= _SELECTION_ROWS:
        return _choose(two_lags)
    view = view_for(two_lags.runs, two_lags.channels, _SELECTION_ROWS)
    chosen = _choose(descend(Trial(view, two_lags.channels)))
    return two_lags if chosen.structure == two_lags.structure else refine(two_lags.runs, chosen.channels)


def refit(trial: Trial, structure: Structure, index: int = 0) -> Trial:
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


def supported(richer: Trial, simpler: Trial, parameters: int = 1) -> bool:
    """Whether the better fit is more than correlated noise would give to this many more parameters."""
    gained = simpler.cost - richer.cost
    if gained <= _NEGLIGIBLE**2 * richer.spread or gained < 6 * richer.cost / len(richer.residual):
        return False
    change = [one - other for one, other in zip(simpler.residuals, richer.residuals, strict=True)]
    # What the change gains, as a share of its size, is below 1 when two unlike minima fit about as well.
    useful = min(gained / sum(float(each @ each) for each in change), 1.0)
    # Residuals that are model error, not noise, make the test too strict for what plainly fits better.
    needed = (_SIGNIFICANT + 0.6 * (parameters - 1)) * (0.55 if richer.cost < 0.72 * simpler.cost else 1.0)
    return useful * Confidence(richer).spectrum.significance(change) > needed


def _choose(two_lags: Trial) -> Trial:
    trials = {"sopdt": two_lags}

    def add(name: str, base: Trial) -> Trial:
        trials[name] = refit(base, STRUCTURES[name])
        return trials[name]

    add("fopdt", two_lags)
    rate, fast, _, _ = two_lags.structure.expand(two_lags.channels[0].shape)
    structured = _has_structure(two_lags)
    if rate * fast > 0.24 or (structured and two_lags.cost > 0.01 * two_lags.spread):
        swing = add("underdamped", two_lags).dynamics().resonance
        if not swing or swing.damping >= 1:
            del trials["underdamped"]
        elif _has_structure(trials["underdamped"]):
            add("underdamped-zero", trials["underdamped"])
    if structured:
        third, zero = add("topdt", two_lags), add("sopdt-zero", two_lags)
        better = min(third, zero, key=lambda trial: trial.cost)
        if better.cost < 0.8 * two_lags.cost and _has_structure(better):
            add("topdt-zero", better)
    best = _smallest_unbeaten([*trials.values()])
    if best.channels[0].shape[0] * best.scale.duration < 0.5 and not best.structure.underdamped:
        name = "ipdt" if best.structure.order == 1 else "integrating" + "-zero" * best.structure.zero
        best = _smallest_unbeaten([add(name, best), best])
    return best


def _smallest_unbeaten(trials: Sequence[Trial]) -> Trial:
    """The first, by the number of parameters, that no later one beats."""

    def size(trial: Trial) -> float:
        return trial.structure.size + 0.1 * trial.structure.underdamped

    ordered = sorted(trials, key=lambda trial: (size(trial), trial.cost))
    for index, trial in enumerate(ordered):
        rivals = ordered[index + 1 :]
        if not any(supported(each, trial, max(round(size(each) - size(trial)), 1)) for each in rivals):
            break
    return trial


def _has_structure(trial: Trial) -> bool:
    """Whether the residuals hold anything that a richer model could explain."""
    residual = trial.residual
    if trial.cost < _NEGLIGIBLE**2 * trial.spread:
        return False
    for width in (1, 2, 8, 32, 128):
        sums = residual[: len(residual) // width * width].reshape(-1, width).sum(axis=1)
        if len(sums) >= 8 and abs(sums[1:] @ sums[:-1]) > 2.5 * (sums @ sums) / np.sqrt(len(sums)):
            return True
        if len(sums) >= 8 and sums @ sums > trial.cost * (1 + 3 * np.sqrt(2 / len(sums))):
            return True
    return False


def _with_disturbances(runs: Sequence[Run], main: Channel) -> Trial:
    """Search for each path in turn until none gains. A disturbance gets one lag, or two if it shows them."""
    count = len(runs[0].signals)
    one_lag = STRUCTURES["fopdt"]
    plain = Channel(one_lag, np.array([10 / runs[0].time[-1], 0.0]))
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
