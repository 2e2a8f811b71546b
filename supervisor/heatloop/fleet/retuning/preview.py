"""A new tuning beside the loop's present one: margins and predicted responses on the same model."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from heatloop.analysis import simulate, step_figures
from heatloop.design import TuneOptions, tune
from heatloop.fleet.retuning.figures import Check, figures, numbers
from heatloop.fleet.retuning.fits import Fit, Fits
from heatloop.fleet.workers import Workers
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, Spec
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState

RowId = Annotated[int, Field(ge=1, lt=2**62)]

_POINTS = 500
_STEP_SHARE = 0.1  # of the input's range


class DesignRequest(Spec):
    """The model is that of `fit`, or `model`, or else the loop's own."""

    options: TuneOptions = TuneOptions()
    controller: Controller | None = Field(None, description="Judge this one in place of designing one.")
    fit: RowId | None = None
    model: PlantModel | None = None
    start: float | None = Field(None, description="Where the predicted setpoint step starts, °C.")
    target: float | None = Field(None, description="Where it ends; by default at the loop's setpoint.")

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.fit and self.model:
            raise ValueError("give a fit or a model, not both")
        return self


class StepFigures(Report):
    rise: float | None
    settling: float | None
    overshoot: float | None
    iae: float | None
    peak_input: float | None


class Trace(Report):
    time: list[float | None]
    setpoint: list[float | None]
    output: list[float | None]
    input: list[float | None]


class Prediction(Report):
    controller: Controller
    check: Check
    step: StepFigures
    setpoint_response: Trace
    load_response: Trace = Field(description="To the loss of a tenth of the input's range.")


class Preview(Report):
    model: PlantModel = Field(description="With the loop's input limits as its input_range.")
    method: str = Field(description="`given` for a controller that came with the request.")
    notes: list[str]
    old: Prediction | None = Field(description="Null for a loop with no controller.")
    new: Prediction


class Designer:
    def __init__(self, fits: Fits, workers: Workers) -> None:
        self._fits = fits
        self._workers = workers

    def prepare(self) -> None:
        """A design will soon be wanted."""
        self._workers.prepare(__name__)

    def preview(self, state: LoopState, request: DesignRequest) -> tuple[Preview, Fit | None]:
        """The preview, and the fit that it rests on, if any."""
        fit = self._fits.get(request.fit) if request.fit else None
        model = fit.model if fit else request.model or state.model
        if model is None:
            raise InputError(f"the loop {state.loop} has no model: identify one, or run autotune")
        if request.controller:
            require_period(state, request.controller)
        return self._workers.run(_preview, state, for_loop(state, model), request), fit


def require_period(state: LoopState, controller: Controller) -> None:
    if controller.period != state.period:
        raise InputError(
            f"the controller is for a period of {controller.period:g} s, and the loop's is {state.period:g} s"
        )


def for_loop(state: LoopState, model: PlantModel) -> PlantModel:
    """The model with the loop's own input limits."""
    if model.input_unit not in ("", state.input_unit):
        raise InputError(f"the model's input is in {model.input_unit}, and the loop's in {state.input_unit}")
    limits = (state.limits.min_input, state.limits.max_input)
    return model.model_copy(update={"input_range": limits, "input_unit": state.input_unit})


def _preview(state: LoopState, model: PlantModel, request: DesignRequest) -> Preview:
    controller, method, notes = request.controller, "given", []
    if controller is None:
        tuning = tune(model, state.period, request.options)
        controller, method, notes = tuning.controller, tuning.method, list(tuning.notes)
    start, target = _step(state, model, request)
    load = -_STEP_SHARE * (state.limits.max_input - state.limits.min_input)

    def predict(controller: Controller, duration: float | None) -> Prediction:
        step = simulate(model, controller, start=start, target=target, duration=duration)
        upset = simulate(model, controller, start=target, target=target, duration=step.time[-1], load=load)
        return Prediction(
            controller=controller,
            check=Check.of(model, controller),
            step=figures(StepFigures, step_figures(step)),
            setpoint_response=_trace(step),
            load_response=_trace(upset),
        )

    new = predict(controller, None)
    old = state.controller and predict(state.controller, new.setpoint_response.time[-1])
    return Preview(model=model, method=method, notes=notes, old=old, new=new)


def _step(state: LoopState, model: PlantModel, request: DesignRequest) -> tuple[float, float]:
    """By default a step up to the setpoint, kept to where the input can hold the plant."""
    low, high = state.limits.min_input, state.limits.max_input
    target, size = state.setpoint, 5.0
    if model.integrators:
        target = model.offset + size if target is None else target
    else:
        coldest, hottest = sorted(model.steady_output(input) for input in (low, high))
        reach = hottest - coldest
        size = min(size, _STEP_SHARE * reach)
        target = coldest + reach / 2 if target is None else target
        target = min(max(target, coldest + size), hottest - _STEP_SHARE * reach)
    target = target if request.target is None else request.target
    return target - size if request.start is None else request.start, target


def _trace(response: Any) -> Trace:
    return Trace(**{name: numbers(getattr(response, name), _POINTS) for name in Trace.model_fields})
