"""When the automatic choice takes the thermal model in place of a transfer function."""

import numpy as np

from heatloop.identify.diagnosis.misfit import Misfit
from heatloop.identify.linear.estimate import Estimate
from heatloop.identify.thermal.fit import ThermalFit

_CLEARLY_BETTER = 0.5  # of the squared error


def may_explain_better(linear: Estimate) -> bool:
    """For heat-ups from cold of which a transfer function leaves more than the sensor's noise."""
    is_heat_up = all(run.lead and run.lead.cold and run.at_rest for run in linear.trial.runs)
    is_plain = not linear.curve and not linear.logs[0].disturbances
    return is_heat_up and is_plain and not Misfit.of(linear.trial).exact


def explains_better(thermal: ThermalFit, linear: Estimate) -> bool:
    residual = np.concatenate([run.output for run in linear.trial.runs]) - np.concatenate(thermal.predicted)
    return float(residual @ residual) < _CLEARLY_BETTER * linear.trial.cost
