"""A loop's table in edge.toml, apart from its devices."""

from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.base import Name, NonNegative, Period, Positive, ShortText, Spec
from heatloop_edge.protocol.controllers import Controller, with_period
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Programs
from heatloop_edge.protocol.runs import SensorCalibration
from heatloop_edge.protocol.state import Follow, Mode
from heatloop_edge.safety import ProtectionSettings
from heatloop_edge.safety.heater_current import RelayTiming
from heatloop_edge.safety.input_settings import (
    HeaterCurrentSettings,
    InterlockSettings,
    LoadSensorSettings,
    SecondSensorSettings,
)


class FirstStart(Spec):
    """The first start only. After that the loop comes back as it was."""

    mode: Mode = "off"
    setpoint: float | None = None
    input: float | None = None
    program: Name | None = None

    @property
    def is_on(self) -> bool:
        return self.mode != "off" or self.program is not None


class SupervisorLost(Spec):
    after: Positive = Field(3600.0, description="Seconds without a word from the supervisor.")
    action: Literal["hold", "setpoint", "off"] = "hold"
    setpoint: float | None = None

    @property
    def why(self) -> str:
        return f"no word from the supervisor for {self.after:g} s"

    @model_validator(mode="after")
    def _has_its_setpoint(self) -> Self:
        if (self.action == "setpoint") != (self.setpoint is not None):
            raise ValueError('action = "setpoint" and a setpoint go together')
        return self


class RunSettings(Spec):
    """The settings that loops and machines both have."""

    title: ShortText | None = Field(None, description="What people call it.")
    start: FirstStart = FirstStart()
    programs: Programs = {}
    supervisor_lost: SupervisorLost = SupervisorLost()
    resume_within: NonNegative = Field(600.0, description="After a longer outage, s, it stays off.")
    resume_always: bool = Field(False, description="Come back after any outage, even one of unknown length.")


class LoopSettings(RunSettings):
    watts: Positive | None = Field(None, le=1e9, description="What its heater draws at full output.")
    period: Period
    limits: Limits
    controller: Controller | None = None
    model: PlantModel | None = Field(None, description="A model, or the name of a reference plant.")
    follow: Follow | None = None
    protection: ProtectionSettings = ProtectionSettings()
    second_sensor: SecondSensorSettings | None = None
    load_sensors: tuple[LoadSensorSettings, ...] = Field((), max_length=16)
    interlocks: tuple[InterlockSettings, ...] = Field((), max_length=16)
    heater_current: HeaterCurrentSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _give_the_controller_its_period(cls, data: Any) -> Any:
        if isinstance(data, dict) and "controller" in data and "period" in data:
            return {**data, "controller": with_period(data["controller"], data["period"])}
        return data

    @field_validator("model", mode="before")
    @classmethod
    def _look_up_a_named_model(cls, model: Any) -> Any:
        return reference_model(model) if isinstance(model, str) else model

    @model_validator(mode="after")
    def _fallback_is_within_limits(self) -> Self:
        fallback = self.supervisor_lost.setpoint
        if fallback is not None and (problem := self.limits.setpoint_problem(fallback)):
            raise ValueError(f"supervisor_lost.setpoint: {problem}")
        return self


class Ports(NamedTuple):
    """What a loop must know of its device. `sentinels` are the readings (°C) that signal a sensor fault."""

    input_unit: str = "%"
    signals: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    sentinels: tuple[float, ...] = ()
    has_actuator: bool = True  # The outer loop of a cascade has none: its output is another's setpoint.
    full_input: float = 100.0  # The heater is fully on at this input, whatever the loop's limits are.
    relay: RelayTiming = RelayTiming()
    pulses: RelayTiming | None = None  # How its heater is pulsed, stated or not. None is continuous power.
    calibration: SensorCalibration | None = None
