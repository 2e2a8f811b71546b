"""Frequency responses of plants and loops, with exact dead time.

Nothing here multiplies a plant out into polynomials in z, whose roots crowd at 1 when the period is short.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from heatloop.analysis.operating import operating_points
from heatloop_edge.control import Linearised, build_law
from heatloop_edge.dynamics import discretise
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec, PidSpec
from heatloop_edge.protocol.models import Dynamics

Array: TypeAlias = NDArray[Any]
Factors: TypeAlias = tuple[float, float, float]  # These multiply the gain, the lags and the delay.

_WIDEST = 1e8  # A plant's response may last this many periods before floating point stops resolving it.
_BLOCK = 64  # One matrix product evaluates this many coefficients of a polynomial.
# A polynomial has a root at 1 if its sum is below this share of its size: a few roundings.
_INTEGRATOR_TOLERANCE = 2e-15


def check_scale(model: Dynamics, period: float) -> None:
    """Refuse a plant whose times are beyond what floating point resolves at this period."""
    swing = model.resonance
    times = [*model.lags, *([swing.time_constant, swing.time_constant * swing.damping] if swing else [])]
    if (
        max(model.response_time, abs(model.lead)) > _WIDEST * period
        or min(times, default=period) < period / _WIDEST**2
    ):
        raise InputError(
            f"the plant's times are out of scale with a period of {period:g} s: check their unit"
        )


def plant_poles(model: Dynamics) -> Array:
    """Return the continuous poles, in 1/s."""
    poles: list[complex] = [*(-1 / lag for lag in model.lags), *[0.0] * model.integrators]
    if swing := model.resonance:
        spread = np.emath.sqrt(swing.damping**2 - 1)
        poles += [(-swing.damping + sign * spread) / swing.time_constant for sign in (1, -1)]
    return np.array(poles, dtype=complex)


def sampled_polynomials(model: Dynamics, period: float) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """Return the zero-order-hold model (b, a) at `period` seconds, in powers of 1/z.

    The delay leads b as zeros.
    """
    system = discretise(model, period)
    transition, output = np.array(system.a), np.array(system.c)
    a = np.poly(np.exp(plant_poles(model) * period)).real

    def numerator(entry: Sequence[float]) -> Array:
        pulse = [output @ np.linalg.matrix_power(transition, k) @ entry for k in range(model.order)]
        return np.convolve(a, pulse)[: model.order]

    b = numerator(system.b_new)
    if any(system.b_old):
        b = np.append(b, 0.0) + np.append(0.0, numerator(system.b_old))
    return (0.0,) * (system.delay + 1) + tuple(b.tolist()), tuple(a.tolist())


def sampled_response(model: Dynamics, period: float, frequencies: Array) -> Array:
    """Return the response of the model, held for `period` seconds, at these frequencies in rad/s."""
    system = discretise(model, period)
    angle = 1j * period * frequencies
    excess = np.array(system.a) - np.eye(model.order)
    shift, back = np.expm1(angle), np.exp(-angle)
    drive = [new + old * back for new, old in zip(system.b_new, system.b_old, strict=True)]
    # The sections are in series, so each state follows from those before it; a resonance is a pair.
    pair = len(model.lags) if model.resonance else None
    states: list[Array] = []
    while (row := len(states)) < model.order:
        fed = [
            drive[each] + sum(excess[each, column] * states[column] for column in range(row))
            for each in range(row, row + (2 if row == pair else 1))
        ]
        if row == pair:
            (a, b), (c, d) = excess[row : row + 2, row : row + 2]
            determinant = (shift - a) * (shift - d) - b * c
            states.append(((shift - d) * fed[0] + b * fed[1]) / determinant)
            states.append((c * fed[0] + (shift - a) * fed[1]) / determinant)
        else:
            states.append(fed[0] / (shift - excess[row, row]))
    response: Array = np.exp(-angle * system.delay) * (np.array(system.c) @ np.array(states))
    return response


class LoopResponse(NamedTuple):
    plant: Array
    controller: Array
    # This is zero at the closed loop's poles. If they are all stable, its phase ends where it began.
    characteristic: Array

    @property
    def loop(self) -> Array:
        gain: Array = self.plant * self.controller
        return gain


class SampledLoop:
    """A plant behind a zero-order hold, closed by one linear form of a law."""

    def __init__(self, plant: Dynamics, form: Linearised, period: float) -> None:
        check_scale(plant, period)
        self.plant, self.form, self.period = plant, form, period
        self.lowest, self.highest = 1e-12 / period, math.pi / period
        # This time, in seconds, bounds how fast the controller's phase can turn with frequency.
        self.controller_span = (len(form.r) + len(form.s)) * period
        self._r, self._integrators = _without_integrators(form.r)

    def response(self, frequencies: Array) -> LoopResponse:
        """Return the loop's response at these frequencies, in rad/s."""
        angle = 1j * self.period * frequencies
        r = _evaluate(self._r, angle) * (-np.expm1(-angle)) ** self._integrators
        s = _evaluate(np.array(self.form.s), angle)
        plant = sampled_response(self.plant, self.period, frequencies)
        a = np.prod(-np.expm1(plant_poles(self.plant)[:, None] * self.period - angle), axis=0)
        return LoopResponse(plant, s / r, a * (r + plant * s))

    def polynomial_factor(self, s: Array) -> Array:
        """Return the factor that cancels the poles of the characteristic function, and leaves its zeros."""
        return np.ones_like(s)


