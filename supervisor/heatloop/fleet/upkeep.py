"""Keeps the supervisor's own state sound and bounded."""

from collections.abc import Iterable
from pathlib import Path
from typing import Self

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import AlarmCondition, Key
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.history import History


class Upkeep:
    def __init__(
        self, state_dir: Path, database: Database, history: History, audit: Audit, alarms: Alarms
    ) -> None:
        pass

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        pass

    def conditions(self) -> Iterable[tuple[Key, AlarmCondition]]:
        return ()
