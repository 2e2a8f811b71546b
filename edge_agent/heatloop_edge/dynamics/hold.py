"""The zero-order-hold form of a model, exact for a delay that is a fraction of a sample."""

import math
from functools import lru_cache
from operator import mul
from typing import NamedTuple

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, Resonance

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

# A dead time is kept as a queue of this many samples at most, which bounds its memory.
MAX_DELAY_SAMPLES = 100_000
_ROUNDING = 1e-9  # A delay within this share of a period of a whole number of periods is that whole number.
_TAYLOR_TERMS = 12  # For a matrix scaled to a norm below ¼, this many terms reach the precision of a float.


class StateSpace(NamedTuple):
    """x(k+1) = a·x(k) + b_new·u(k − delay) + b_old·u(k − delay − 1), and y = c·x."""

    a: Matrix
    b_new: Vector
    b_old: Vector
    c: Vector
    delay: int
    rest: Vector  # This is a state at rest: under a unit input, or with an integrator at an output of `gain`.


def check_delay(delay: float, period: float) -> None:
    """Raise InputError if the delay spans too many periods to queue. Both are in seconds."""
    if delay / period > MAX_DELAY_SAMPLES:
        raise InputError(f"a delay of {delay:g} s is over {MAX_DELAY_SAMPLES} periods: use a longer period")


def discretise(model: Dynamics, period: float) -> StateSpace:
    """Sample `model` every `period` seconds, with the input held in between."""
    check_delay(model.delay, period)
    return _discretise(
        model.gain, model.lags, model.delay, model.integrators, model.lead, model.resonance, period
    )


@lru_cache(maxsize=256)
def _discretise(
    gain: float,
    lags: Vector,
    delay: float,
    integrators: int,
    lead: float,
    resonance: Resonance | None,
    period: float,
) -> StateSpace:
    system, rest = _chain(lags, resonance, integrators)
    order = len(rest)
    whole = math.floor(delay / period + _ROUNDING)
    fraction = max(delay - whole * period, 0.0)
    if fraction < _ROUNDING * period:
        fraction = 0.0
    late, early = _exponential(system, period - fraction), _exponential(system, fraction)
    across = _product(late, early)
    return StateSpace(
        a=tuple(row[1:] for row in across[1:]),
        b_new=tuple(row[0] for row in late[1:]),
        b_old=tuple(sum(row[i] * early[i][0] for i in range(1, order + 1)) for row in late[1:]),
        c=tuple(gain * ((i == order) + lead * system[order][i]) for i in range(1, order + 1)),
        delay=whole,
        rest=rest,
    )


def _chain(lags: Vector, resonance: Resonance | None, integrators: int) -> tuple[Matrix, Vector]:
    """Build the continuous system as sections in series, which stays well conditioned.

    State 0 is the input.
    """
    size = 1 + len(lags) + (2 if resonance else 0) + integrators
    system = [[0.0] * size for _ in range(size)]
    rest = [0.0 if integrators else 1.0] * size
    last = 0
    for lag in lags:
        last += 1
        system[last][last - 1], system[last][last] = 1 / lag, -1 / lag
    if resonance:
        speed, rate, last = 1 / resonance.time_constant, last + 1, last + 2
        system[rate][rate - 1], system[rate][last] = speed, -speed
        system[rate][rate] = -2 * resonance.damping * speed
        system[last][rate] = speed
        rest[rate] = 0.0
    for _ in range(integrators):
        last += 1
        system[last][last - 1] = 1.0
    rest[last] = 1.0
    return tuple(map(tuple, system)), tuple(rest[1:])


def _product(left: Matrix, right: Matrix) -> Matrix:
    columns = tuple(zip(*right, strict=True))
    return tuple(tuple(sum(map(mul, row, column)) for column in columns) for row in left)


def _plus_identity(matrix: Matrix, scale: float, identity: float) -> Matrix:
    return tuple(
        tuple(scale * value + (identity if i == j else 0.0) for j, value in enumerate(row))
        for i, row in enumerate(matrix)
    )


def _exponential(matrix: Matrix, time: float) -> Matrix:
    """Return e^(matrix·time) by scaling and squaring.

    It is written out because the edge does not load scipy.
    """
    norm = time * max(sum(map(abs, row)) for row in matrix)
    if not math.isfinite(norm):
        raise InputError("a time constant of the model is too short to compute with")
    squarings = max(0, math.frexp(norm)[1] + 2)
    small = _plus_identity(matrix, math.ldexp(time, -squarings), 0.0)
    series = _plus_identity(small, 0.0, 1.0)
    for term in range(_TAYLOR_TERMS, 1, -1):
        series = _plus_identity(_product(small, series), 1 / term, 1.0)
    # Squaring e^M − 1, not e^M, keeps a slow lag from being rounded away beside a very fast one.
    excess = _product(small, series)
    for _ in range(squarings):
        excess = _product(excess, _plus_identity(excess, 1.0, 2.0))
    return _plus_identity(excess, 1.0, 1.0)
