"""The error of a model's frequency response that still shows in its residuals.

Least squares weighs the slow, large moves of a log, and may give up the short lags for them. No interval
shows that, since an interval takes the structure to be right.
"""

import math

import numpy as np

from heatloop.identify.linear.projection import CandidateFit
from heatloop.logs.log import Floats

_BAND = 2.0  # the factor, either side of a frequency, over which the error is averaged
_PROOF = 2.0  # standard errors; a smaller error may be the noise's


def response_bias(trial: CandidateFit, frequency: float) -> float:
    """The share of the model's own answer that the residuals hold near this frequency, if that is proven."""
    misses, answers = (
        np.concatenate([_band(run.time, each, frequency) for run, each in zip(trial.runs, rows, strict=True)])
        for rows in (trial.residuals, trial.predicted)
    )
    power = float(np.vdot(answers, answers).real)
    if len(answers) < 2 or not power:
        return 0.0
    share = complex(np.vdot(answers, misses)) / power
    error = float(np.linalg.norm(misses - share * answers)) / math.sqrt((len(answers) - 1) * power)
    return abs(share) if abs(share) > _PROOF * error else 0.0


def _band(time: Floats, values: Floats, frequency: float) -> Floats:
    """The spectrum of the changes from row to row. That of the values would be swamped by their trend."""
    changes = np.diff(np.interp(np.linspace(0, time[-1], len(time)), time, values))
    frequencies = 2 * math.pi / time[-1] * np.arange(len(changes) // 2 + 1)
    is_near = (frequencies > frequency / _BAND) & (frequencies < frequency * _BAND)
    return np.asarray(np.fft.rfft(changes)[is_near])
