"""The record that each run of a program leaves."""

from collections.abc import Iterator

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.link import Fleet
from heatloop.history.store import History
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId

SHARE = 0.1  # Making records may take this share of one core.


class Runs:
    def __init__(
        self, database: Database, audit: Audit, fleet: Fleet, history: History, alarms: Alarms
    ) -> None: ...

    def note(self, loop: LoopId, event: Event) -> None: ...

    def round(self) -> Iterator[None]:
        yield from ()
