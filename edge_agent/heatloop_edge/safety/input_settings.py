"""The tables of a loop that give its signals a part in protection. No command can change them."""

from typing import Literal, Self

from pydantic import Field, model_validator

from heatloop_edge.protocol.base import NonNegative, Positive, SignalName, Spec


class SecondSensorSettings(Spec):
    """A sensor beside the first. The hotter of the two counts for `limits.max_temperature`."""

    signal: SignalName
    cross_check: bool = Field(True, description="Trip if the two disagree for `trip_after`.")
    fallback: bool = Field(False, description="Control on it while the first gives no usable reading.")
    max_difference: Positive = Field(10.0, description="The two disagree beyond this, K.")
    alarm_after: Positive = Field(10.0, description="Seconds of disagreement until the alarm.")
    trip_after: Positive = Field(120.0, description="Seconds of disagreement until a cross-check trips.")

    @model_validator(mode="after")
    def _has_a_use(self) -> Self:
        if not self.cross_check and not self.fallback:
            raise ValueError("set cross_check or fallback; a sensor somewhere else goes under load_sensors")
        if self.cross_check and self.trip_after < self.alarm_after:
            raise ValueError("trip_after must not be shorter than alarm_after")
        return self


class LoadSensorSettings(Spec):
    signal: SignalName
    max_temperature: float = Field(description="The loop trips when this sensor reads more, °C.")


class InterlockSettings(Spec):
    """It is closed, and permits heat, while its signal is within the bounds. With none it must be 1."""

    signal: SignalName
    above: float | None = Field(None, description="The signal must be above this.")
    below: float | None = Field(None, description="The signal must be below this.")
    release_after: NonNegative = Field(0.0, description="Seconds that it must be closed before heat returns.")
    alarm_after: NonNegative = Field(60.0, description="Seconds that it may hold a loop without an alarm.")

    def permits(self, value: float) -> bool:
        if self.above is None and self.below is None:
            return value > 0.5
        return (self.above is None or value > self.above) and (self.below is None or value < self.below)

    @model_validator(mode="after")
    def _can_close(self) -> Self:
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError("`above` must be less than `below`, or the interlock can never close")
        return self


class HeaterCurrentSettings(Spec):
    signal: SignalName
    rated: Positive = Field(description="What the signal reads with the heater fully on, on normal mains.")
    reads: Literal["instant", "mean", "rms"] = Field(
        "instant", description="Whether it follows each pulse of the relay, or averages over them."
    )
    lag: NonNegative = Field(0.3, description="The transducer's time constant, s.")
    alarm_below: float = Field(0.85, ge=0.2, lt=1, description="Less of `rated` is a lost element.")
    cycle: NonNegative | None = Field(None, description="The relay's cycle, s, if not that of the device.")

    @model_validator(mode="after")
    def _states_its_averaging(self) -> Self:
        if self.reads != "instant" and "lag" not in self.model_fields_set:
            raise ValueError("a transducer that averages needs its time constant in seconds, as `lag`")
        return self
