"""Turns alarms and the ends of programs into notifications."""

from collections.abc import Iterable
from typing import Self

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import AlarmCondition, Key
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.fleet.link import Fleet
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId


class Notifier:
    def __init__(self, database: Database, audit: Audit, alarms: Alarms, fleet: Fleet) -> None:
        pass

    def observe(self, loop: LoopId, state: LoopState) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def conditions(self) -> Iterable[tuple[Key, AlarmCondition]]:
        return ()
