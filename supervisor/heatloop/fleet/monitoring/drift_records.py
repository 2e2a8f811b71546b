"""What the drift watch has made of each loop's heat-ups so far. It survives a restart."""

from typing import Self

from pydantic import Field

from heatloop.fleet.database import Database
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan
from heatloop.fleet.monitoring.heat_ups.verdict import HeatUpFinding
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.topics import LoopId


class DriftStatus(Report):
    time: float
    text: str = Field(description="What the last heat-up, or the last informative stretch, showed.")
    proposal: int | None = None


class Suspect(Report):
    """A heat-up that showed a change, and waits for another to agree."""

    heat_up: HeatUpSpan
    cost: float = Field(description="That of its finding.")


class DriftRecord(Report):
    after: int = Field(0, description="The timestamp up to which heat-ups have been examined.")
    version: int = Field(0, description="Of the loop, when `suspect` was examined.")
    suspect: Suspect | None = None
    status: DriftStatus | None = None

    def with_finding(self, heat_up: HeatUpSpan, finding: HeatUpFinding) -> Self:
        """A heat-up that matches clears the suspect, and one that is unclear leaves it."""
        suspect = self.suspect if finding.verdict == "unclear" else None
        if finding.verdict in ("suspect", "drifted"):
            suspect = Suspect(heat_up=heat_up, cost=finding.cost)
        return self.model_copy(update={"after": heat_up.end, "suspect": suspect})


class DriftRecords:
    def __init__(self, database: Database) -> None:
        self._database = database
        rows = database.query("SELECT loop, document FROM drift_records")
        self._records = {LoopId.parse(loop): DriftRecord.model_validate_json(text) for loop, text in rows}

    def get(self, loop: LoopId) -> DriftRecord:
        return self._records.get(loop) or DriftRecord()

    def put(self, loop: LoopId, record: DriftRecord) -> None:
        self._database.execute(
            "REPLACE INTO drift_records VALUES (?, ?)", str(loop), record.model_dump_json()
        )
        self._records[loop] = record
