"""One figure for how much a loop needs attention, and the reason in words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from heatloop.fleet.monitoring.oscillation import Oscillation

_NOTICEABLE = 0.1  # A fault is named only if it weighs this much, on a scale from 0 to 1.
# A heater output is as busy as it gets when it moves by this share of its range at each sample.
_BUSY_INPUT = 0.1
NO_FAULT = _OFF, _IN_ORDER = "off", "in good order"  # These are the reasons when nothing is wrong.


class Symptoms(NamedTuple):
    """Warm-ups and setpoint steps are left out of the error and the saturation."""

    is_off: bool = False
    manual: float = 0.0  # This is a share of the time in which the loop was not off.
    error: float = 0.0  # This is the mean absolute error, in K.
    saturation: float = 0.0
    jitter: float = 0.0  # This is the heater output's mean move, as a share of its range.
    swing: Oscillation | None = None
    minimum_variance: float | None = None


def score(symptoms: Symptoms, tolerance: float) -> tuple[float, str]:
    """Return a score from 0 to 100 and its main reason. `tolerance` is the error in K that starts to matter.

    Each fault takes its share of the points that the others have left.
    """
    faults = list(_faults(symptoms, tolerance))
    points = round(100 * (1 - math.prod(1 - weight for weight, _ in faults)), 1)
    weight, reason = max(faults)
    if weight < _NOTICEABLE:
        reason = _OFF if symptoms.is_off else _IN_ORDER
    return points, reason


def _faults(symptoms: Symptoms, tolerance: float) -> Iterator[tuple[float, str]]:
    error, swing = symptoms.error, symptoms.swing
    if swing:
        weight = 0.9 * swing.regularity * (0.4 + 0.6 * min(swing.amplitude / tolerance, 1.0))
        yield weight, f"oscillates by ±{swing.amplitude:.2g} K every {swing.period:.0f} s"
    yield 0.8 * error / (error + 3 * tolerance), f"off its setpoint by {error:.2g} K on average"
    # At a limit and on its setpoint, a loop has no reserve; off its setpoint, the limit is the cause.
    weight = symptoms.saturation * (0.3 + 0.55 * min(error / tolerance, 1.0))
    yield weight, f"its heater output is at a limit {symptoms.saturation:.0%} of the time"
    weight = 0.4 * min(symptoms.jitter / _BUSY_INPUT, 1.0) ** 2
    yield weight, f"its heater output moves by {symptoms.jitter:.0%} of its range at each sample"
    yield 0.3 * symptoms.manual, f"in manual {symptoms.manual:.0%} of the time"
    if symptoms.minimum_variance is not None:
        avoidable = 1 - symptoms.minimum_variance
        weight = 0.15 * avoidable * min(error / tolerance, 1.0)
        yield weight, f"better control could remove up to {avoidable:.0%} of its error's variance"
