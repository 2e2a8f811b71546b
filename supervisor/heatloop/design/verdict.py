"""The guard, which decides whether a controller may be sent to a loop."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from heatloop.analysis import Margins, NoLinearForm, margins
from heatloop.analysis.loops import SampledLoop, check_scale, sampled_response
from heatloop.analysis.operating import operating_points
from heatloop.analysis.stability import loop_margins, worst
from heatloop.design.options import MOST_MS
from heatloop_edge.control import Linearised, build_law
from heatloop_edge.control.approach import coasting_time
from heatloop_edge.protocol.controllers import ControllerSpec, UnknownLawSpec
from heatloop_edge.protocol.models import PlantModel

LEAST_GAIN_MARGIN = 1.7  # The plant's gain must be able to rise by this factor.
LEAST_PHASE_MARGIN = 30.0  # It is in degrees.
# A warm-up can learn a plant that is this many times stronger than its model, or this many radians later.
_WARMUP_STRENGTH, _WARMUP_LATENESS = 2.5, math.radians(40)


@dataclass(frozen=True)
class Verdict:
    allowed: bool
    checked: bool
    overridden: bool = False  # It is allowed only because of the engineer's reason, which the caller records.
    problems: tuple[str, ...] = ()  # These say why it is refused, overridden or unchecked.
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
    if isinstance(controller, UnknownLawSpec):
        problem = f"the plug-in for the law {controller.missing_kind!r} is not installed: it is unchecked"
        return Verdict(True, False, problems=(problem,))
    try:
        found = margins(model, controller)
    except NoLinearForm as error:
        if _switches_the_wrong_way(model, controller):
            return Verdict(False, True, problems=("it switches on when that drives the temperature away",))
        return Verdict(True, False, problems=(f"{error}: it is unchecked",))
    binding, doubts = _claims_of_a_schedule(model, controller)
    return verdict_on(
        worst([found, *binding]), override_reason, (*doubts, *_warmup_doubts(model, controller))
    )


def verdict_on(found: Margins, override_reason: str | None = None, doubts: tuple[str, ...] = ()) -> Verdict:
    problems = _problems(found) + (doubts if found.stable else ())
    overridden = bool(problems and found.stable and override_reason and override_reason.strip())
    return Verdict(overridden or not problems, True, overridden, problems, found)


def _switches_the_wrong_way(model: PlantModel, controller: ControllerSpec) -> bool:
    action = controller.action()
    if not (action.is_switching and action.sign):
        return False
    return any((action.sign < 0) != (plant.gain < 0) for plant in operating_points(model))


def _claims_of_a_schedule(model: PlantModel, controller: ControllerSpec) -> tuple[list[Margins], list[str]]:
    """Check a schedule's gains on the loop's model. Return the margins that bind, and any doubts.

    The loop's model holds at every temperature, but at only one value of a signal. Gains for other values
    that fail on it may be right or wrong, so they need an engineer's word.
    """
    binding, elsewhere, is_placed = [], [], False
    for form in build_law(controller).linearise():
        if not (form.model and form.region):
            continue
        loops = [SampledLoop(plant, form, controller.period) for plant in operating_points(model, form)]
        if not loops:
            continue
        found, signal = worst(map(loop_margins, loops)), form.region.on
        is_placed = form.region.is_of_temperature or signal in model.disturbances
        if _is_where_the_model_holds(model, form):
            binding.append(found)
        else:
            elsewhere.append(found)
    if elsewhere and not is_placed:
        binding.append(min(elsewhere, key=lambda each: (not each.stable, each.ms)))
    if not any(map(_problems, elsewhere)):
        return binding, []
    return binding, [
        f"at some values of {signal} the gains keep their margins only on the schedule's own models, "
        "not on the loop's"
    ]


def _is_where_the_model_holds(model: PlantModel, form: Linearised) -> bool:
    if form.region is None or form.region.is_of_temperature:
        return True
    channel = model.disturbances.get(form.region.on)
    return channel is not None and form.region.low <= channel.nominal <= form.region.high


def _warmup_doubts(model: PlantModel, controller: ControllerSpec) -> list[str]:
    """Compare a warm-up's model with the loop's, since it holds full power by its own model alone."""
    own = controller.warmup_model(model.thermal.temperature if model.thermal else None)
    if own is None:
        return [doubt for part in controller.parts() for doubt in _warmup_doubts(model, part)]
    period = controller.period
    check_scale(own, period)
    frequency = np.array([1 / (model.delay + coasting_time(model) + 2 * period)])
    actual, believed = (
        complex(sampled_response(operating_points(each)[0], period, frequency)[0]) for each in (model, own)
    )
    lateness = cmath.phase(believed * actual.conjugate())
    if abs(actual) <= _WARMUP_STRENGTH * abs(believed) and -math.pi / 2 <= lateness <= _WARMUP_LATENESS:
        return []
    return ["the warm-up's model is too far from the loop's to cut back in time"]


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
