"""The sign of the gain.

A fit of plain lags moves one way only, so its gain has the sign that the log shows. A zero or an integrator
can fit a little better with the other sign, by a reversal or a ramp that the log never shows.
"""

import numpy as np

from heatloop.identify.linear.projection import CandidateFit
from heatloop.identify.linear.response import numerators

_PLAINLY_BETTER = 0.25  # of the squared error; no plain lags come nearer than this to an inverse response


def has_wrong_sign(trial: CandidateFit, plain: CandidateFit) -> bool:
    """`plain` is a fit of the same runs with neither zero nor integrator."""
    is_opposed = trial.flat_weights[0] * plain.flat_weights[0] < 0
    is_proven = trial.cost <= _PLAINLY_BETTER * plain.cost and _can_show_its_sign(trial)
    return _turns_back_unseen(trial) or bool(is_opposed and not is_proven)


def _can_show_its_sign(trial: CandidateFit) -> bool:
    """A bare ramp, or a lag that outlasts the log, can trade its sign against the initial state."""
    if trial.structure.integrating:
        return trial.structure.zero
    return trial.dynamics().response_time < trial.scale.duration


def _turns_back_unseen(trial: CandidateFit) -> bool:
    """Whether a zero gives the gain a sign that the step response does not reach within the runs."""
    if not trial.structure.zero:
        return False
    watched = max(float(run.time[-1]) - run.first_move for run in trial.runs)
    poles, delay = trial.poles[0], trial.channels[0].shape[-1]
    reached = -np.expm1(-max(watched - delay, trial.scale.step) / poles.times)
    return bool((trial.weights[0] @ numerators(poles, True) @ reached).real * trial.weights[0][0] < 0)
