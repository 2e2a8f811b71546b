"""When the automatic choice takes the thermal model in place of a transfer function."""

from collections.abc import Sequence

import numpy as np

from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.diagnosis.working_point import too_wide_for_a_line
from heatloop.identify.linear.estimate import LinearEstimate
from heatloop.identify.result import Identification
from heatloop.identify.thermal.errors import POWER_WANDER
from heatloop.identify.thermal.spreads import crossover
from heatloop.logs.log import Log

_CLEARLY_BETTER = 0.7  # of the transfer function's error


def is_inexact_heat_up(linear: LinearEstimate) -> bool:
    """Whether the runs start cold or climb far, and a transfer function leaves more than sensor noise."""
    runs = linear.trial.runs
    is_cold = all(run.lead and run.lead.cold and not run.lead.rate for run in runs)
    is_heat_up = is_cold or too_wide_for_a_line(runs) is not None
    is_plain = not linear.curve and not linear.logs[0].disturbances
    return is_heat_up and is_plain and not Misfit.of(linear.trial).exact


def better_of(logs: Sequence[Log], linear: Identification, thermal: Identification) -> Identification:
    """The thermal model if it fits clearly better; or if it fits well, and is surer or better in the turns.

    Least squares follows a wander of the mains, which the thermal fit leaves in its residuals on purpose.
    So an RMSE that such a wander accounts for is not held against the thermal model.
    """
    if thermal.fit.rmse < _CLEARLY_BETTER * linear.fit.rmse:
        return thermal
    wander = POWER_WANDER / 2 * max(float(np.ptp(each)) for each in thermal.predicted)
    if thermal.fit.rmse > max(linear.fit.rmse, wander):
        return linear
    if _trust(thermal) != _trust(linear):
        return max(linear, thermal, key=_trust)
    assert thermal.model.thermal
    pace = 1 / crossover(thermal.model.thermal, thermal.model.thermal.temperature)
    is_better = _turn_error(logs, thermal, pace) < _CLEARLY_BETTER * _turn_error(logs, linear, pace)
    return thermal if is_better else linear


def _turn_error(logs: Sequence[Log], result: Identification, pace: float) -> float:
    """How much the residuals bend within `pace` seconds. A slow wander hardly shows, and a wrong lag does."""
    bends = []
    for log, predicted in zip(logs, result.predicted, strict=True):
        rows = max(int(pace * len(log.time) / log.time[-1]), 1)
        residual = (log.output - predicted)[: len(log.time) // rows * rows]
        bends.append(np.diff(residual.reshape(-1, rows).mean(axis=1), 2))
    return float(np.linalg.norm(np.concatenate(bends)))


def _trust(result: Identification) -> tuple[bool, ...]:
    codes = {each.code for each in result.warnings}
    return result.good_enough, "nonlinear" not in codes, "too_short" not in codes
