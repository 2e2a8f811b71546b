"""What a user can ask of a design. Flags and API bodies are both made from these fields."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from heatloop.design.laws.options import LawOptions
from heatloop_edge.protocol.base import Positive, ShortText
from heatloop_edge.protocol.thermal import Temperature

Terms = Literal["p", "pi", "pid"]
Pole = Annotated[float, Field(ge=0, lt=1)]


class Preset(NamedTuple):
    ms: float
    input_noise: float  # Sensor noise may move the heater output by this RMS, in % of its range.
    overshoot: float  # This is in % of a setpoint step.


PRESETS = {"gentle": Preset(1.3, 1.0, 0.5), "balanced": Preset(1.6, 3.0, 2.0), "fast": Preset(1.9, 5.0, 10.0)}
MOST_MS = 2.0  # The guard refuses a higher Ms.


class TuneOptions(LawOptions):
    method: ShortText = Field("optimal", description="How to design the controller.")
    preset: Literal["gentle", "balanced", "fast"] | None = Field(
        None, description="Sets ms, input_noise and overshoot together; balanced unless given."
    )
    ms: Annotated[float, Field(ge=1.02, le=10)] | None = Field(
        None, description="The largest sensitivity peak allowed: lower is more robust, higher is faster."
    )
    phase_margin: Annotated[float, Field(ge=10, le=85)] | None = Field(
        None, description="optimal: the least phase margin, degrees; Ms may then reach 2 unless given."
    )
    input_noise: Annotated[float, Field(gt=0, le=1000)] | None = Field(
        None,
        description="The most that sensor noise may move the heater output: RMS, in % of its range.",
    )
    noise_gain: Positive | None = Field(
        None,
        description="In place of input_noise: the most RMS of the heater output for 1 K of sensor noise.",
    )
    overshoot: Annotated[float, Field(ge=0, le=100)] | None = Field(
        None, description="optimal: the most overshoot after a setpoint step, %, even at a cost in load IAE."
    )
    at: Temperature | None = Field(
        None, description="With a thermal model: the working temperature to design for, °C; else the model's."
    )
    terms: Terms | None = Field(None, description="optimal and the rules: the terms of the controller.")
    warmup: bool = Field(True, description="optimal: use the model for large setpoint changes and for ramps.")
    plain: bool = Field(
        False, description="optimal: only kp, ti, td, tf, b and c, with no setpoint filter and no warm-up."
    )
    response: Annotated[float, Field(ge=1e-4, le=1e9)] | None = Field(
        None,
        description="Closed-loop time constant, s: Tc of simc, Tw of desired-model, lambda, "
        "and that of pole-placement and the model-based laws.",
    )
    integral_factor: Annotated[float, Field(ge=1, le=100)] = Field(
        4.0, description="simc: c in ti = c (Tc + L); 4 is Skogestad's, 2 rejects loads faster."
    )
    pole: Pole | None = Field(None, description="pole-placement: the closed-loop pole q, in place of an Ms.")
    observer_pole: Pole | None = Field(None, description="pole-placement: the observer's pole, with pole.")
    ultimate_gain: float | None = Field(None, description="Read off: the P gain of a lasting swing.")
    ultimate_period: Positive | None = Field(
        None, description="Read off: the period of that swing, of a relay test, or of a swinging loop, s."
    )
    relay_input: float | None = Field(
        None,
        description="Read off a relay test: half the heater output's peak to peak; negative for a cooler.",
    )
    relay_output: Positive | None = Field(
        None, description="Read off a relay test: half the temperature's peak to peak, K."
    )
    swinging_gain: float | None = Field(None, description="Read off: kp of a PI loop that swings.")
    good_gain: float | None = Field(None, description="Read off: the P gain of a barely visible undershoot.")
    undershoot_time: Positive | None = Field(
        None, description="Read off at the good gain: seconds from overshoot to undershoot."
    )

    @property
    def defaults(self) -> Preset:
        return PRESETS[self.preset or "balanced"]

    @property
    def ms_bound(self) -> float:
        return self.ms or (MOST_MS if self.phase_margin and not self.preset else self.defaults.ms)
