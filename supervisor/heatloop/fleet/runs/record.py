"""What a run's record holds. Times are seconds since 1970, and durations are plant seconds."""

from typing import Annotated, Literal, NamedTuple

from pydantic import Field, StringConstraints

from heatloop_edge.protocol.base import Report, Spec
from heatloop_edge.protocol.programs import Program
from heatloop_edge.protocol.runs import RunZone
from heatloop_edge.protocol.telemetry import Severity

RunVerdict = Literal["pass", "fail", "incomplete"]
RunOutcome = Literal["done", "aborted", "unknown"]
Decision = Literal["accepted", "rejected"]


class RecordedSoak(Report):
    step: int
    name: str = ""
    target: float
    band: float = Field(description="K to either side of the target.")
    planned_seconds: float
    start: float = Field(description="Seconds into the run at which the step's ramp ended.")
    end: float
    in_band_seconds: float = Field(description="Every zone was within the band for so long.")
    least: float | None = Field(description="Of any zone less its offset, from first entering the band.")
    most: float | None
    least_zone: str | None = None
    most_zone: str | None = None
    resolution: float = Field(description="Sampling makes `in_band_seconds` uncertain by so many seconds.")


class DataGap(Report):
    start: float = Field(description="Seconds into the run.")
    end: float
    signals: tuple[str, ...] = Field(description="The signals that have no readings. Empty means all.")


class RecordedEvent(Report):
    time: float
    at: float = Field(description="Seconds into the run.")
    source: str = Field(description="A loop's name, `agent` or `supervisor`.")
    kind: str
    severity: Severity
    text: str
    author: str | None = None


class RecordedZone(RunZone):
    kwh: float | None = None
    most: float | None = Field(None, description="Its highest temperature in the run.")


class RecordedLethality(Report):
    kind: str
    sensor: str
    reference: float
    z: float
    value: float = Field(description="Minutes at the reference temperature. Gaps add nothing.")


class RunHeading(Report):
    """What names a run, also before it has a record."""

    loop: str = Field(description="The loop or machine, as site/agent/loop.")
    title: str | None = None
    recipe: str
    version: int | None = Field(None, description="Of the site's recipe; null for a loop's own program.")
    lot: str = ""
    product: str = ""
    operator: str = ""
    started: float


class RunResult(RunHeading):
    ended: float | None = None
    duration: float | None = None
    outcome: RunOutcome = "unknown"
    verdict: RunVerdict
    kwh: float | None = Field(None, description="Null unless every zone has `watts`. Gaps add nothing.")
    lethality: RecordedLethality | None = None


class RunRecord(RunResult):
    format: Literal[1] = 1
    end_reason: str
    reasons: tuple[str, ...] = Field(description="Why it has its verdict.")
    program: Program | None = Field(description="As it ran. It is null if an older agent left it unknown.")
    zones: dict[str, RecordedZone]
    soaks: tuple[RecordedSoak, ...]
    gaps: tuple[DataGap, ...]
    events: tuple[RecordedEvent, ...]
    left_out: dict[str, int] = Field({}, description="How many soaks, gaps or events found no room.")


class SignOff(Spec):
    decision: Decision = "accepted"
    comment: Annotated[str, StringConstraints(strip_whitespace=True, max_length=2000)] = ""


class RunReview(Report):
    format: Literal[1] = 1
    user: str
    time: float
    decision: Decision
    comment: str
    record_seal: str = Field(description="The seal of the record that was signed.")


class ListedReview(RunReview):
    seal: str | None = Field(description="Its link in the hash chain; null if it has been altered.")


class ListedRun(RunResult):
    id: int
    reviews: tuple[ListedReview, ...]


class SealedRun(RunRecord, ListedRun):
    seal: str | None = Field(description="Its link in the hash chain; null if it has been altered.")


class PendingRun(RunHeading):
    state: Literal["running", "waiting"] = Field(description="`waiting`: it is over, and its data are due.")


class RunNews(NamedTuple):
    """The end of a run. `run` is its sealed record, unless that is overdue."""

    run: RunHeading
    outcome: RunOutcome
    reason: str
