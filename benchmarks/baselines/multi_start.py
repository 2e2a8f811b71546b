"""The usual way to fit lags and a delay: scipy's least_squares over lfilter, from several starts.

Each start gets at most 25 steps; with scipy's default the stray ones make it ten times slower still.
"""

from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from heatloop.logs import Log


def simulate(x: np.ndarray, input: np.ndarray, period: float) -> np.ndarray:
    """x is gain, offset, delay, and for each lag its logarithm and initial state. Exact for a held input."""
    gain, offset, delay = x[:3]
    lags, states = np.exp(x[3::2]), x[4::2]
    whole, fraction = divmod(delay / period, 1)
    delayed = np.append(np.zeros(int(whole)), input - input[0])[: len(input)]
    output = np.full(len(input), offset)
    for index, (lag, state) in enumerate(zip(lags, states, strict=True)):
        share = np.prod([lag / (lag - other or 1e-9) for other in np.delete(lags, index)])
        decay, late = np.exp(-period / lag), np.exp(-period * (1 - fraction) / lag)
        b = gain * share * np.array([0, 1 - late, late - decay])
        output += lfilter(b, [1, -decay], delayed + 1e-100, zi=[state, 0])[0]
    return output


def multi_start_rmse(log: Log, lags: int, slow=(0.01, 0.03, 0.1, 0.3), delays=(0.02, 0.2)) -> float:
    """For an even log. Each slow lag (a share of the log) starts with each delay (a share of that)."""
    period, duration = float(log.time[1]), float(log.time[-1])
    gain = np.sign(np.corrcoef(log.input, log.output)[0, 1]) * log.output.std() / log.input.std()
    low = [-np.inf, -np.inf, 0, *[np.log(period / 100), -np.inf] * lags]
    high = [np.inf, np.inf, duration / 2, *[np.log(1e3 * duration), np.inf] * lags]
    costs = []
    for share, delay in product(slow, delays):
        lag = share * duration
        start = [gain, log.output[0], delay * lag + period / 2, np.log(lag), 0, np.log(lag / 5), 0][
            : len(low)
        ]
        fit = least_squares(
            lambda x: simulate(x, log.input, period) - log.output,
            start,
            bounds=(low, high),
            x_scale="jac",
            ftol=1e-6,
            max_nfev=25,
        )
        costs.append(fit.cost)
    return float(np.sqrt(2 * min(costs) / len(log.time)))
