"""The bounds that a loop's own file sets, and that no message can widen."""

from typing import Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import Positive, Spec


class Limits(Spec):
    max_temperature: float = Field(description="The loop trips above this, °C.")
    min_temperature: float = Field(-50.0, description="A reading below this is a sensor fault, °C.")
    max_setpoint: float | None = Field(None, description="Highest setpoint; else below max_temperature.")
    min_input: float = Field(0.0, description="Least heater output while the loop is on. Off is always 0.")
    max_input: float = Field(100.0, description="Most heater output; the device's full scale unless given.")
    input_rate: Positive | None = Field(None, description="Fastest change of the heater output, a second.")
    setpoint_rate: Positive | None = Field(None, description="Setpoint ramp, K/s.")

    def setpoint_problem(self, setpoint: float) -> str | None:
        """Say why this setpoint (°C) is not allowed, or return None."""
        if setpoint >= self.max_temperature:
            return f"{setpoint:g} °C is not below limits.max_temperature, {self.max_temperature:g} °C"
        if self.max_setpoint is not None and setpoint > self.max_setpoint:
            return f"{setpoint:g} °C is above limits.max_setpoint, {self.max_setpoint:g} °C"
        if setpoint < self.min_temperature:
            return f"{setpoint:g} °C is below limits.min_temperature, {self.min_temperature:g} °C"
        return None

    def input_problem(self, input: float) -> str | None:
        """Say why this heater output, in the device's unit, is not allowed, or return None."""
        if self.min_input <= input <= self.max_input:
            return None
        return f"{input:g} is outside limits.min_input to max_input, {self.min_input:g} to {self.max_input:g}"

    @model_validator(mode="after")
    def _are_ordered(self) -> Self:
        if self.min_input >= self.max_input:
            raise ValueError("min_input must be below max_input")
        if self.min_temperature >= self.max_temperature:
            raise ValueError("min_temperature must be below max_temperature")
        if self.max_setpoint is not None and self.max_setpoint >= self.max_temperature:
            raise ValueError("max_setpoint must be below max_temperature")
        return self
