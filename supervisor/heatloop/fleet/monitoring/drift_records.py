"""What the drift watch has made of each loop's heat-ups so far. It survives a restart."""

from collections.abc import Callable
from typing import Self

from pydantic import Field

from heatloop.fleet.database import Database
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan
from heatloop.fleet.monitoring.heat_ups.verdict import EarlierHeatUp, HeatUpFinding, Precedents
from heatloop.history import Series
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.topics import LoopId

_KEPT_MATCHES = 2  # with the test, three records nearly halve the doubt that the mains leave; each costs time


class DriftStatus(Report):
    time: float
    text: str = Field(description="What the last heat-up, or the last informative stretch, showed.")
    proposal: int | None = None


class Suspect(Report):
    """A heat-up that may have shown a change, and waits for another to agree."""

    heat_up: HeatUpSpan
    cost: float = Field(description="That of its finding.")
    odds: float = Field(0.0, description="Likewise.")


class DriftRecord(Report):
    after: int = Field(0, description="The timestamp up to which heat-ups have been examined.")
    version: int = Field(0, description="Of the loop, when `matches` and `suspect` were examined.")
    matches: tuple[HeatUpSpan, ...] = Field((), description="The first heat-ups that matched the model.")
    suspect: Suspect | None = None
    status: DriftStatus | None = None

    def of_version(self, version: int) -> Self:
        """What was seen under another tuning may be of the heater as it was before that."""
        if version == self.version:
            return self
        return self.model_copy(update={"version": version, "matches": (), "suspect": None})

    def precedents(self, test: HeatUpSpan | None, samples: Callable[[int, int], Series]) -> Precedents:
        """`test` is that to which the model was fitted. `samples` is as for `HeatUpSpan.read`."""
        suspect = self.suspect
        return Precedents(
            test.read(samples) if test else None,
            tuple(each.read(samples) for each in self.matches),
            EarlierHeatUp(suspect.heat_up.read(samples), suspect.cost, suspect.odds) if suspect else None,
        )

    def with_finding(self, heat_up: HeatUpSpan, finding: HeatUpFinding) -> Self:
        """A heat-up that matches clears the suspect. One that is unclear replaces only a less likely one."""
        matches, suspect = self.matches, self.suspect
        if finding.verdict == "matches":
            matches, suspect = (*matches, heat_up)[:_KEPT_MATCHES], None
        elif finding.verdict != "unclear" or not suspect or finding.odds > suspect.odds:
            suspect = Suspect(heat_up=heat_up, cost=finding.cost, odds=finding.odds)
        return self.model_copy(update={"after": heat_up.end, "matches": matches, "suspect": suspect})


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
