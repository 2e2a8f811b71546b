"""The slope of one curve behind a law that undoes another."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

from heatloop_edge.protocol.models import Curve


class LinearPiece(NamedTuple):
    """Inputs over which both curves are straight."""

    low: float
    high: float
    slope: float  # of the curve
    ratio: float  # that, over the slope of the curve that is undone


def stretches(curve: Curve | None, undone: Curve | None, inputs: tuple[float, float]) -> list[LinearPiece]:
    """All that lie within `inputs`, in order. No curve is a slope of 1."""
    low, high = inputs
    knots = {x for each in (curve, undone) if each for x, _ in each.points[1:-1] if low < x < high}
    found = []
    for left, right in pairwise([low, *sorted(knots), high] if low < high else []):
        slope, other = _slope_after(curve, left), _slope_after(undone, left)
        found.append(LinearPiece(left, right, slope, slope / other if other else math.inf))
    return found


def _slope_after(curve: Curve | None, x: float) -> float:
    if curve is None:
        return 1.0
    points = curve.points
    right = min(max(bisect_right(points, x, key=lambda point: point[0]), 1), len(points) - 1)
    (x0, y0), (x1, y1) = points[right - 1], points[right]
    return (y1 - y0) / (x1 - x0)
