"""The guard: what may reach a loop."""

from dataclasses import dataclass
from typing import Any

from heatloop.analysis import Margins, NoLinearForm, margins
from heatloop.analysis.loops import SampledLoop, operating_points
from heatloop.analysis.stability import loop_margins, worst
from heatloop.design.options import MOST_MS
from heatloop_edge.control import build_law
from heatloop_edge.protocol.controllers import ControllerSpec, OnOffSpec
from heatloop_edge.protocol.models import PlantModel

LEAST_GAIN_MARGIN = 1.7
LEAST_PHASE_MARGIN = 30.0


@dataclass(frozen=True)
class Verdict:
    allowed: bool
    checked: bool
    overridden: bool = False  # allowed only because of the engineer's reason, which the caller records
    problems: tuple[str, ...] = ()  # why it is refused, overridden or unchecked
    margins: Margins | None = None

    def summary(self) -> dict[str, Any]:
        return {
            "allowed": self.allowed,
            "checked": self.checked,
            "overridden": self.overridden,
            "problems": list(self.problems),
            "margins": self.margins and self.margins.summary(),
        }


def guard(
    model: PlantModel | None, controller: ControllerSpec, override_reason: str | None = None
) -> Verdict:
    """Judge `controller` at every operating point. A reason overrides margins, never instability."""
    if model is None:
        return Verdict(True, False, problems=("the loop has no model, so the gains are unchecked",))
    try:
        found = margins(model, controller)
    except NoLinearForm as error:
        if _switches_the_wrong_way(model, controller):
            return Verdict(False, True, problems=("it switches on when that drives the temperature away",))
        return Verdict(True, False, problems=(f"{error}: it is unchecked",))
    return verdict_on(worst([found, *_at_best_point(model, controller)]), override_reason)


def verdict_on(found: Margins, override_reason: str | None = None) -> Verdict:
    problems = _problems(found)
    overridden = bool(problems and found.stable and override_reason and override_reason.strip())
    return Verdict(overridden or not problems, True, overridden, problems, found)


def _switches_the_wrong_way(model: PlantModel, controller: ControllerSpec) -> bool:
    if isinstance(controller, OnOffSpec):
        return any(controller.cools != (plant.gain < 0) for plant in operating_points(model))
    return any(_switches_the_wrong_way(model, part) for part in controller.parts())


def _at_best_point(model: PlantModel, controller: ControllerSpec) -> list[Margins]:
    """A law that brings its own models must still suit the loop's model at one of its operating points."""
    forms = build_law(controller).linearise()
    if not all(form.model for form in forms):
        return []
    loops = [
        SampledLoop(plant, form, controller.period) for form in forms for plant in operating_points(model)
    ]
    return [min(map(loop_margins, loops), key=lambda each: (not each.stable, each.ms))]


def _problems(found: Margins) -> tuple[str, ...]:
    if not found.stable:
        return ("the loop is unstable on the model",)
    problems = []
    if not found.gain >= LEAST_GAIN_MARGIN:
        problems.append(f"the gain margin is {found.gain:.4g}, below {LEAST_GAIN_MARGIN:g}")
    if not found.phase >= LEAST_PHASE_MARGIN:
        problems.append(f"the phase margin is {found.phase:.4g}°, below {LEAST_PHASE_MARGIN:g}°")
    if not found.ms <= MOST_MS:
        problems.append(f"Ms is {found.ms:.4g}, above {MOST_MS:g}")
    return tuple(problems)
