"""What a user can ask of autotune, and the experiment that answers it."""

from typing import Literal, Self

from pydantic import Field, model_validator

from heatloop.design import TuneOptions
from heatloop.fleet.errors import Conflict
from heatloop.fleet.features import require_features
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.retuning.fits import ModelKind
from heatloop.fleet.retuning.tuner import Reason
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Spec
from heatloop_edge.protocol.experiments import Experiment, HeatUpSpec, StepSpec
from heatloop_edge.protocol.state import THERMAL, LoopState
from heatloop_edge.protocol.trials import TrialSpec

_STEP_SHARE = 0.2  # The usual step is this share of the heater's range.
_STEP_HEADROOM = 15.0  # Within this many K of the trip, the step goes downwards.
# This is the unit of a loop whose output is another loop's setpoint, and not a heater's.
_CASCADE_UNIT = "°C"


class AutotuneRequest(Spec):
    target: float | None = Field(
        None,
        description="The working temperature for a heat-up test, °C. A loop in auto has its setpoint for "
        "one, unless `experiment` is given or `end_early` is false.",
    )
    cooling: bool | None = Field(
        None,
        description="With a target: more heater output cools the plant. By default the edge finds out.",
    )
    experiment: Experiment | None = Field(
        None, description="In place of the heat-up test. With no target, a step of a fifth of the range."
    )
    end_early: bool = Field(
        True, description="End an experiment other than the heat-up test once the model is sure enough."
    )
    model: ModelKind = Field("auto", description="After a heat-up test, `auto` is `thermal`.")
    options: TuneOptions = TuneOptions()
    then: Literal["push", "trial", "propose"] = Field("push", description="What to do with the tuning.")
    trial: TrialSpec = TrialSpec()
    reason: Reason = ""

    @model_validator(mode="after")
    def _has_one_experiment(self) -> Self:
        if self.experiment and (self.target is not None or self.cooling is not None):
            raise ValueError("target and cooling are for the heat-up test: give them or an experiment")
        return self


def choose_experiment(request: AutotuneRequest, live: LiveLoop) -> Experiment:
    """Return the experiment for a request. Raise InputError for one that is known not to suit the loop."""
    state, experiment, target = live.state, request.experiment, request.target
    if state.machine:
        _check_for_machine(request, live)
    if experiment is None:
        if target is None and request.end_early:
            target = _working_temperature(state)
        if target is None and request.cooling is not None:
            raise InputError("cooling is for the heat-up test: give a target too")
        experiment = (
            usual_step(live) if target is None else HeatUpSpec(target=target, cooling=request.cooling)
        )
    require_features(state, experiment)
    if isinstance(experiment, HeatUpSpec):
        if state.input_unit == _CASCADE_UNIT:
            raise InputError(
                f"{live.id} sets another loop's setpoint, and has no heater for a heat-up test: "
                "autotune it without a target"
            )
        if problem := state.limits.setpoint_problem(experiment.target):
            raise InputError(f"the target {problem}")
    return experiment


def _check_for_machine(request: AutotuneRequest, live: LiveLoop) -> None:
    if request.experiment is None and request.target is None:
        if not request.end_early or _working_temperature(live.state) is None:
            raise InputError(f"{live.id} is a machine, whose autotune heats all its zones: give a target")
    elif not isinstance(request.experiment, HeatUpSpec | None):
        raise InputError(f"{live.id} is a machine, whose only experiment is the heat-up test: give a target")
    if request.model not in ("auto", "thermal"):
        raise InputError(
            f"{live.id} is a machine, and only a thermal model holds how its zones heat each other"
        )


def _working_temperature(state: LoopState) -> float | None:
    """Return the setpoint (°C) of a loop that holds it with its own heater, and can run the test."""
    is_suited = THERMAL in state.features and state.input_unit != _CASCADE_UNIT and not state.follow
    return state.setpoint if is_suited and state.mode == "auto" else None


def usual_step(live: LiveLoop) -> StepSpec:
    """Step from the present heater output: downwards if it, or the temperature, has little room above."""
    limits, sample = live.state.limits, live.sample
    if sample is None:
        raise Conflict(f"no sample has come from {live.id} yet, so its present heater output is unknown")
    size = _STEP_SHARE * (limits.max_input - limits.min_input)
    start = min(max(sample.input, limits.min_input), limits.max_input)
    is_hot = sample.output is not None and sample.output > limits.max_temperature - _STEP_HEADROOM
    goes_down = start + size > limits.max_input or (is_hot and start - size >= limits.min_input)
    return StepSpec(end=start - size if goes_down else start + size)
