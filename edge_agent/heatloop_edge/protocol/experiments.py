"""Experiments that the edge runs to learn its plant."""

from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.protocol.base import Label, Positive, Report, Spec, Text


class ExperimentSpec(Spec):
    """The bounds that every experiment has, inside the loop's own limits."""

    kind: str
    max_duration: Annotated[float, Field(gt=0, le=7 * 86400)] = Field(4 * 3600.0, description="Seconds.")
    max_temperature: float | None = Field(None, description="It is aborted above this, °C.")
    min_temperature: float | None = Field(None, description="It is aborted below this, °C.")


class StepSpec(ExperimentSpec):
    """Hold `start` until the plant is steady, then `end` until it is steady again."""

    kind: Literal["step"] = "step"
    start: float | None = Field(None, description="The first input; the present one unless given.")
    end: float = Field(description="The second input.")
    hold: Positive | None = Field(None, description="Seconds at each level, in place of steady state.")


Experiment = Annotated[StepSpec, Field(discriminator="kind")]


class ExperimentStatus(Report):
    id: Label = Field(description="The id of the command that started it.")
    spec: Experiment
    state: Literal["running", "done", "aborted"]
    phase: Text = ""
    reason: Text = Field("", description="Why it ended.")
    started: int = Field(description="Time label of its first sample, ns.")
    ended: int | None = Field(None, description="Time label of its last sample, ns.")
    results: dict[str, float] = Field({}, description="What the edge read off, such as an ultimate gain.")
