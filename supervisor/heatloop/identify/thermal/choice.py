"""When the automatic choice takes the thermal model in place of a transfer function."""

import numpy as np

from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.diagnosis.working_point import too_wide_for_a_line
from heatloop.identify.linear.estimate import Estimate
from heatloop.identify.result import Identification
from heatloop.identify.thermal.errors import POWER_WANDER

_CLEARLY_BETTER = 0.7  # of the RMSE


def is_inexact_heat_up(linear: Estimate) -> bool:
    """Whether the runs start cold or climb far, and a transfer function leaves more than sensor noise."""
    runs = linear.trial.runs
    is_cold = all(run.lead and run.lead.cold and not run.lead.rate for run in runs)
    is_heat_up = is_cold or too_wide_for_a_line(runs) is not None
    is_plain = not linear.curve and not linear.logs[0].disturbances
    return is_heat_up and is_plain and not Misfit.of(linear.trial).exact


def better_of(linear: Identification, thermal: Identification) -> Identification:
    """The thermal model if it fits clearly better, or fits well and is surer at the working temperature.

    Least squares follows a wander of the mains, which the thermal fit leaves in its residuals on purpose.
    So an RMSE that such a wander accounts for is not held against the thermal model.
    """
    wander = POWER_WANDER / 2 * max(float(np.ptp(each)) for each in thermal.predicted)
    fits_well = thermal.fit.rmse < max(linear.fit.rmse, wander)
    is_closer = thermal.fit.rmse < _CLEARLY_BETTER * linear.fit.rmse
    return thermal if is_closer or (fits_well and _trust(thermal) > _trust(linear)) else linear


def _trust(result: Identification) -> tuple[bool, ...]:
    codes = {each.code for each in result.warnings}
    return result.good_enough, "nonlinear" not in codes, "too_short" not in codes