class ContinuousLoop:
    """A plant closed by a PID as textbooks have it: no sampling, so its `period` is not used."""

    period = 0.0
    controller_span = 0.0

    def __init__(self, plant: Dynamics, pid: PidSpec) -> None:
        self.plant, self.pid = plant, pid
        rates = [abs(pole) for pole in plant_poles(plant) if pole]
        rates += [1 / time for time in (plant.delay, pid.ti, pid.td, pid.tf, pid.filter) if time]
        if plant.integrators:
            rates.append(abs(pid.kp * plant.gain) ** (1 / plant.integrators))
        if not (min(rates) > 1e-15 and max(rates) < 1e15):
            raise InputError("the loop's times are too extreme to compute with: check their unit")
        self._middle = max(rates)
        self.lowest, self.highest = 1e-8 * min(rates), 1e8 * max(rates)

    def response(self, frequencies: Array) -> LoopResponse:
        """Return the loop's response at these frequencies, in rad/s."""
        model, pid, s = self.plant, self.pid, 1j * frequencies
        poles = plant_poles(model)
        plant = model.gain * (model.lead * s + 1) * np.exp(-model.delay * s)
        plant = plant / np.prod([1 - s / pole if pole else s for pole in poles], axis=0)
        terms = 1 + (1 / (pid.ti * s) if pid.ti else 0) + pid.td * s / (pid.tf * s + 1)
        controller = pid.kp * terms / (pid.filter * s + 1)
        # Poles at 0 are moved to the left, so that the function is finite there and 1 at infinity.
        at_origin = model.integrators + (1 if pid.ti else 0)
        return LoopResponse(
            plant, controller, (1 + plant * controller) * (s / (s + self._middle)) ** at_origin
        )

    def polynomial_factor(self, s: Array) -> Array:
        rates = [-pole or self._middle for pole in plant_poles(self.plant)]
        rates += [self._middle] if self.pid.ti else []
        rates += [1 / time for time in (self.pid.td and self.pid.tf, self.pid.filter) if time]
        factor: Array = np.prod([1 + s / rate for rate in rates], axis=0)
        return factor


Loop: TypeAlias = SampledLoop | ContinuousLoop


def closed_loops(
    model: Dynamics, controller: ControllerSpec, continuous: bool = False, factors: Factors = (1.0, 1.0, 1.0)
) -> list[Loop]:
    """Return a loop for each linear form of the law at each operating point, if it has such forms."""
    if continuous:
        if not isinstance(controller, PidSpec) or controller.average > 1:
            raise InputError("only a PID without a moving average has a continuous form")
        return [ContinuousLoop(plant.scaled(*factors), controller) for plant in operating_points(model)]
    return [
        SampledLoop(plant.scaled(*factors), form, controller.period)
        for form in build_law(controller).linearise()
        for plant in operating_points(form.model or model, form)
    ]


def _without_integrators(polynomial: Sequence[float]) -> tuple[Array, int]:
    """Divide out each (1 − 1/z), which rounding would otherwise move off the unit circle."""
    rest, count = np.array(polynomial, dtype=np.longdouble), 0
    while len(rest) > 1 and count < 2 and abs(rest.sum()) <= _INTEGRATOR_TOLERANCE * np.abs(rest).sum():
        rest, count = np.cumsum(rest)[:-1], count + 1
    return rest.astype(float), count


def _evaluate(coefficients: Array, angle: Array) -> Array:
    """Evaluate p at 1/z = e^(−angle) as p(1) + (1/z − 1)·q(1/z), which stays smooth next to z = 1."""
    tails = np.cumsum(coefficients[::-1], dtype=np.longdouble)[::-1].astype(float)
    quotient = np.zeros_like(angle)
    if len(tails) <= _BLOCK:
        back = np.exp(-angle)
        for coefficient in tails[:0:-1]:
            quotient = quotient * back + coefficient
    else:
        blocks = np.append(tails[1:], np.zeros((1 - len(tails)) % _BLOCK)).reshape(-1, _BLOCK)
        powers, leap = np.vander(np.exp(-angle), _BLOCK, increasing=True), np.exp(-_BLOCK * angle)
        for block in blocks[::-1]:
            quotient = quotient * leap + powers @ block
    value: Array = tails[0] + np.expm1(-angle) * quotient
    return value
