"""The model structures. Each is a part of one family:

    (slope + kick·s) · e^(−delay·s) / ((fast·s² + s + rate) · (third·s + 1))

In these coordinates a fit stays well behaved where gain and lag do not: as the slowest lag grows without
end (rate → 0), and as two lags meet. gain = slope/rate, and the first two lags add up to 1/rate.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from heatloop.logs.log import Floats
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import Dynamics, PlantModel, Resonance

Numbers = NDArray[Any]  # real, or complex for an underdamped pair

# Equal time constants have no partial fractions, so they are kept a fraction of a percent apart.
_NEARLY_CRITICAL = 0.25 * (1 - 1e-5)
_LEAST_SEPARATION = 2e-3
_LEAST_DAMPING = 0.02


class TimeScale(NamedTuple):
    """The shortest and longest times that some runs can show, s."""

    step: float
    duration: float


@dataclass(frozen=True)
class ModelStructure:
    """A `shape` is an array of the values of `names`; the `weights` are slope and, with a zero, kick."""

    name: str
    order: int
    integrating: bool = False
    underdamped: bool = False
    zero: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return (*("rate", "fast", "third")[self.integrating : self.order], "delay")

    @property
    def size(self) -> int:
        return len(self.names) + 1 + self.zero

    def shape(self, rate: float, fast: float, third: float, delay: float) -> Floats:
        return np.array([*(rate, fast, third)[self.integrating : self.order], delay])

    def expand(self, shape: Floats) -> tuple[float, float, float, float]:
        """Rate, fast, third and delay, with 0 for those that this structure lacks."""
        known = [0.0] * self.integrating + shape[:-1].tolist() + [0.0, 0.0]
        return known[0], known[1], known[2], float(shape[-1])

    def bounds(self, scale: TimeScale) -> tuple[Floats, Floats]:
        step, duration = scale
        return (
            self.shape(1e-4 / duration, step / 100, step / 150, 0.0),
            self.shape(20 / step, 10 * duration, duration, 0.9 * duration),
        )

    @property
    def most_product(self) -> float:
        """The limit of rate·fast, which is 1/(2·damping)²."""
        return 0.25 / _LEAST_DAMPING**2 if self.underdamped else _NEARLY_CRITICAL

    def clip(self, shape: Floats, scale: TimeScale) -> Floats:
        low, high = self.bounds(scale)
        shape = np.minimum(np.maximum(shape, low), high)
        if shape[-1] < 1e-9 * scale.step:
            shape[-1] = 0.0
        if self.order > 1 and not self.integrating:
            shape[1] = min(shape[1], self.most_product / shape[0])
        return shape

    def poles(self, shape: Floats, scale: TimeScale) -> "Poles":
        rate, fast, third, _ = self.expand(shape)
        rate = rate or 1e-7 / scale.duration  # no run can tell this lag from an integrator
        times: list[complex] = [1 / rate] if self.order == 1 else _pair(rate, fast)
        # The roots of rate·T² − T + fast, differentiated.
        slopes = [[time / (1 - 2 * rate * time), 1 / (time * (1 - 2 * rate * time)), 0.0] for time in times]
        if self.order == 3:
            for time in sorted(each.real for each in times):
                if abs(third / time - 1) < _LEAST_SEPARATION:
                    third = time * (1 + _LEAST_SEPARATION)
            times.append(third)
            slopes.append([0.0, 0.0, 1 / third])
        shares = [
            math.prod(time / (time - other) for other in times if other is not time) / rate for time in times
        ]
        return Poles(np.array(times), np.array(shares), np.array(slopes)[:, self.integrating : self.order])

    def figures(self, weights: Sequence[float], shape: Floats) -> dict[str, float]:
        """The parameters as engineers name them."""
        rate, fast, third, delay = self.expand(shape)
        figures = {"gain": weights[0] / (rate or 1.0)}
        if self.underdamped:
            figures |= {"time_constant": math.sqrt(fast / rate), "damping": 0.5 / math.sqrt(rate * fast)}
        else:
            if self.integrating:
                lags = [fast][: self.order - 1]
            else:
                lags = [1 / rate] if self.order == 1 else [time.real for time in _pair(rate, fast)]
            ordered = sorted([*lags, third] if self.order == 3 else lags, reverse=True)
            figures |= {f"lag{number}": lag for number, lag in enumerate(ordered, 1)}
        if self.zero:
            figures["lead"] = weights[1] / weights[0] if weights[0] else 0.0
        return figures | {"delay": delay}

    def dynamics(self, weights: Sequence[float], shape: Floats) -> Dynamics:
        figures = self.figures(weights, shape)
        swing = {name: figures[name] for name in Resonance.model_fields if name in figures}
        return Dynamics(
            gain=figures["gain"],
            lags=tuple(value for name, value in figures.items() if name.startswith("lag")),
            delay=figures["delay"],
            integrators=int(self.integrating),
            lead=figures.get("lead", 0.0),
            resonance=Resonance(**swing) if swing else None,
        )


class Poles(NamedTuple):
    """The dynamics for a slope of 1, as Σ share / (time·s + 1)."""

    times: Numbers
    shares: Numbers
    slopes: Numbers  # ∂ log(time) / ∂ shape, without the delay


def _pair(rate: float, fast: float) -> list[complex]:
    excess = 1 - 4 * rate * fast
    if excess < -1e-5:
        slow = (1 + cmath.sqrt(excess)) / (2 * rate)
        return [slow, slow.conjugate()]
    root = math.sqrt(max(excess, 1e-5))
    return [(1 + root) / (2 * rate), min(2 * fast / (1 + root), (1 - 0.003) / (2 * rate))]


STRUCTURES = {
    each.name: each
    for each in (
        ModelStructure("fopdt", 1),
        ModelStructure("sopdt", 2),
        ModelStructure("topdt", 3),
        ModelStructure("underdamped", 2, underdamped=True),
        ModelStructure("sopdt-zero", 2, zero=True),
        ModelStructure("topdt-zero", 3, zero=True),
        ModelStructure("underdamped-zero", 2, underdamped=True, zero=True),
        ModelStructure("ipdt", 1, integrating=True),
        ModelStructure("integrating", 2, integrating=True),
        ModelStructure("integrating-zero", 2, integrating=True, zero=True),
    )
}
THERMAL = "thermal"
MODELS = ("auto", THERMAL, *STRUCTURES)


def structure_named(name: str) -> ModelStructure:
    if name not in STRUCTURES:
        raise InputError(f"unknown model {name[:64]!r}: choose from {', '.join(MODELS)}")
    return STRUCTURES[name]


def structure_of(model: Dynamics) -> str:
    """The name under which `identify` fits a model like this one, or the nearest that it has."""
    return THERMAL if isinstance(model, PlantModel) and model.thermal else _transfer_function_name(model)


def _transfer_function_name(model: Dynamics) -> str:
    if model.integrators:
        name = "ipdt" if model.order == 1 else "integrating"
    elif model.resonance:
        name = "underdamped"
    else:
        name = ("fopdt", "sopdt", "topdt")[min(model.order, 3) - 1]
    return f"{name}-zero" if model.lead else name


def coordinates(model: Dynamics) -> tuple[ModelStructure, Floats, Floats]:
    """The structure, weights and shape of a model of this family."""
    structure = STRUCTURES[_transfer_function_name(model)]
    if model.order != structure.order or model.integrators > 1:
        raise InputError(
            "identification works with up to three lags, a resonance, or an integrator and a lag"
        )
    first, second, third = [*sorted(model.lags, reverse=True), 0.0, 0.0, 0.0][:3]
    if model.resonance:
        time, damping = model.resonance.time_constant, model.resonance.damping
        rate, fast = 1 / (2 * damping * time), time / (2 * damping)
    elif model.integrators:
        rate, fast = 1.0, first
    else:
        rate, fast = 1 / (first + second), first * second / (first + second)
    weights = model.gain * rate * np.array([1.0, model.lead][: 1 + structure.zero])
    return structure, weights, structure.shape(rate, fast, third, model.delay)
