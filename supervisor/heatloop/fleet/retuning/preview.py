"""A new tuning beside the loop's present one: margins and predicted responses on the same model."""

import math
import pickle
from dataclasses import replace
from functools import lru_cache, partial
from typing import Annotated, NamedTuple, Self, cast

from pydantic import Field, model_validator

from heatloop.analysis import Response, simulate, step_figures
from heatloop.design import TuneOptions, tune
from heatloop.fleet.retuning.figures import Check, figures, numbers
from heatloop_edge.protocol.base import Report, Spec
from heatloop_edge.protocol.controllers import Controller, UnknownLawSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState

RowId = Annotated[int, Field(ge=1, lt=2**62)]

_POINTS = 500
# The present tuning is simulated for this many response times, and at most this many samples.
_OLD_FACTOR, _OLD_SAMPLES = 30, 20_000
# The predicted steps are this share of the heater's range, or of the temperatures that it covers.
_STEP_SHARE = 0.1
_USUAL_STEP = 5.0  # The predicted setpoint step is at most this many K, unless the request gives its ends.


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


class PreviewFigures(Report):
    rise: float | None
    settling: float | None
    overshoot: float | None
    iae: float | None
    peak_input: float | None


class PreviewTrace(Report):
    time: list[float | None]
    setpoint: list[float | None]
    output: list[float | None]
    input: list[float | None]


class Prediction(Report):
    controller: Controller
    check: Check
    step: PreviewFigures
    setpoint_response: PreviewTrace
    load_response: PreviewTrace = Field(description="To the loss of a tenth of the heater output's range.")


class Preview(Report):
    model: PlantModel = Field(description="With the loop's limits of heater output as its input_range.")
    method: str = Field(description="`given` for a controller that came with the request.")
    notes: list[str]
    old: Prediction | None = Field(
        description="Null if the loop has no controller, or one whose plug-in is missing."
    )
    new: Prediction


def compute_preview(state: LoopState, model: PlantModel, request: DesignRequest) -> Preview:
    controller, method, notes = request.controller, "given", []
    if controller is None:
        tuning = tune(model, state.period, request.options)
        controller, method, notes = tuning.controller, tuning.method, list(tuning.notes)
    limits = state.limits
    load = -_STEP_SHARE * (limits.max_input - limits.min_input)
    case = _PreviewCase(model, *_step(state, model, request), load, limits.input_rate or math.inf)
    new, old = case.responses(controller), None
    if state.controller and not isinstance(state.controller, UnknownLawSpec):
        pairs = zip(_present_responses(pickle.dumps((case, state.controller))), new, strict=True)
        old = _prediction(
            model, state.controller, *(_until_settled(its, other.time[-1]) for its, other in pairs)
        )
    return Preview(model=model, method=method, notes=notes, old=old, new=_prediction(model, controller, *new))


class _PreviewCase(NamedTuple):
    model: PlantModel
    start: float
    target: float
    load: float
    input_rate: float

    def responses(self, controller: Controller, duration: float | None = None) -> tuple[Response, Response]:
        """Simulate the setpoint step and the load step, for `duration` seconds or until they settle."""
        run = partial(
            simulate,
            self.model,
            controller,
            target=self.target,
            duration=duration,
            input_rate=self.input_rate,
        )
        return run(start=self.start), run(start=self.target, load=self.load)


@lru_cache(maxsize=8)
def _present_responses(pickled: bytes) -> tuple[Response, Response]:
    """Simulate the present tuning, for long enough even if it is sluggish.

    The result is cached for a slider's next move. The case comes pickled, because models have no hash.
    """
    case, controller = cast(tuple[_PreviewCase, Controller], pickle.loads(pickled))
    # A thermal model's walls soak for far longer than any loop on it takes to settle.
    if case.model.thermal:
        return case.responses(controller)
    longest = _OLD_SAMPLES * controller.period
    enough = (
        math.inf if case.model.integrators else max(_OLD_FACTOR * case.model.response_time, longest / 100)
    )
    return case.responses(controller, min(enough, longest))


def _until_settled(response: Response, at_least: float) -> Response:
    settling = step_figures(response).settling
    rows = response.time <= (math.inf if settling is None else max(1.5 * settling, at_least))
    return replace(
        response, **{name: getattr(response, name)[rows] for name in (*PreviewTrace.model_fields, "measured")}
    )


def _prediction(model: PlantModel, controller: Controller, step: Response, upset: Response) -> Prediction:
    return Prediction(
        controller=controller,
        check=Check.of(model, controller),
        step=figures(PreviewFigures, step_figures(step)),
        setpoint_response=trace(step),
        load_response=trace(upset),
    )


def _step(state: LoopState, model: PlantModel, request: DesignRequest) -> tuple[float, float]:
    """Return the step's start and end in °C: by default up to the setpoint, within the heater's reach."""
    low, high = state.limits.min_input, state.limits.max_input
    target, size = state.setpoint, _USUAL_STEP
    if target is None and model.thermal:
        target = model.thermal.temperature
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


def trace(response: Response) -> PreviewTrace:
    return PreviewTrace(
        **{name: numbers(getattr(response, name), _POINTS) for name in PreviewTrace.model_fields}
    )
