"""Exact responses to a held signal at the rows of a run, however unevenly they are spaced."""

from typing import Any, NamedTuple

import numpy as np
import scipy  # It loads scipy.signal, which is slow to load, on first use.
from scipy.linalg import get_blas_funcs

from heatloop.identify.linear.runs import Run, scale_of
from heatloop.identify.linear.structures import Numbers, Poles, coordinates
from heatloop.logs.log import Floats
from heatloop_edge.protocol.models import Dynamics

_GONE = 36.0  # time constants after which a decay is below rounding
_TRICKLE = 1e-100  # keeps a decaying state out of the subnormal numbers, which are a hundred times slower


class Modes(NamedTuple):
    """One row for each pole."""

    values: Numbers  # the delayed signal through 1/(T·s + 1)
    stretches: Numbers  # T · ∂values/∂T
    held: Floats  # the delayed signal itself

    def derivatives(self, poles: Poles, shares: Numbers) -> Floats:
        """Of Σ share·value by each parameter of the shape, with the steady-state gain held."""
        times = poles.times
        apart = times[:, None] - times + np.eye(len(times))
        coupling = (1 - np.eye(len(times))) * shares * times[:, None] / apart
        by_value = poles.slopes.T @ (np.diag(coupling.sum(axis=1)) - coupling)
        speeds = shares / times
        rows = np.vstack([by_value, speeds]) @ self.values
        rows[:-1] += (poles.slopes.T * shares) @ self.stretches
        rows[-1] -= speeds.sum() * self.held
        return np.asarray(rows.real)


def modes(run: Run, signal: Floats, times: Numbers, delay: float) -> Modes:
    """The responses to `signal`, which was 0 before the first row."""
    first, rows, since = _look_back(run, delay)
    values, stretches = np.zeros((2, len(times), len(run)), times.dtype)
    held = np.zeros(len(run))
    held[first:] = signal[rows]
    for index, time in enumerate(times):
        if time.imag < 0:
            values[index], stretches[index] = values[index - 1].conj(), stretches[index - 1].conj()
            continue
        elapsed = run.steps / time
        approach = -np.expm1(-elapsed)
        state = _accumulate(1 - approach, approach * signal[:-1])
        gap = state - signal
        stretch = _accumulate(1 - approach, (1 - approach) * elapsed * gap[:-1])
        elapsed = since / time
        lost, gap = np.expm1(-elapsed), gap[rows]
        values[index, first:] = state[rows] + lost * gap
        stretches[index, first:] = (stretch[rows] + elapsed * gap) * (1 + lost)
    return Modes(values, stretches, held)


def step_modes(run: Run, times: Numbers, delay: float = 0.0) -> Modes:
    """The responses to a unit step at the first row. Undelayed, they span the free response."""
    values, stretches = np.zeros((2, len(times), len(run)), times.dtype)
    first = int(np.searchsorted(run.time, delay, "right"))
    for index, time in enumerate(times):
        end = int(np.searchsorted(run.time, delay + _GONE / (1 / time).real))
        exponent = (delay - run.time[first:end]) / time
        lost = np.expm1(exponent)
        values[index, first:end], values[index, max(first, end) :] = -lost, 1.0
        stretches[index, first:end] = exponent * (1 + lost)
    return Modes(values, stretches, (run.time > delay).astype(np.float64))


def real_span(values: Numbers) -> Floats:
    """Real rows with the same span: of a conjugate pair, the real and the imaginary part."""
    return np.array([values[0].real, values[0].imag]) if np.iscomplexobj(values) else values


def respond(model: Dynamics, run: Run, signal: Floats) -> Floats:
    """The response of `model` from rest."""
    structure, weights, shape = coordinates(model)
    poles = structure.poles(shape, scale_of([run]))
    values = modes(run, signal, poles.times, model.delay).values
    return np.asarray((weights @ numerators(poles, structure.zero) @ values).real)


def numerators(poles: Poles, zero: bool) -> Numbers:
    """A row of shares for each weight."""
    return np.array([poles.shares, -poles.shares / poles.times]) if zero else poles.shares[None]


def _look_back(run: Run, delay: float) -> tuple[int, Any, Floats | float]:
    """The first row past the delay; from there, the last row before `delay` ago and the time since it."""
    if isinstance(run.steps, float):
        whole = int(delay / run.steps) + 1
        first = min(whole, len(run))
        return first, slice(len(run) - first), whole * run.steps - delay
    first = int(np.searchsorted(run.time - delay, 0.0, "right"))
    earlier = run.time[first:] - delay
    rows = np.searchsorted(run.time, earlier) - 1
    return first, rows, earlier - run.time[rows]


def _accumulate(decay: Any, forcing: Numbers) -> Numbers:
    """x[0] = 0 and x[k+1] = decay[k]·x[k] + forcing[k]."""
    padded = np.zeros(len(forcing) + 1, forcing.dtype)
    np.add(forcing, _TRICKLE, out=padded[1:])
    if np.ndim(decay) == 0:
        return np.asarray(scipy.signal.lfilter([1.0], [1.0, -decay], padded))
    # The recursion is a bidiagonal system, which BLAS solves in one pass.
    band = np.zeros((2, len(padded)), padded.dtype, order="F")
    band[1, :-1] = -decay
    return np.asarray(get_blas_funcs("tbsv", (band,))(1, band, padded, lower=1, diag=1, overwrite_x=1))
