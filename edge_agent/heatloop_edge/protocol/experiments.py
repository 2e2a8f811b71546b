"""Experiments that the edge runs to learn its plant."""

from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.protocol.base import Positive, Report, ShortText, Spec, Text


class ExperimentSpec(Spec):
    """The bounds that every experiment has, inside the loop's own limits."""

    kind: str
    max_duration: Annotated[float, Field(gt=0, le=7 * 86400)] = Field(4 * 3600.0, description="Seconds.")
    max_temperature: float | None = Field(None, description="It is aborted above this, °C.")
    min_temperature: float | None = Field(None, description="It is aborted below this, °C.")


class LevelsSpec(ExperimentSpec):
    """An experiment that moves through levels fixed beforehand."""

    moves: Literal["input", "setpoint"] = Field(
        "input", description="What the levels are: heater outputs in manual, or setpoints in auto."
    )


class StepSpec(LevelsSpec):
    """Hold `start` until the plant is steady, then `end` until it is steady again."""

    kind: Literal["step"] = "step"
    start: float | None = Field(None, description="The first level; the present one unless given.")
    end: float = Field(description="The second level.")
    hold: Positive | None = Field(None, description="Seconds at each level, in place of steady state.")


class DoubletSpec(LevelsSpec):
    """Centre, above it, below it, centre: the plant ends where it began."""

    kind: Literal["doublet"] = "doublet"
    centre: float | None = Field(None, description="The middle level; the present one unless given.")
    amplitude: Positive = Field(description="How far from the centre.")
    hold: Positive | None = Field(None, description="Seconds at each level, in place of steady state.")


class StaircaseSpec(LevelsSpec):
    """Each level in turn, for the static curve and for gain schedules."""

    kind: Literal["staircase"] = "staircase"
    levels: Annotated[tuple[float, ...], Field(min_length=2, max_length=64, description="The levels.")]
    hold: Positive | None = Field(None, description="Seconds at each level, in place of steady state.")


class PrbsSpec(LevelsSpec):
    """A maximum-length pseudo-random binary sequence around the centre."""

    kind: Literal["prbs"] = "prbs"
    centre: float | None = Field(None, description="The middle level; the present one unless given.")
    amplitude: Positive = Field(description="How far from the centre.")
    hold: Positive = Field(description="Seconds for each bit: about a third of the main lag.")
    order: Annotated[int, Field(ge=3, le=10)] = Field(6, description="It has 2^order − 1 bits.")


class RelaySpec(ExperimentSpec):
    """Switch the heater around a setpoint, moving the centre until both half cycles are equally long."""

    kind: Literal["relay"] = "relay"
    setpoint: float | None = Field(None, description="°C; the loop's own unless given.")
    centre: float | None = Field(None, description="The first middle heater output; mid-range unless given.")
    amplitude: Positive | None = Field(None, description="How far from the centre; else to the limits.")
    hysteresis: Positive = Field(0.5, description="It switches this far past the setpoint, K.")
    cycles: Annotated[int, Field(ge=2, le=100)] = Field(4, description="Full cycles to run.")
    cooling: bool = Field(False, description="More heater output lowers the temperature.")


class HeatUpSpec(ExperimentSpec):
    """One rise to the working temperature, with a pause half way that shows how far the heater coasts."""

    kind: Literal["heat-up"] = "heat-up"
    max_duration: Annotated[float, Field(gt=0, le=7 * 86400)] = Field(3 * 86400.0, description="Seconds.")
    target: float = Field(description="The working temperature, °C.")
    cooling: bool | None = Field(None, description="More heater output lowers the temperature.")


Experiment = Annotated[
    StepSpec | DoubletSpec | StaircaseSpec | PrbsSpec | RelaySpec | HeatUpSpec, Field(discriminator="kind")
]


class ExperimentStatus(Report):
    id: ShortText = Field(description="The id of the command that started it.")
    spec: Experiment
    state: Literal["running", "done", "aborted"]
    phase: Text = ""
    reason: Text = Field("", description="Why it ended.")
    started: int = Field(description="Timestamp of its first sample, ns.")
    ended: int | None = Field(None, description="Timestamp of its last sample, ns.")
    progress: float | None = Field(None, description="The share of its time that has passed, if known.")
    remaining: float | None = Field(None, description="About how many seconds are left, if known.")
    results: dict[str, float] = Field({}, description="What the edge read off, such as an ultimate gain.")
