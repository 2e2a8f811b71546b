"""What becomes of a loop when the plant is not the model."""

from dataclasses import dataclass
from itertools import product
from typing import Any

from heatloop.analysis.stability import Margins, margins
from heatloop.analysis.steps import Steps, steps_summary, unit_steps
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import PlantModel


@dataclass(frozen=True)
class Variation:
    """The loop on a plant whose gain, lags and delay are these multiples of the model's."""

    gain: float
    lags: float
    delay: float
    margins: Margins
    steps: Steps | None  # It is None if the loop is unstable.

    def summary(self) -> dict[str, Any]:
        factors = {"gain": self.gain, "lags": self.lags, "delay": self.delay}
        return {"factors": factors, "margins": self.margins.summary(), **steps_summary(self.steps)}


def robustness_sweep(
    model: PlantModel, controller: ControllerSpec, error: float = 0.2, *, continuous: bool = False
) -> list[Variation]:
    """The model itself; then gain, lags and delay off by ±`error`, each alone and in every combination."""
    if not 0 < error < 1:
        raise InputError("the model's error must be above 0 % and below 100 %")
    levels = (1.0, 1 - error, 1 + error)
    has_lags = bool(model.lags or model.resonance)
    combinations = product(levels, levels if has_lags else levels[:1], levels if model.delay else levels[:1])
    variations = []
    for factors in sorted(combinations, key=lambda each: -each.count(1.0)):
        # With two of the three factors off, the case lies between two that have all three off, so it is
        # skipped.
        if factors.count(1.0) == 1 and has_lags and model.delay:
            continue
        found = margins(model, controller, continuous=continuous, factors=factors)
        steps = (
            unit_steps(model.scaled(*factors), controller, continuous=continuous) if found.stable else None
        )
        variations.append(Variation(*factors, found, steps))
    return variations
