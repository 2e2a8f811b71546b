"""Designs for the laws with a Kalman filter: the filter in front of a PID, LQ and MPC."""

import math
from typing import Any

import numpy as np

from heatloop.analysis import margins
from heatloop.analysis.loops import sampled_response
from heatloop.design.laws.options import Feedback, LawOptions
from heatloop.design.laws.search import for_the_edge, quickest
from heatloop_edge.control.approach import coasting_time
from heatloop_edge.control.observer import sensor_error, with_held_input
from heatloop_edge.dynamics import discretise
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers import KalmanSpec, LqSpec, MpcSpec
from heatloop_edge.protocol.controllers.model_based import MAX_PREDICTED_SAMPLES
from heatloop_edge.protocol.models import PlantModel

# A model without a noise figure is given this one, in K. Only the ratio of the two noises sets the filter.
_USUAL_NOISE = 0.05
_BRIDGED_PERIODS = 10  # By default, the estimate stands in for the sensor for this many periods.
_HIDDEN = 1e-7  # A mode is not observable if the rank test's least singular value is below this.
# The PID is tuned for this share of the reaction time as further dead time, to leave phase for the filter.
_SPARE = 0.2
_MOST_HALVINGS = 12  # The filter's response time is halved at most this many times.
# These times, and those below, are multiples of the response time. A filter with equal times for state and
# load would raise Ms a lot.
_STATE_TIME, _LOAD_TIME = 1 / 8, 1.5
_LQ_MOVE_TIME, _MPC_MOVE_TIME, _HORIZON = 1 / 20, 1 / 3, 4
_LASTING = 0.01  # A mode that keeps less than this share of itself over one period is too brief to matter.


def check_observable(model: PlantModel, period: float) -> None:
    """Refuse a model with a lasting mode, the load's included, that never shows in the readings."""
    system = discretise(model, period)
    excess = np.array(with_held_input(system)) - np.eye(model.order + 1)
    sensing = np.array([*system.c, 0.0])
    for mode in np.linalg.eigvals(excess):
        test = np.vstack([excess - mode * np.eye(len(excess)), sensing])
        test /= np.maximum(np.linalg.norm(test, axis=1, keepdims=True), 1e-300)
        if abs(1 + mode) > _LASTING and np.linalg.svd(test, compute_uv=False)[-1] < _HIDDEN:
            raise InputError(
                "the model is not observable: a mode never shows in the temperature, as when a lead cancels "
                "a lag or a resonance hides between samples; use a simpler model or another period"
            )


def design_kalman(model: PlantModel, period: float, options: LawOptions, feedback: Feedback) -> KalmanSpec:
    """Design a PID with phase to spare, behind the smoothest filter that keeps Ms within its bound."""
    check_observable(model, period)
    reaction = model.delay + period + coasting_time(model) / 5
    later = tuple(
        each.model_copy(update={"delay": each.delay + _SPARE * reaction})
        for each in (model.model_copy(update={"curve": None, "corners": ()}), *model.corners)
    )
    pid = feedback(model.model_copy(update={"corners": (*model.corners, *later)}))
    response = options.response or 2 * reaction
    for _ in range(_MOST_HALVINGS):
        spec = parse(
            KalmanSpec,
            _filter(model, period, options, response) | {"drift": options.drift, "controller": pid},
        )
        if options.response or margins(model, spec).ms <= options.ms_bound:
            break
        response /= 2
    return spec


def design_lq(model: PlantModel, period: float, options: LawOptions, feedback: Feedback) -> LqSpec:
    """Design the quickest LQ law for `period` seconds that is robust enough."""
    check_observable(model, period)

    def design(response: float) -> LqSpec:
        weight = _size(model, period, response) ** 2
        weights = {
            "input_weight": weight,
            "rate_weight": options.rate_weight or weight * (_LQ_MOVE_TIME * response) ** 2,
        }
        return parse(LqSpec, _filter(model, period, options, response) | weights)

    return quickest(model, period, options, feedback, design)


def design_mpc(model: PlantModel, period: float, options: LawOptions, feedback: Feedback) -> MpcSpec:
    """Design the quickest robust MPC for `period` seconds, with the optimal PID as its fallback."""
    check_observable(model, period)
    pid = feedback(model)
    fixed = {"fallback": pid} | options.model_dump(include={"blocks", "soft_min", "soft_max"})

    def design(response: float) -> MpcSpec:
        # The horizon must be long enough to see the end of a braking.
        horizon = max(_HORIZON * response, 3 * coasting_time(model) + 3 * max(-model.lead, 0.0), 10 * period)
        move = _MPC_MOVE_TIME * response
        plan = {
            "slope_weight": response**2,
            "horizon": options.horizon or min(horizon, MAX_PREDICTED_SAMPLES * period),
            "rate_weight": options.rate_weight or (_size(model, period, move) * move) ** 2,
        }
        return parse(MpcSpec, _filter(model, period, options, response) | fixed | plan)

    return quickest(model, period, options, lambda _: pid, design)


def _filter(model: PlantModel, period: float, options: LawOptions, response: float) -> dict[str, Any]:
    """Return the noise levels that give the filter the speed of a loop with this response time (s)."""
    noise = sensor_error(model) or _USUAL_NOISE
    process = noise * math.sqrt(period) / _size(model, period, _STATE_TIME * response)
    return {
        "period": period,
        "model": for_the_edge(model),
        "sensor_noise": noise,
        "load_noise": process / (_LOAD_TIME * response),
        "process_noise": process,
        "bridge": min(_BRIDGED_PERIODS * period, 3600.0) if options.bridge is None else options.bridge,
    }


def _size(model: PlantModel, period: float, response: float) -> float:
    """Return the plant's gain at the frequency 1/response."""
    return float(abs(sampled_response(model, period, np.array([min(1 / response, 2 / period)]))[0]))
