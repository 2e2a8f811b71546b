"""From what a sensor says to the truth, and from the power that is wanted to the signal that gives it."""

import math
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.devices.device import Reading
from heatloop_edge.protocol.base import Positive, Spec
from heatloop_edge.protocol.models import Curve

Points = Annotated[tuple[tuple[float, float], ...], Field(min_length=2, max_length=256)]


def _check_rising(points: Points) -> None:
    if any(right[0] <= left[0] or right[1] <= left[1] for left, right in pairwise(points)):
        raise ValueError("both values must rise from each point to the next")


class Scaling(Spec):
    """value = scale · raw + offset."""

    scale: float = 1.0
    offset: float = 0.0
    valid: tuple[float, float] | None = Field(None, description="A raw value outside this is a fault.")

    def reading(self, raw: float, source: str) -> Reading:
        if not math.isfinite(raw) or (self.valid and not self.valid[0] <= raw <= self.valid[1]):
            return Reading(None, f"{source} gave {raw:g}, which is not a valid value")
        return Reading(self.scale * raw + self.offset)

    @model_validator(mode="after")
    def _can_vary(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.valid and self.valid[0] >= self.valid[1]:
            raise ValueError("valid must be [least, most]")
        return self


class Calibration(Spec):
    """true = gain · shown + offset, or by straight lines through `points` of [shown, true]."""

    gain: Positive = 1.0
    offset: float = 0.0
    points: Points | None = None

    def __call__(self, shown: float) -> float:
        return (
            Curve.model_construct(points=self.points)(shown)
            if self.points
            else self.gain * shown + self.offset
        )

    @model_validator(mode="after")
    def _is_one_way(self) -> Self:
        if self.points:
            _check_rising(self.points)
            if (self.gain, self.offset) != (1.0, 0.0):
                raise ValueError("give either `points`, or `gain` and `offset`")
        return self


class PowerCurve(Spec):
    """How a heater's power depends on its signal: by a `law`, or by `points` of [signal %, power %]."""

    law: Literal["voltage", "phase-angle"] | None = None
    points: Points | None = None

    def signal(self, power: float) -> float:
        """The share of the full signal that gives this share of the full power. Off stays off."""
        if power <= 0.0:
            return 0.0
        if self.points:
            return min(Curve.model_construct(points=self.points).inverse(100.0 * power) / 100.0, 1.0)
        return math.sqrt(power) if self.law == "voltage" or power >= 1.0 else _conduction(power)

    @model_validator(mode="before")
    @classmethod
    def _takes_a_bare_law(cls, data: object) -> object:
        return {"law": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _spans_the_heater(self) -> Self:
        if (self.law is None) == (self.points is None):
            raise ValueError('give "voltage", "phase-angle" or { points = [...] }')
        if self.points:
            _check_rising(self.points)
            (least, no_power), (most, full_power) = self.points[0], self.points[-1]
            if least < 0 or most > 100 or (no_power, full_power) != (0, 100):
                raise ValueError(
                    "the points must go from 0 to 100 % of power, with signals within 0 to 100 %"
                )
        return self


def _conduction(power: float) -> float:
    """The share x of each half wave for which x − sin(2πx)/2π is `power`, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        if middle - math.sin(math.tau * middle) / math.tau < power:
            low = middle
        else:
            high = middle
    return low
