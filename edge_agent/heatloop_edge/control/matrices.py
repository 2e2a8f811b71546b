"""The little linear algebra that the estimating laws need, without numpy."""

import math
from collections.abc import Sequence
from operator import mul

from heatloop_edge.errors import InputError

Vector = Sequence[float]
Matrix = Sequence[Vector]

# Each doubling doubles the horizon, so a solution that needs more does not exist in floats.
_MOST_DOUBLINGS = 60
_CONVERGED = 1e-14  # The solution is final once a doubling adds less than this share, which is near rounding.


def dot(left: Vector, right: Vector) -> float:
    """Return the dot product. The longer vector is cut to the length of the shorter."""
    total: float = sum(map(mul, left, right))
    return total


def product(left: Matrix, right: Matrix) -> list[list[float]]:
    columns = transpose(right)
    return [[dot(row, column) for column in columns] for row in left]


def transpose(matrix: Matrix) -> Matrix:
    return list(zip(*matrix, strict=True))


def outer(vector: Vector, scale: float = 1.0) -> list[list[float]]:
    return [[scale * left * right for right in vector] for left in vector]


def total(left: Matrix, right: Matrix) -> list[list[float]]:
    return [[a + b for a, b in zip(*rows, strict=True)] for rows in zip(left, right, strict=True)]


def diagonal(values: Vector) -> list[list[float]]:
    return [[value if i == j else 0.0 for j in range(len(values))] for i, value in enumerate(values)]


def inverse(matrix: Matrix) -> list[list[float]]:
    size = len(matrix)
    rows = [[*row, *unit] for row, unit in zip(matrix, diagonal([1.0] * size), strict=True)]
    for column in range(size):
        best = max((abs(rows[index][column]), index) for index in range(column, size))[1]
        rows[column], rows[best] = rows[best], rows[column]
        pivot = [value / rows[column][column] for value in rows[column]]
        rows = [[value - row[column] * by for value, by in zip(row, pivot, strict=True)] for row in rows]
        rows[column] = pivot
    return [row[size:] for row in rows]


def characteristic(matrix: Matrix) -> tuple[float, ...]:
    """Return det(1 − matrix/z) in powers of 1/z, by the method of Faddeev and LeVerrier."""
    size = len(matrix)
    terms, work = [1.0], diagonal([0.0] * size)
    for power in range(1, size + 1):
        work = product(matrix, total(work, diagonal([terms[-1]] * size)))
        terms.append(-sum(work[i][i] for i in range(size)) / power)
    return tuple(terms)


def riccati(a: Matrix, b: Vector, q: Matrix, r: float) -> Matrix:
    """Return the stabilising solution of X = AᵀXA − AᵀXb(r + bᵀXb)⁻¹bᵀXA + Q, by the doubling algorithm."""
    identity = diagonal([1.0] * len(a))
    try:
        g = outer(b, 1 / r)
        for _ in range(_MOST_DOUBLINGS):
            damping = inverse(total(identity, product(g, q)))
            damped = product(a, damping)
            growth = product(product(transpose(a), q), product(damping, a))
            g = total(g, product(product(damped, g), transpose(a)))
            a, q = product(damped, a), total(q, growth)
            is_finite = math.isfinite(sum(map(sum, q)))
            if is_finite and all(abs(growth[i][i]) <= _CONVERGED * q[i][i] for i in range(len(q))):
                return q
    except ZeroDivisionError:
        pass
    raise InputError("the controller's weights or noise levels are too far apart to compute its gains")
