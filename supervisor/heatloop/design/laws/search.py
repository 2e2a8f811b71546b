"""The quickest closed-loop time constant at which a law is still robust and quiet."""

from collections.abc import Callable
from typing import TypeVar

from heatloop.analysis.loops import SampledLoop
from heatloop.analysis.operating import operating_points
from heatloop.analysis.stability import loop_margins, margins
from heatloop.design.laws.options import Feedback, LawOptions
from heatloop_edge.control import build_law
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.models import PlantModel

_Spec = TypeVar("_Spec", bound=ControllerSpec)

# A predictor can have a fine Ms on its own model and still fail on a dead time that is a little off.
_OFF_MODELS = ({"gain": 1.2, "delay": 1.2}, {"gain": 1.2, "delay": 0.8})
_OFF_MODEL_SLACK = 1.6  # On those wrong models, Ms may reach this many times its bound.
_STRIDE = 1.6  # The scan lengthens the response time by this factor until a design holds.
_MOST_STRIDES = 30
_HALVINGS = 4  # It then bisects this many times, which finds the shortest to within 3 %.


def for_the_edge(model: PlantModel) -> PlantModel:
    """Return the model without the parts that no law reads."""
    return model.model_copy(update={"corners": (), "disturbances": {}, "thermal": None})


def quickest(
    model: PlantModel,
    period: float,
    options: LawOptions,
    feedback: Feedback,
    design: Callable[[float], _Spec],
) -> _Spec:
    """Return `design` at the user's response time (s), or else at the shortest that is robust enough.

    It may pass no more sensor noise to the heater output than the optimal PID does.
    """
    if options.response:
        return design(options.response)
    most_noise = margins(model, feedback(model)).noise_gain

    def holds(spec: _Spec) -> bool:
        form = build_law(spec).linearise()[0]
        for plant in operating_points(model, form):
            found = loop_margins(SampledLoop(plant, form, period))
            if not (found.stable and found.ms <= options.ms_bound and found.noise_gain <= most_noise):
                return False
            others = [plant.scaled(**factors) for factors in _OFF_MODELS]
            for other in [*others, *model.corners]:
                found = loop_margins(SampledLoop(other, form, period))
                if not (found.stable and found.ms <= _OFF_MODEL_SLACK * options.ms_bound):
                    return False
        return True

    quick = slow = max(period, model.delay / 10)
    for _ in range(_MOST_STRIDES):
        if holds(best := design(slow)):
            break
        quick, slow = slow, slow * _STRIDE
    else:
        raise InputError(
            f"no response time gives {best.kind} an Ms of at most {options.ms_bound:g} on this plant: "
            "allow a higher ms, give a response, or use another method"
        )
    for _ in range(_HALVINGS if quick < slow else 0):
        middle = (quick * slow) ** 0.5
        if holds(candidate := design(middle)):
            best, slow = candidate, middle
        else:
            quick = middle
    return best
