"""A PID's answer to its setpoint, shaped without a change to the feedback: weights, and then a filter."""

from collections.abc import Sequence

import numpy as np

from heatloop.analysis.loops import Array
from heatloop.design.pid_search import PidSearch, pid_terms
from heatloop.design.spectra import Transients
from heatloop_edge.protocol.models import Dynamics

_SAMPLES = 8192
# These time constants are shares of the horizon. A longer filter would not settle within it.
_FILTERS = np.geomspace(1e-3, 0.1, 120)
# A step has settled within this share of its size, or within the allowed overshoot if that is more.
_SETTLING_BAND = 0.02


def setpoint_weights(
    search: PidSearch, gains: Array, period: float, aim: float
) -> tuple[dict[str, float], float]:
    """The b and c that settle soonest with at most `aim` % of overshoot, and their overshoot.

    A c above 0 kicks the input at each setpoint step, so it is used only if nothing else meets the aim.
    Where no weights meet it, these are the ones that overshoot least.
    """
    transients = Transients(search.demands.plants[0], period, 1.5 * search.horizon(gains), _SAMPLES)
    terms = pid_terms(gains, transients.frequencies, period)
    by_b, base, by_c = (transients.setpoint_step(term, terms[0] + terms[1] + terms[2]) for term in terms)
    weights = np.arange(51) / 50
    plain = base + weights[:, None] * by_b
    options = []
    for c in (0.0, 0.25, 0.5, 0.75, 1.0):
        overshoots, settled_for = _judged(plain + c * by_c, aim)
        options += [
            (int(settled_for[each]), float(weights[each]), c, float(overshoots[each]))
            for each in np.flatnonzero(overshoots <= aim)
        ]
        if options and c == 0:
            break
    if not options:
        least = plain.max(axis=1).argmin()
        return {"b": float(weights[least]), "c": 0.0}, 100 * float(plain[least].max() - 1)
    _, b, c, overshoot = max(options)
    return {"b": b, "c": c}, overshoot


def setpoint_filter(
    search: PidSearch, plants: Sequence[Dynamics], gains: Array, b: float, period: float, aim: float
) -> tuple[float, float]:
    """Return the setpoint filter (s) that settles soonest within `aim` % on all `plants`, and its overshoot.

    The weight c is taken to be 0.
    """
    horizon = max(3 * search.horizon(gains), 128 * period)
    times, outputs = horizon * _FILTERS, []
    for plant in plants:
        transients = Transients(plant, period, horizon, _SAMPLES)
        proportional, integral, derivative = pid_terms(gains, transients.frequencies, period)
        filtered = (b * proportional + integral) / (times[:, None] * transients.difference + 1)
        outputs.append(transients.setpoint_step(filtered, proportional + integral + derivative))
    overshoots, settled_for = _judged(np.array(outputs), aim)
    overshoots, settled_for = overshoots.max(axis=0), settled_for.min(axis=0)
    best = np.argmax(np.where(overshoots <= aim, settled_for, -overshoots))
    return float(times[best]), float(overshoots[best])


def _judged(outputs: Array, aim: float) -> tuple[Array, Array]:
    """Return each unit step's overshoot in %, and the samples for which it has been settled. Time is last."""
    overshoots = np.maximum(100 * (outputs.max(axis=-1) - 1), 0.0)
    return overshoots, np.argmax(np.abs(outputs[..., ::-1] - 1) > max(aim / 100, _SETTLING_BAND), axis=-1)
