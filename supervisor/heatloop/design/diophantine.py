"""The equation of pole placement, A·(1 − 1/z)·C + B·S = P.

At a short period every root is next to 1 and floating point loses the answer, so it is solved in decimals of
60 digits. Its cost grows only linearly with the dead time.
"""

import decimal
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from heatloop.analysis.loops import Array, plant_poles, sampled_polynomials
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import RstSpec
from heatloop_edge.protocol.models import Dynamics

MOST_COEFFICIENTS = 4096
_DIGITS = decimal.Context(prec=60, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


class Placement:
    """Controllers with integral action for one plant. Poles are in z; complex ones come in pairs."""

    def __init__(self, plant: Dynamics, period: float) -> None:
        most = MOST_COEFFICIENTS - 2 * plant.order - 4
        if plant.delay / period > most:
            raise InputError(f"pole-placement holds at most {most} periods of dead time: use a longer period")
        self._period = period
        b, _ = sampled_polynomials(plant, period)
        self._waits = len(b) - len(np.trim_zeros(b, "f"))
        with decimal.localcontext(_DIGITS):
            self._b = np.array([Decimal(each) for each in b[self._waits :]])
            self._a = _from_roots([1.0, *np.exp(plant_poles(plant) * period)])
            # These are the power series of 1/A and B/A, as far as any solution reaches.
            self._inverse = _series([Decimal(1)], self._a, len(b) + 3 * len(self._a))
            self._ratio = np.append([Decimal(0)] * self._waits, np.convolve(self._b, self._inverse))

    def controller(self, poles: Iterable[complex], observer_poles: Iterable[complex]) -> RstSpec:
        """Return the controller for these poles.

        The setpoint sees only `poles`, because T cancels the observer's.
        """
        with decimal.localcontext(_DIGITS):
            observer = _from_roots(observer_poles)
            wanted = np.convolve(_from_roots(poles), observer)
            count = len(self._a) - 1
            length = max(self._waits + len(self._b) - 1, len(wanted) - count)
            # C is the series of (P − B·S)/A; the right S makes it end after `length` terms.
            free = np.convolve(wanted, self._inverse)
            rows = range(length, length + count)
            ratios = [
                [self._ratio[row - each] if row >= each else Decimal(0) for each in range(count)]
                for row in rows
            ]
            s = _solve([[*ratio, free[row]] for ratio, row in zip(ratios, rows, strict=True)])
            c = free[:length] - np.convolve(s, self._ratio[:length])[:length]
            r, s = np.convolve(c, [1, -1]).astype(float), s.astype(float)
            # T is scaled by S as it was rounded, so that the loop's steady gain is exactly 1.
            t = observer * (sum(map(Decimal, s)) / observer.sum())
        if not np.isfinite([*r, *s]).all():
            raise InputError("these poles need gains too large to compute with")
        parts = {"r": r, "s": s, "t": t, "observer": observer}
        return RstSpec.model_validate(
            {key: each.astype(float).tolist() for key, each in parts.items()} | {"period": self._period}
        )


def _from_roots(roots: Iterable[complex]) -> Array:
    polynomial = np.array([Decimal(1)])
    for root in map(complex, roots):
        real, imaginary = Decimal(root.real), Decimal(root.imag)
        if imaginary > 0:
            polynomial = np.convolve(polynomial, np.array([Decimal(1), -2 * real, real**2 + imaginary**2]))
        elif imaginary == 0 and abs(real) > 1e-12:  # A mode that is gone within one period needs no placing.
            polynomial = np.convolve(polynomial, np.array([Decimal(1), -real]))
    return polynomial


def _series(numerator: Sequence[Decimal], denominator: Array, length: int) -> Array:
    terms: list[Decimal] = []
    for index in range(length):
        known = sum(factor * term for factor, term in zip(denominator[1:], reversed(terms), strict=False))
        terms.append((numerator[index] if index < len(numerator) else Decimal(0)) - known)
    return np.array(terms)


def _solve(augmented: list[list[Decimal]]) -> Array:
    """Solve by Gauss–Jordan elimination, since numpy's solver takes only floats."""
    rows = np.array(augmented)
    for column in range(len(rows)):
        pivot = column + int(np.abs(rows[column:, column]).argmax())
        rows[[column, pivot]] = rows[[pivot, column]]
        if rows[column, column] == 0:
            raise InputError("a zero of the model cancels one of its poles: leave both out")
        rows[column] = rows[column] / rows[column, column]
        others = np.arange(len(rows)) != column
        rows[others] -= np.outer(rows[others, column], rows[column])
    return rows[:, -1]
