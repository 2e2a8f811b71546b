"""Every method on one plant, side by side."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from heatloop.analysis import Steps, unit_steps
from heatloop.analysis.steps import steps_summary
from heatloop.design.options import TuneOptions
from heatloop.design.tuning import METHODS, Tuning, tune
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.models import PlantModel


@dataclass(frozen=True)
class Appraisal:
    tuning: Tuning
    steps: Steps | None  # It is None for an unstable loop, and for a law with no linear form.

    def summary(self) -> dict[str, Any]:
        return self.tuning.summary() | steps_summary(self.steps)


def appraise(model: PlantModel, tuning: Tuning, *, continuous: bool = False) -> Appraisal:
    is_stable = tuning.margins is not None and tuning.margins.stable
    return Appraisal(
        tuning, unit_steps(model, tuning.controller, continuous=continuous) if is_stable else None
    )


def compare(
    model: PlantModel, period: float, options: TuneOptions | None = None, methods: Iterable[str] = METHODS
) -> tuple[list[Appraisal], dict[str, str]]:
    """Design with each method for `period` seconds.

    Return those that suit the plant, and why the others do not.
    """
    options = options or TuneOptions()
    appraisals, left_out = [], {}
    for method in methods:
        try:
            tuning = tune(model, period, options.model_copy(update={"method": method}))
            appraisals.append(appraise(model, tuning))
        except InputError as error:
            left_out[method] = str(error)
    return appraisals, left_out
