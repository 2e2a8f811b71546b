"""The laws that carry a model of the plant."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Positive
from heatloop_edge.protocol.controllers.base import ControlAction, ControllerSpec
from heatloop_edge.protocol.controllers.basic import InvertibleModel, PidSpec

# A dead time or a horizon may span this many periods, which bounds a law's time and memory.
MAX_PREDICTED_SAMPLES = 2000


class ModelBasedSpec(ControllerSpec):
    model: InvertibleModel

    @model_validator(mode="after")
    def _delay_is_bounded(self) -> Self:
        if self.model.delay > MAX_PREDICTED_SAMPLES * self.period:
            raise ValueError(
                f"the model's delay is over {MAX_PREDICTED_SAMPLES} periods: use a longer period"
            )
        return self


class SmithSpec(ModelBasedSpec):
    """The PID sees what the model expects once the dead time is over."""

    kind: Literal["smith"] = "smith"
    controller: PidSpec

    def implementation(self) -> str:
        return "heatloop_edge.control.smith:Smith"

    def action(self) -> ControlAction:
        return self.controller.action()._replace(model=self.model)

    @model_validator(mode="after")
    def _is_self_regulating(self) -> Self:
        if self.model.integrators:
            raise ValueError("a Smith predictor leaves an offset on an integrating plant: use lq or mpc")
        if self.controller.warmup:
            raise ValueError("the PID inside a Smith predictor cannot have a warmup")
        return self


class InverseDynamicsSpec(ModelBasedSpec):
    """Cancels the model's own dynamics, and controls the one or two integrators that remain."""

    kind: Literal["inverse-dynamics"] = "inverse-dynamics"
    response: Annotated[float, Field(ge=1e-4, le=1e9)] = Field(description="Closed-loop time constant, s.")

    def implementation(self) -> str:
        return "heatloop_edge.control.inverse_dynamics:InverseDynamics"

    def action(self) -> ControlAction:
        return ControlAction(0, model=self.model)

    @model_validator(mode="after")
    def _is_of_low_order(self) -> Self:
        if self.model.order > 2 or self.model.lead:
            raise ValueError("inverse dynamics needs a model of first or second order without a lead")
        return self


class EstimatingSpec(ModelBasedSpec):
    """A law with a Kalman filter for the model's state and for a load that adds to the heater output."""

    sensor_noise: Positive = Field(description="Standard deviation of a reading, K.")
    load_noise: Positive = Field(description="How far the load wanders in one second, as heater output.")
    process_noise: NonNegative = Field(
        0.0, description="White noise on the heater output, averaged over one second, as heater output."
    )
    bridge: Annotated[float, Field(ge=0, le=3600)] = Field(
        0.0, description="Seconds for which the estimate may stand in for the sensor."
    )


class LqSpec(EstimatingSpec):
    """Minimises Σ error² + input_weight·(u − steady u)² + rate_weight·u'², with no steady offset."""

    kind: Literal["lq"] = "lq"
    input_weight: NonNegative = 0.0
    rate_weight: Positive

    def implementation(self) -> str:
        return "heatloop_edge.control.lq:Lq"

    def action(self) -> ControlAction:
        return ControlAction(0, model=self.model)


class MpcSpec(EstimatingSpec):
    """Minimises Σ error² + slope_weight·error'² + rate_weight·u'² over the horizon, within the limits."""

    kind: Literal["mpc"] = "mpc"
    horizon: Positive = Field(description="How far it plans beyond the dead time, s.")
    blocks: Annotated[int, Field(ge=1, le=20)] = Field(
        6, description="Straight pieces of the planned heater output."
    )
    rate_weight: Positive
    slope_weight: NonNegative = Field(0.0, description="Damps the approach, s².")
    soft_min: float | None = Field(None, description="Keep the temperature above this, °C.")
    soft_max: float | None = Field(None, description="Keep the temperature below this, °C.")
    max_iterations: Annotated[int, Field(ge=1, le=2000)] = Field(
        200, description="A longer solve has failed."
    )
    fallback: PidSpec = Field(description="Takes over after a failed or late solve.")

    def implementation(self) -> str:
        return "heatloop_edge.control.mpc:Mpc"

    def action(self) -> ControlAction:
        return self.fallback.action()

    @model_validator(mode="after")
    def _is_solvable(self) -> Self:
        if not 2 * self.period <= self.horizon <= MAX_PREDICTED_SAMPLES * self.period:
            raise ValueError(f"horizon must be from 2 to {MAX_PREDICTED_SAMPLES} periods")
        if self.soft_min is not None and self.soft_max is not None and self.soft_min >= self.soft_max:
            raise ValueError("soft_min must be below soft_max")
        return self
