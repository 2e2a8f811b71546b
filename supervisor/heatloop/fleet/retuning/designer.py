"""Previews for a loop, worked out in another process."""

from heatloop.design.thermal import with_one_main_lag
from heatloop.fleet.features import require_features
from heatloop.fleet.retuning.fits import Fits, StoredFit
from heatloop.fleet.retuning.machines import require_heater
from heatloop.fleet.retuning.preview import DesignRequest, Preview, compute_preview
from heatloop.fleet.retuning.review import ModelReview
from heatloop.fleet.workers import Workers
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import Curve, PlantModel
from heatloop_edge.protocol.state import THERMAL, LoopState
from heatloop_edge.protocol.topics import LoopId


class Designer:
    def __init__(self, fits: Fits, workers: Workers, review: ModelReview) -> None:
        self._review = review
        self._fits = fits
        self._workers = workers

    def prepare(self) -> None:
        """Start a worker process now, so that a design that is wanted soon need not wait for one."""
        self._workers.prepare(compute_preview.__module__)

    def preview(self, state: LoopState, request: DesignRequest) -> tuple[Preview, StoredFit | None]:
        """Return the preview, and the fit that it rests on if there is one."""
        require_heater(state)
        fit = self._fits.get(request.fit) if request.fit else None
        model = fit.model if fit else request.model or state.model
        if model is None:
            raise InputError(f"the loop {state.loop} has no model: identify one, or run autotune")
        if request.controller:
            require_period(state, request.controller)
            require_features(state, request.controller)
        if model.thermal and request.options.at is not None:
            # The model that goes to the loop has the working temperature that the design has.
            model = model.at(request.options.at)
            request = request.model_copy(update={"options": request.options.model_copy(update={"at": None})})
        preview = self._workers.run(compute_preview, state, for_loop(state, model), request)
        if model.thermal and not preview.model.thermal:
            note = (
                "the agent is too old for a thermal model, so this rests on the model's linearisation at "
                f"{model.thermal.temperature:g} °C"
            )
            preview = preview.model_copy(update={"notes": [*preview.notes, note]})
        return preview, fit

    def reviewed(self, loop: LoopId, preview: Preview) -> Preview:
        """Return the preview, with the guard's question if the loop's history contradicts its model."""
        check = preview.new.check.with_question(self._review.question(loop, preview.model, may_be_old=True))
        return preview.model_copy(update={"new": preview.new.model_copy(update={"check": check})})


def require_period(state: LoopState, controller: Controller) -> None:
    if controller.period != state.period:
        raise InputError(
            f"the controller is for a period of {controller.period:g} s, and the loop's is {state.period:g} s"
        )


def for_loop(state: LoopState, model: PlantModel) -> PlantModel:
    """Return the model with the loop's own limits of heater output, in a form that its agent takes."""
    if model.input_unit not in ("", state.input_unit):
        raise InputError(
            f"the model's heater output is in {model.input_unit}, and the loop's in {state.input_unit}"
        )
    if state.input_unit == "%":
        model = _in_percent(model)
    if THERMAL not in state.features:
        model = with_one_main_lag(model)
    limits = (state.limits.min_input, state.limits.max_input)
    return model.model_copy(update={"input_range": limits, "input_unit": state.input_unit})


def _in_percent(model: PlantModel) -> PlantModel:
    """Rescale to percent a heater output without a unit that runs to 1, or to a count such as 255."""
    full = model.input_range[1] if model.input_range and not model.input_unit else 100.0
    if full != 1 and full <= 100:
        return model
    factor = 100 / full
    changes = {
        "balance": model.balance * factor,
        "curve": model.curve and Curve(points=tuple((x * factor, y * factor) for x, y in model.curve.points)),
        "corners": tuple(corner.scaled(gain=1 / factor) for corner in model.corners),
    }
    return model.scaled(gain=1 / factor).model_copy(update=changes)
