"""Designs for the laws that cancel part of the plant: the Smith predictor and inverse dynamics."""

from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.search import for_the_edge, quickest
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import InverseDynamicsSpec, PidSpec, SmithSpec
from heatloop_edge.protocol.models import PlantModel


def design_smith(model: PlantModel, period: float, options: LawOptions, feedback: Feedback) -> SmithSpec:
    """Design a predictor whose PID cancels the two largest lags, leaving one of the response time."""
    if model.integrators:
        raise InputError("a Smith predictor leaves an offset on an integrating plant: use lq or mpc")
    simple = second_order(model)
    first = simple.response_time - simple.delay  # The model's denominator is second·s² + first·s + 1.
    second = simple.lags[0] * simple.lags[1] if len(simple.lags) == 2 else 0.0
    if swing := simple.resonance:
        first, second = 2 * swing.damping * swing.time_constant, swing.time_constant**2

    def design(response: float) -> SmithSpec:
        pid = PidSpec(period=period, kp=first / (model.gain * response), ti=first, td=second / first)
        return parse(SmithSpec, {"period": period, "model": for_the_edge(model), "controller": pid})

    return quickest(model, period, options, feedback, design)


def design_inverse_dynamics(
    model: PlantModel, period: float, options: LawOptions, feedback: Feedback
) -> InverseDynamicsSpec:
    """Design inverse dynamics for `period` seconds, on the model reduced to second order."""
    settings = {"period": period, "model": for_the_edge(second_order(model))}
    return quickest(
        model,
        period,
        options,
        feedback,
        lambda response: parse(InverseDynamicsSpec, settings | {"response": response}),
    )


def second_order(model: PlantModel) -> PlantModel:
    """Return the nearest model of at most second order without a lead.

    What is left out counts as dead time.
    """
    lags, delay = sorted(model.lags, reverse=True), model.delay + max(-model.lead, 0.0)
    if model.lead > 0 and lags:  # A lead shortens the shortest lag that is longer than it.
        longer = [index for index, lag in enumerate(lags) if lag >= model.lead]
        lags[longer[-1] if longer else 0] -= model.lead
        lags = sorted((lag for lag in lags if lag > 0), reverse=True)
    room = 2 - model.integrators
    resonance = model.resonance
    if resonance and (room < 2 or (lags and lags[0] > resonance.time_constant)):
        delay += 2 * resonance.damping * resonance.time_constant
        resonance = None
    kept = 0 if resonance else room
    if not (lags[:kept] or resonance or model.integrators):
        raise InputError("the model's lead cancels its lags, so it has no form of first or second order")
    update = {
        "lags": tuple(lags[:kept]),
        "delay": delay + sum(lags[kept:]),
        "lead": 0.0,
        "resonance": resonance,
    }
    return model.model_copy(update=update)
