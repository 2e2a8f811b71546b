"""What a user can ask of the laws' designs. Flags and API bodies are both made from these fields."""

from collections.abc import Callable
from typing import Annotated

from pydantic import Field

from heatloop_edge.protocol.base import NonNegative, Positive, SignalName, Spec
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel

# This returns the optimal PID for a model, at the robustness that the user asked for.
Feedback = Callable[[PlantModel], PidSpec]
_Size = Annotated[float, Field(ge=1e-9, le=1e9)]


class LawOptions(Spec):
    response: Positive | None = Field(
        None,
        description="lq, mpc, smith, inverse-dynamics: closed-loop time constant, s. "
        "By default the best that keeps Ms and the heater output's noise in bounds.",
    )
    horizon: Positive | None = Field(None, description="mpc: how far to plan beyond the dead time, s.")
    blocks: Annotated[int, Field(ge=1, le=20)] = Field(
        6, description="mpc: moves of the heater output in a plan."
    )
    rate_weight: Positive | None = Field(
        None, description="mpc: cost of the heater output's squared rate, against 1 for the squared error."
    )
    soft_min: float | None = Field(None, description="mpc: keep the temperature above this, °C.")
    soft_max: float | None = Field(None, description="mpc: keep the temperature below this, °C.")
    bridge: Annotated[float, Field(ge=0, le=3600)] | None = Field(
        None, description="kalman, lq, mpc: seconds for which the estimate may stand in for the sensor."
    )
    drift: Annotated[float, Field(ge=0, le=1)] = Field(
        0.0, description="kalman: share by which the plant's gain and main lag may drift; 0 fixes them."
    )
    signal: SignalName | None = Field(
        None,
        description="feedforward: the one disturbance to use, else all of the model's. "
        "schedule: the signal to schedule on, else the setpoint.",
    )
    steady_states: Annotated[tuple[float, ...], Field(max_length=512)] = Field(
        (),
        description="feedforward: pairs of a value of the signal and the steady heater output that it needs.",
    )
    operating_points: Annotated[tuple[float, ...], Field(max_length=64)] = Field(
        (),
        description="schedule: four numbers for each point: the signal's value, and the factors on gain, "
        "lags and delay there.",
    )
    stepwise: bool = Field(False, description="schedule: switch between the gains instead of interpolating.")
    deadband: NonNegative | None = Field(
        None,
        description="on-off: width of the band around the setpoint, K. split-range: idle heater output, %.",
    )
    min_on: NonNegative = Field(0.0, description="on-off: least time on, s.")
    min_off: NonNegative = Field(0.0, description="on-off: least time off, s.")
    cooler_strength: Positive = Field(
        1.0, description="split-range: the effect of 1 % of cooling, as a multiple of 1 % of heating."
    )
    level_band: _Size | None = Field(
        None, description="averaging-level: how far the level may leave its setpoint."
    )
    largest_load: _Size | None = Field(
        None, description="averaging-level: the largest step of the inflow, in the heater output's unit."
    )

    @property
    def ms_bound(self) -> float:
        """The largest Ms that a design may have; the options of `tune` give the user's own."""
        return 1.6
