"""Each loop's controllers and models, numbered as the edge reports them, whoever put them there."""

import time
from collections.abc import Iterator
from typing import Any, Literal, Self

from pydantic import Field

from heatloop.fleet.database import Database
from heatloop.fleet.errors import NotFound
from heatloop.fleet.retuning.figures import Check
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.controllers import ReportedController
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

Source = Literal["edge", "push", "autotune", "proposal", "rollback", "revert"]
ModelStanding = Literal["own", "questioned"]


class Setup(Report):
    controller: ReportedController | None
    model: PlantModel | None

    @classmethod
    def of(cls, holder: "LoopState | Setup") -> Self:
        return cls(controller=holder.controller, model=holder.model)


class VersionOrigin(Report):
    source: Source = Field(description="`edge`: found on the loop. `revert`: a trial was taken back.")
    author: str | None = None
    reason: str = ""
    check: Check | None = None
    command: str | None = None
    model_standing: ModelStanding | None = Field(
        None, description="`own`: fitted to this loop. `questioned`: the loop's history contradicted it."
    )


class Version(VersionOrigin, Setup):
    number: int
    time: float
    trial: Literal["running", "confirmed", "reverted"] | None = None


class Difference(Report):
    setting: str
    old: Any
    new: Any


class Versions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def page(self, loop: LoopId, before: int | None = None, limit: int = 100) -> list[Version]:
        """List a loop's versions, newest first."""
        select = "SELECT document FROM versions"
        rows = self._database.newest(select, {"loop": str(loop)}, before, limit, key="number")
        return [Version.model_validate_json(text) for (text,) in rows]

    def get(self, loop: LoopId, number: int) -> Version:
        for version in self.page(loop, number + 1, 1):
            if version.number == number:
                return version
        raise NotFound(f"{loop} has no version {number}")

    def latest(self, loop: LoopId) -> Version:
        for version in self.page(loop, limit=1):
            return version
        raise NotFound(f"{loop} has no versions")

    def last_good(self, loop: LoopId) -> Version:
        """Return the newest version with another controller than the present one that was not reverted."""
        present = self.latest(loop)
        for version in self.page(loop, present.number, 1000):
            if version.controller not in (None, present.controller) and version.trial != "reverted":
                return version
        raise NotFound(f"{loop} has no earlier tuning to go back to")

    def expect(self, loop: LoopId, setup: Setup, origin: VersionOrigin) -> None:
        """Record a push before it is sent, since its state may come before its reply, or with none."""
        self._database.execute(
            "INSERT INTO expected_versions VALUES (?, ?, ?, ?)",
            *(origin.command, str(loop), setup.model_dump_json(), origin.model_dump_json()),
        )

    def stop_expecting(self, command: str | None) -> None:
        self._database.execute("DELETE FROM expected_versions WHERE command = ?", command)

    def observe(self, loop: LoopId, state: LoopState) -> None:
        with self._database.transaction():
            latest = next(iter(self.page(loop, limit=1)), None)
            trial, setup = state.trial, Setup.of(state)
            is_new = latest is None or Setup.of(latest) != setup
            for pushed, pusher in self._expected(loop):
                # A trial that came and went unseen is still part of the loop's history.
                on_trial = trial is not None and trial.id == pusher.command
                if on_trial or (is_new and pushed == setup):
                    latest = self._add(loop, latest, pushed, pusher, "running" if on_trial else None)
                    break
            origin = self._follow_trial(loop, latest, state) if latest and latest.trial == "running" else None
            if latest is None or Setup.of(latest) != setup:
                self._add(loop, latest, setup, origin or VersionOrigin(source="edge"), None)

    def _follow_trial(self, loop: LoopId, tried: Version, state: LoopState) -> VersionOrigin | None:
        """Record how a version's trial ended.

        If it was reverted, return the origin of what took its place.
        """
        if state.trial and state.trial.id == tried.command:
            outcome, why = state.trial.state, state.trial.reason
        else:
            outcome = "confirmed" if Setup.of(tried) == Setup.of(state) else "reverted"
            why = "the agent no longer knows of the trial"
        if outcome != "running":
            self._store(loop, tried.model_copy(update={"trial": outcome}))
        return VersionOrigin(source="revert", reason=why) if outcome == "reverted" else None

    def _expected(self, loop: LoopId) -> Iterator[tuple[Setup, VersionOrigin]]:
        for setup, origin in self._database.query(
            "SELECT setup, origin FROM expected_versions WHERE loop = ? ORDER BY rowid DESC", str(loop)
        ):
            yield Setup.model_validate_json(setup), VersionOrigin.model_validate_json(origin)

    def _add(
        self,
        loop: LoopId,
        after: Version | None,
        setup: Setup,
        origin: VersionOrigin,
        trial: Literal["running"] | None,
    ) -> Version:
        number = after.number + 1 if after else 1
        version = Version(**dict(setup), **dict(origin), number=number, time=time.time(), trial=trial)
        self._store(loop, version)
        # Commands are compare-and-set, so none that was sent before this change can apply any more.
        self._database.execute("DELETE FROM expected_versions WHERE loop = ?", str(loop))
        return version

    def _store(self, loop: LoopId, version: Version) -> None:
        self._database.execute(
            "REPLACE INTO versions VALUES (?, ?, ?)", str(loop), version.number, version.model_dump_json()
        )


def diff(old: Setup, new: Setup) -> list[Difference]:
    """List the settings that differ, with names such as `controller.kp`."""
    left, right = (dict(_flattened(Setup.of(each).model_dump(mode="json"))) for each in (old, new))
    return [
        Difference(setting=setting, old=left.get(setting), new=right.get(setting))
        for setting in left | right
        if left.get(setting) != right.get(setting)
    ]


def _flattened(settings: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        # A schedule's points are compared one by one, or a changed gain would not show.
        if key == "points" and settings.get("kind") == "schedule":
            value = {str(number): point for number, point in enumerate(value, 1)}
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value
