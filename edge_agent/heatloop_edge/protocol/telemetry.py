"""Samples and events on their way to the store, and the acknowledgement that they are stored."""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from heatloop_edge.protocol.base import Name, Report, ShortText, Text
from heatloop_edge.protocol.state import Mode

MAX_BATCH_BYTES = 1024 * 1024
MAX_EXTRAS = 64
MAX_FACTS = 200_000  # characters; the largest program on the largest machine takes fewer

Timestamp = Annotated[int, Field(ge=0, lt=2**63 - 1)]


class Sample(NamedTuple):
    """One tick of one loop. On the wire it is an array in this order, which keeps a backlog small."""

    loop: str
    time: int  # It is in ns since 1970, and no two samples of a loop share it, whatever the wall clock does.
    # It is in plant seconds since the agent started, and gives the true spacing of the samples.
    elapsed: float
    mode: Mode
    output: float | None  # This is the temperature in °C, or None for a bad reading.
    input: float  # This heater output is applied from this sample until the next.
    setpoint: float | None
    # These are the device's other signals and outputs, and what the law reports.
    extras: Mapping[str, float] | None


Extras = Annotated[dict[Name, float], Field(max_length=MAX_EXTRAS)]
# A plain tuple validates several times as fast as the named one.
SampleRow = tuple[Name, Timestamp, float, Mode, float | None, float, float | None, Extras | None]


class Telemetry(Report):
    batch: ShortText = Field(description="Echoed in `stored`; means nothing to the receiver.")
    samples: list[SampleRow] = Field(
        description="[loop, time, elapsed, mode, output, input, setpoint, extras]"
    )


Severity = Literal["info", "warning", "alarm"]


class Event(Report):
    time: Timestamp = Field(description="ns since 1970; no two events of one loop share it.")
    loop: Name | None = Field(None, description="Null for the agent as a whole.")
    kind: Name = Field(description="Such as trip, operate, tune, trial, experiment, program, alarm, agent.")
    severity: Severity = "info"
    text: Text
    author: ShortText | None = None
    command: ShortText | None = Field(None, description="The id of the command behind it.")
    # It is text, so that an event is stored even if this release cannot read a newer agent's program.
    facts: Annotated[str, Field(max_length=MAX_FACTS)] | None = Field(
        None, description="For an event of a program's run: its `RunMark`, as JSON text."
    )


class Events(Report):
    batch: ShortText
    events: list[Event]


class Stored(Report):
    """These batches are safe in the store, and may leave the spool."""

    batches: Annotated[list[ShortText], Field(max_length=4096)]
    by: ShortText | None = Field(None, description="The id in its sender's beacon.")


class Beacon(Report):
    """From a supervisor or an ingest worker to the others, which check that they share its store."""

    id: ShortText = Field(description="New each time the process starts.")
    host: Text
    mark: Timestamp | None = Field(description="The time of a point that it has just put in its store.")
