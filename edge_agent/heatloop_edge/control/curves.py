"""Gives the local gain of a plant's static curve, as it is seen through a law that inverts another curve."""

import math
from bisect import bisect_right
from itertools import pairwise
from typing import NamedTuple

from heatloop_edge.protocol.models import Curve


class LinearPiece(NamedTuple):
    """A range of heater outputs over which both curves are straight."""

    low: float
    high: float
    slope: float  # This is the slope of the plant's curve.
    ratio: float  # This is that slope, divided by the slope of the curve that the law inverts.


def stretches(curve: Curve | None, undone: Curve | None, inputs: tuple[float, float]) -> list[LinearPiece]:
    """Return the linear pieces within this range of heater outputs, in order. A missing curve has slope 1."""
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
