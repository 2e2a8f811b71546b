"""Arithmetic on polynomials in 1/z, lowest power first."""

from collections.abc import Sequence
from itertools import accumulate, zip_longest


def multiply(*factors: Sequence[float]) -> tuple[float, ...]:
    product = [1.0]
    for factor in factors:
        terms = [0.0] * (len(product) + len(factor) - 1)
        for i, left in enumerate(product):
            for j, right in enumerate(factor):
                terms[i + j] += left * right
        product = terms
    return _trimmed(product)


def add(*terms: Sequence[float]) -> tuple[float, ...]:
    return _trimmed([sum(column) for column in zip_longest(*terms, fillvalue=0.0)])


def with_exact_integrator(terms: Sequence[float]) -> tuple[float, ...]:
    """Move the root that rounding has shifted off z = 1 back, so that the integrator does not leak."""
    return multiply((1.0, -1.0), list(accumulate(terms))[:-1])


def _trimmed(terms: list[float]) -> tuple[float, ...]:
    while len(terms) > 1 and terms[-1] == 0:
        terms.pop()
    return tuple(terms)
