"""Whether a log shows the plant where it is to work.

A warm-up from cold moves fastest while the plant is still cold, so that is what a fit describes best. Walls
that soak up heat, and radiation, show only later.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from heatloop.identify.lead_in import swings
from heatloop.identify.linear.runs import Run
from heatloop.identify.result import Doubt

_ZERO_CELSIUS = 273.15  # K
_STRETCHES = 16  # of a log; their means show its pace through the noise
# Shares of the fastest rise.
_STRAIGHT = 0.9
_LEVELLING = 0.3  # one lag is down to this after 1.2 time constants
_LEVEL = 0.1  # and to this after 2.3
_RADIANT = 2.0  # ratio of absolute temperatures, over which radiation conducts eight times as well
_REACH = 0.2  # of the temperature's span; a model is trusted this far beyond its log


def unvisited(runs: Sequence[Run], at: float | None) -> Doubt | None:
    """For a working temperature that no run comes near."""
    low, high = min(run.output.min() for run in runs), max(run.output.max() for run in runs)
    if at is None or max(low - at, at - high) <= _REACH * (high - low):
        return None
    return Doubt(
        "extrapolated",
        f"The log stays between {low:.4g} and {high:.4g} °C, so it does not show the plant at {at:g} °C.",
        "Log a run that reaches the working temperature.",
    )


def unfinished_warm_up(runs: Sequence[Run], exact: bool, integrating: bool = False) -> Doubt | None:
    """For runs that each step a cold plant once, and end before it levels.

    A model that is `exact`, leaving only noise, may reach further beyond its log. A plant that the user says
    is `integrating` need not level, so long as it keeps its pace.
    """
    if not all(run.lead and run.lead.cold and swings(run.signals[0]) <= 1 for run in runs):
        return None
    pace = min(map(_pace_left, runs))
    if pace < (_LEVELLING if exact else _LEVEL) or (integrating and pace > _STRAIGHT):
        return None
    return Doubt(
        "too_short",
        f"The warm-up has not levelled: it ends at {pace:.0%} of its fastest pace, so the log does not show "
        "the plant at its working temperature.",
        "Log on until the temperature levels, or switch off there and log the fall. "
        "If it keeps one pace for good, give --model integrating.",
    )


def too_wide_for_a_line(runs: Sequence[Run]) -> Doubt | None:
    """For runs that a linear model does not fit exactly."""
    low, high = min(run.output.min() for run in runs), max(run.output.max() for run in runs)
    if not high + _ZERO_CELSIUS > _RADIANT * (low + _ZERO_CELSIUS) > 0:
        return None
    return Doubt(
        "nonlinear",
        f"The plant is nonlinear: between {low:.0f} and {high:.0f} °C radiation changes its gain and lags, "
        "so one linear model is wrong at the hot end.",
        "Fit with --model thermal, or run small steps about the working point.",
    )


def _pace_left(run: Run) -> float:
    """How fast the temperature moves at the end, as a share of the fastest that it has moved."""
    edges = np.unique(np.searchsorted(run.time, np.arange(_STRETCHES) * run.time[-1] / _STRETCHES))
    stretches = [slice(*each) for each in pairwise([*edges, len(run)])]
    times, levels = np.array([(run.time[each].mean(), run.output[each].mean()) for each in stretches]).T
    rates = np.abs(np.diff(levels) / np.diff(times))
    return float(rates[-1] / rates.max()) if rates.any() else 0.0
