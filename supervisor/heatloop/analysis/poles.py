"""Finds the closed loop's poles. They are only shown to people: stability is decided without them."""

import math

import numpy as np

from heatloop.analysis.loops import Array, Loop, SampledLoop, closed_loops, plant_poles
from heatloop.analysis.stability import sweep
from heatloop_edge.dynamics import discretise
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import Dynamics

# Above this many states, the eigenvalues take too long and only the dominant poles are found.
_MOST_STATES = 300
_DOMINANT = 12  # About this many dominant poles are given.


@np.errstate(all="ignore")
def closed_loop_poles(model: Dynamics, controller: ControllerSpec, *, continuous: bool = False) -> Array:
    """Poles in z, or in s for a continuous loop, slowest first, at the first operating point.

    Dead time brings a pole for each sample. Of more than 300, only the dominant ones are given.
    """
    loops = closed_loops(model, controller, continuous)
    if not loops:
        return np.empty(0, dtype=complex)
    loop = loops[0]
    if not isinstance(loop, SampledLoop):
        return _dominant(loop)
    if loop.plant.delay / loop.period + max(len(loop.form.r), len(loop.form.s)) > _MOST_STATES:
        return np.asarray(np.exp(_dominant(loop) * loop.period))
    transition = _transition(loop)
    if not np.isfinite(transition).all():
        raise InputError("the gains are too large to compute with")
    poles = [complex(pole) for pole in np.linalg.eigvals(transition) if pole]
    return np.array(sorted(poles, key=lambda pole: (-abs(pole), -pole.imag)), dtype=complex)


def _transition(loop: SampledLoop) -> Array:
    """Return the closed loop's transition matrix. Its state is the plant's, the past u and the past y."""
    system, form = discretise(loop.plant, loop.period), loop.form
    order, inputs = loop.plant.order, max(system.delay + 1, len(form.r) - 1)
    state = np.eye(order + inputs + len(form.s) - 1)
    outputs = np.vstack([np.array(system.c) @ state[:order], state[order + inputs :]])
    input = -(np.array(form.s) @ outputs + np.array(form.r[1:]) @ state[order : order + len(form.r) - 1])
    past = np.vstack([input / form.r[0], state[order : order + inputs]])
    plant = np.array(system.a) @ state[:order]
    plant += np.outer(system.b_new, past[system.delay]) + np.outer(system.b_old, past[system.delay + 1])
    return np.vstack([plant, past[:-1], outputs[:-1]])


def _dominant(loop: Loop) -> Array:
    """Find poles in s by Newton's method, from points spread over the frequencies at which the loop acts."""
    frequencies, response = sweep(loop)
    size = np.abs(response.loop)
    rates = np.append(frequencies[(size > 0.01) & (size < 1e4)], np.abs(plant_poles(loop.plant)))
    rates = np.geomspace(
        rates[rates > 0].min(initial=loop.highest / 2), min(10 * rates.max(), loop.highest), 200
    )
    s = np.outer(rates, np.exp(1j * math.pi * np.array([0.0, 0.3, 0.5, 0.6, 0.8, 1.0]))).ravel()

    def characteristic(s: Array) -> Array:
        return loop.polynomial_factor(s) * loop.response(s / 1j).characteristic

    for _ in range(60):
        value = characteristic(s)
        step = 1e-7 * s * value / (characteristic(s * (1 + 1e-7)) - value)
        s = s - np.nan_to_num(step * np.minimum(1, 0.5 * np.abs(s / step)))
    found: list[complex] = []
    roots = s[(np.abs(step) < 1e-7 * np.abs(s)) & (np.abs(s.imag) <= loop.highest)]
    for root in sorted(roots.tolist(), key=lambda each: -each.real):
        upper = complex(root.real, abs(root.imag) if abs(root.imag) > 1e-5 * abs(root) else 0.0)
        if len(found) < _DOMINANT and all(abs(upper - each) > 1e-4 * abs(upper) for each in found):
            found += [upper, upper.conjugate()] if upper.imag else [upper]
    return np.array(found, dtype=complex)
