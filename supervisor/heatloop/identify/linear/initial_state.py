"""The state that each run starts in.

A free initial state is a sum of decaying exponentials, and so is the answer to an early step. Left free,
the state can explain the whole rise, and the gain then fits what is left: any size, either sign. So the
state is estimated only where the input's moves tell the two apart. Otherwise the lead-in sets it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from heatloop.identify import sensor
from heatloop.identify.linear.descent import descend
from heatloop.identify.linear.paths import refit, supported
from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.runs import FreeResponse, Run
from heatloop.identify.linear.search import refine
from heatloop_edge.protocol.models import Dynamics

_LEAST_SHARE = 0.1  # of the predicted movement that only the input can account for
_RATE_MARGIN = 2.0  # a plant that is left alone does not speed up by more than this
_GLIMPSE = 0.25  # of the response time
_COAST_ROUNDS = 3
_LAST_COOLING = 2.0  # K; a short lead-in cannot tell a cold plant from one this far off the room
_STRAY = 0.05  # of the temperature's span


def free_unsettled_runs(trial: CandidateFit) -> CandidateFit:
    """Free the state of runs that only seemed to rest, such as one that starts at a turning point."""
    runs = [replace(run, at_rest=False) if _may_be_unsettled(run) else run for run in trial.runs]
    if runs == list(trial.runs):
        return trial
    freed = refine(runs, trial.channels)
    leads = {index: run.lead for index, run in enumerate(trial.runs) if run.lead and _may_be_unsettled(run)}
    if any(not lead.cold and lead.duration < freed.dynamics().delay for lead in leads.values()):
        return freed  # a move from before the log may still have been on its way
    # So brief a look cannot tell rest from a turning point. Only a cold plant gets the benefit of the doubt.
    glimpsed = all(lead.duration < _GLIMPSE * freed.dynamics().response_time for lead in leads.values())
    if any(_strays(freed, index, glimpsed) for index in leads):
        return trial
    is_unknown = glimpsed and not any(lead.cold for lead in leads.values())
    return freed if is_unknown or supported(freed, trial, trial.structure.order) else trial


def is_known_to_rest(run: Run, model: Dynamics) -> bool:
    """For a model that is given. A warm plant that is only glimpsed may be at a turning point."""
    if not run.lead or not _may_be_unsettled(run):
        return run.at_rest
    return run.lead.cold or run.lead.duration >= max(_GLIMPSE * model.response_time, model.delay)


def bind_free_states(trial: CandidateFit) -> CandidateFit:
    """Take the state from the lead-in wherever a free one does what the plant was not seen to do."""
    runs = [
        _as_led_in(run, trial) if _overreaches(trial, index) else run for index, run in enumerate(trial.runs)
    ]
    return trial if runs == list(trial.runs) else _with_coast(_refitted(runs, trial))


def hold_levels(trial: CandidateFit) -> CandidateFit:
    """Start each resting run at the temperature that it rested at.

    All the rows give that level better than the lead-in alone does, so it is held only where the model's
    own errors would pull it away.
    """
    if any(run.start and not run.start.rate for run in trial.runs):
        runs = [run if run.start and run.start.rate else replace(run, start=None) for run in trial.runs]
        released = descend(CandidateFit(runs, trial.channels))
        return trial if _starts_elsewhere(released) else released
    if not _starts_elsewhere(trial):
        return trial
    # One run's miss is the model's error, which would only move to the others if they stayed free.
    runs = [
        replace(run, start=FreeResponse(run.lead.level))
        if run.lead and run.at_rest and not run.start
        else run
        for run in trial.runs
    ]
    return _refitted(runs, trial)


def _may_be_unsettled(run: Run) -> bool:
    return bool(run.at_rest and run.lead and not run.lead.declared and run.is_lively)


def _strays(trial: CandidateFit, index: int, glimpsed: bool) -> bool:
    """Whether a free state leaves the level of the lead-in, or takes a cold plant from room temperature."""
    run, part = trial.runs[index], trial.parts[index]
    assert run.lead
    departure = np.abs(part.own_weights(trial.flat_weights) @ part.own - run.lead.level)
    if run.lead.cold and departure.max() > _LAST_COOLING:
        return True
    furthest, span = float(departure[run.time <= run.lead.duration].max()), float(np.ptp(run.output))
    if glimpsed:
        return furthest > _STRAY * span
    return run.lead.misses(run.lead.level + furthest, sensor.white_noise(trial.residuals), span)


def _starts_elsewhere(trial: CandidateFit) -> bool:
    noise = sensor.white_noise(trial.residuals)
    return any(
        run.lead.misses(float(predicted[0]), noise, float(np.ptp(run.output)))
        for run, predicted in zip(trial.runs, trial.predicted, strict=True)
        if run.lead and run.at_rest and not run.start
    )


def _overreaches(trial: CandidateFit, index: int) -> bool:
    run, part = trial.runs[index], trial.parts[index]
    if run.at_rest or not run.lead or run.is_lively:
        return False
    weights = trial.weights[0]
    free = part.own_weights(trial.flat_weights) @ part.own
    whole = free + weights @ part.rows[: len(weights)]
    forced = weights @ part.projected[: len(weights)]
    mimicked = float(forced @ forced) < _LEAST_SHARE * len(run) * float(whole.var())
    if not run.lead.rate:
        return mimicked
    if run.signals[1:, run.time < run.lead.duration].any():  # the trend may be a disturbance's doing
        return False
    rates = np.abs(np.diff(free) / np.diff(run.time))[run.time[1:] > run.lead.duration]
    return (mimicked or run.lead.cold) and bool(rates.max(initial=0.0) > _RATE_MARGIN * run.lead.most_rate)


def _as_led_in(run: Run, trial: CandidateFit) -> Run:
    """At rest, or coasting at the rate of the lead-in."""
    assert run.lead
    start = FreeResponse(run.lead.level, run.lead.rate, trial.scale.duration) if run.lead.rate else None
    return replace(run, at_rest=True, earlier=0, start=start)


def _with_coast(trial: CandidateFit) -> CandidateFit:
    """A coast dies away with the plant's slowest lag, which the fit in turn depends on."""
    for _ in range(_COAST_ROUNDS * any(run.start and run.start.rate for run in trial.runs)):
        model = trial.dynamics()
        lag = math.inf if model.integrators else max(model.lags, default=model.response_time)
        runs = [replace(run, start=run.start and run.start._replace(lag=lag)) for run in trial.runs]
        trial = descend(CandidateFit(runs, trial.channels))
    return trial


def _refitted(runs: Sequence[Run], trial: CandidateFit) -> CandidateFit:
    """By a new search, as the best shape for another initial state may lie far away."""
    return refit(CandidateFit(runs, trial.channels), trial.structure)
