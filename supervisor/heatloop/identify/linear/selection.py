"""Picking the simplest structure that will do."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatloop.identify.diagnosis.misfit import Misfit, has_structure
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.paths import SELECTION_ROWS, refit, supported
from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.search import refine, view_for
from heatloop.identify.linear.sign import has_wrong_sign
from heatloop.identify.linear.structures import STRUCTURES
from heatloop.identify.uncertainty.confidence import Confidence

_MOST_DRIFT = 0.15  # of the temperature's span


def simplest(two_lags: CandidateFit) -> CandidateFit:
    """From a fit of two lags, the fit in the simplest structure that the data supports."""
    if len(two_lags.residual) <= SELECTION_ROWS:
        return _choose_with_drift(two_lags)
    view = view_for(two_lags.runs, two_lags.channels, SELECTION_ROWS)
    chosen = _choose_with_drift(descend(CandidateFit(view, two_lags.channels)))
    drift = chosen.runs[0].drift
    if (chosen.structure, drift) == (two_lags.structure, two_lags.runs[0].drift):
        return two_lags
    return refine([replace(run, drift=drift) for run in two_lags.runs], chosen.channels)


def drifting(trial: CandidateFit, degree: int) -> CandidateFit:
    """The nearest fit if the surroundings add a polynomial in time."""
    return descend(CandidateFit([replace(run, drift=degree) for run in trial.runs], trial.channels), 1e-2, 12)


def is_slight_drift(trial: CandidateFit) -> bool:
    """A plant that was at rest shows no drift, so a large one is really the plant's own slow lag."""
    pairs = zip(trial.runs, trial.drifts, strict=True)
    return all(np.ptp(drift) < _MOST_DRIFT * np.ptp(run.output) for run, drift in pairs if run.at_rest)


def _choose_with_drift(two_lags: CandidateFit) -> CandidateFit:
    """Drift must plainly fit better, unless the choice without it looks like drift in disguise."""
    best = _choose(two_lags)
    disguised = _may_hide_drift(best)
    if two_lags.runs[0].drift or not (disguised or has_structure(best)):
        return best
    rival = drifting(two_lags, 1)
    if disguised:
        rival = refit(rival, rival.structure)
        curved = drifting(rival, 3)
        is_doubtful = curved.cost < 0.3 * best.cost or Confidence(best).gain_doubt > 1
        if curved.cost < 0.5 * rival.cost and best.cost < 0.8 * rival.cost and is_doubtful:
            rival = curved
        if best.cost < 0.8 * rival.cost and supported(best, rival):
            return best
    elif not (rival.cost < 0.3 * best.cost and supported(rival, best)):
        return best
    rival = descend(rival)
    if not is_slight_drift(rival):
        return best
    chosen = _choose(rival)
    return rival if _may_hide_drift(chosen) else chosen


def _may_hide_drift(trial: CandidateFit) -> bool:
    """A zero can cancel a lag that outlasts the log. That lag then mimics any slow drift."""
    rate = trial.structure.expand(trial.channels[0].shape)[0]
    # After one step from rest, the slow part is the plant's own: no drift showed before the step.
    is_lone_step = all(run.at_rest and not run.is_lively for run in trial.runs)
    return trial.structure.zero and rate * trial.scale.duration < 1 and not is_lone_step


def _choose(two_lags: CandidateFit) -> CandidateFit:
    trials = {"sopdt": two_lags}

    def add(name: str, base: CandidateFit) -> CandidateFit:
        trials[name] = refit(base, STRUCTURES[name])
        return trials[name]

    add("fopdt", two_lags)
    rate, fast, _, _ = two_lags.structure.expand(two_lags.channels[0].shape)
    structured = has_structure(two_lags)
    if rate * fast > 0.24 or (structured and two_lags.cost > 0.01 * two_lags.spread):
        swing = add("underdamped", two_lags).dynamics().resonance
        if not swing or swing.damping >= 1:
            del trials["underdamped"]
        elif has_structure(trials["underdamped"]):
            add("underdamped-zero", trials["underdamped"])
    if structured:
        third, zero = add("topdt", two_lags), add("sopdt-zero", two_lags)
        better = min(third, zero, key=lambda trial: trial.cost)
        if better.cost < 0.8 * two_lags.cost and has_structure(better):
            add("topdt-zero", better)
    sound = [each for each in trials.values() if not _copies_controller(each)]
    best = _smallest_unbeaten([each for each in sound if not has_wrong_sign(each, two_lags)])
    if best.cost > 0.4 * two_lags.cost and Misfit.of(best).severe:
        # More parameters would only bend the model towards whatever disturbed the run.
        best = _smallest_unbeaten([trials["fopdt"], two_lags])
    if best.channels[0].shape[0] * best.scale.duration < 0.5 and not best.structure.underdamped:
        name = "ipdt" if best.structure.order == 1 else "integrating" + "-zero" * best.structure.zero
        if not has_wrong_sign(add(name, best), two_lags):
            best = _smallest_unbeaten([trials[name], best])
    return best


def _copies_controller(trial: CandidateFit) -> bool:
    """A kick the wrong way within one row is the controller answering the noise, not the plant."""
    model = trial.dynamics()
    return model.lead < 0 and not model.resonance and model.delay + sum(model.lags[1:]) < 2 * trial.scale.step


def _smallest_unbeaten(trials: Sequence[CandidateFit]) -> CandidateFit:
    """The first, by the number of parameters, that no later one beats."""

    def size(trial: CandidateFit) -> float:
        return trial.structure.size + 0.1 * trial.structure.underdamped

    ordered = sorted(trials, key=lambda trial: (size(trial), trial.cost))
    for index, trial in enumerate(ordered):
        rivals = ordered[index + 1 :]
        if not any(supported(each, trial, max(round(size(each) - size(trial)), 1)) for each in rivals):
            break
    return trial
