"""A trial: a new tuning that the edge takes back by itself unless all goes well."""

from typing import Annotated, Literal

from pydantic import Field

from heatloop_edge.protocol.base import Positive, Report, ShortText, Spec, Text


class TrialSpec(Spec):
    confirm_within: Annotated[float, Field(gt=0, le=7 * 86400)] = Field(
        1800.0, description="Seconds until an unconfirmed tuning is taken back."
    )
    band: Positive = Field(5.0, description="How far the temperature may stray from the setpoint, K.")


class TrialStatus(Report):
    id: ShortText = Field(description="The id of the command that started it.")
    spec: TrialSpec
    state: Literal["running", "confirmed", "reverted"]
    reason: Text = ""
    started: int = Field(description="Timestamp, ns.")
    remaining: float = Field(0.0, description="Seconds left to confirm it.")
