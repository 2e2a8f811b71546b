"""The equipment that a program runs on, as the run's record needs it."""

from typing import Annotated

from pydantic import Field

from heatloop_edge.protocol.base import Name, Period, Report, ShortText, SignalName
from heatloop_edge.protocol.machines import MAX_ZONES


class SensorCalibration(Report):
    """true = gain · shown + offset, or by straight lines through `points` of [shown, true]."""

    gain: float = 1.0
    offset: float = 0.0
    points: tuple[tuple[float, float], ...] | None = None


class RunZone(Report):
    """A loop that takes part in a run."""

    title: ShortText | None = None
    period: Period
    offset: float = Field(0.0, description="K by which its setpoint is above the program's.")
    watts: float | None = Field(None, description="What its heater draws at `full_input`.")
    full_input: float = 100.0
    calibration: SensorCalibration | None = None
    signals: tuple[Name, ...] = Field((), description="Its device's other signals.")
    thermometers: tuple[SignalName, ...] = Field((), description="Its second sensor and its load sensors.")


class RunSetup(Report):
    title: ShortText | None = None
    period: Period
    zones: Annotated[dict[Name, RunZone], Field(max_length=MAX_ZONES)] = Field(
        description="A machine's zones. A loop lists itself alone."
    )
