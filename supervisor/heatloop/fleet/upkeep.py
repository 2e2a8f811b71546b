"""Keeps the supervisor's own state sound and bounded, and raises alarms when it is not."""

import math
import shutil
import threading
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Self

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.alarms.states import SUPERVISOR, AlarmCondition, Key
from heatloop.fleet.audit import Audit
from heatloop.fleet.background import BackgroundTask, broken_tasks
from heatloop.fleet.database import Database
from heatloop.fleet.state.check import check_state as check_state
from heatloop.fleet.state.folder import HISTORY
from heatloop.fleet.state.guard import StateGuard
from heatloop.fleet.state.retention import Retention
from heatloop.history import History
from heatloop.history.sqlite import SqliteHistory
from heatloop_edge.errors import describe

# These are shares of the time: for the quick look, for reading each database through, and for deleting.
_LOOK_SHARE, _READ_SHARE, _DELETE_SHARE = 0.05, 0.002, 0.2
_OFF_DELAY = 5.0  # A disk that is all but full takes one write and refuses the next, so its alarm waits (s).
# The disk is low with less than this share of it free. On a large disk that would be too early, so it must
# also be less than these bytes, and less than that share of the history, which stands for its growth.
_LOW_SHARE, _LOW_BYTES = 0.1, 1e9
_LOW_DEADBAND = 1.2  # The alarm clears with this many times as much free.
_WATCH = "alarms"  # This is the name of the task that asks for `conditions`.


class Upkeep:
    def __init__(
        self, state_dir: Path, database: Database, history: History, audit: Audit, alarms: Alarms
    ) -> None:
        self._state_dir, self._alarms = state_dir, alarms
        sqlite = history if isinstance(history, SqliteHistory) else None
        self._guard = StateGuard(state_dir, database, sqlite)
        self.retention = Retention(database, audit, sqlite)
        self._low_disk = ""
        self._dead_threads: dict[str, str] = {}
        self._told: dict[str, str] = {}
        self._run = uuid.uuid4().hex

    def __enter__(self) -> Self:
        guard = self._guard
        with ExitStack() as stack:
            guard.look()
            stack.callback(guard.look, is_last=True)
            stack.callback(setattr, threading, "excepthook", hook := threading.excepthook)
            threading.excepthook = lambda death: (self._note_death(death), hook(death))
            stack.enter_context(BackgroundTask("upkeep", self._look, _LOOK_SHARE))
            timed = partial(BackgroundTask, clock=time.monotonic)
            stack.enter_context(timed("retention", self.retention.round, _DELETE_SHARE, 1.0))
            for name in guard.files:
                read = partial(guard.read_through, name)
                stack.enter_context(timed(f"check of {name}", read, _READ_SHARE, 2.0, longest_step=math.inf))
            self._parts = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._parts.close()

    def problems(self) -> list[str]:
        """Say why the supervisor is not ready."""
        return [*self._guard.incidents.values(), *self._faults().values()]

    def conditions(self) -> Iterable[tuple[Key, AlarmCondition]]:
        for code, text in self._faults().items():
            yield (SUPERVISOR, code), AlarmCondition("high", text, 0.0, _OFF_DELAY)
        if self._low_disk:
            yield (SUPERVISOR, "disk"), AlarmCondition("medium", self._low_disk)
        for name, text in self._guard.incidents.items():
            # An alarm for an earlier incident is first left to clear, so that this one is raised afresh.
            if self._told.get(name) == text or not self._alarms.is_active(_incident(name)):
                self._told[name] = text
                yield _incident(name), AlarmCondition("high", text)

    def _faults(self) -> dict[str, str]:
        faults = {}
        if problem := self._guard.write_problem:
            faults["database"] = (
                f"The supervisor cannot write its state ({problem}). "
                "Login, off and stop still work, and other changes are refused."
            )
        if damage := self._guard.damage.get(HISTORY):
            faults["history-damaged"] = f"{HISTORY} is damaged ({damage}): restore a backup."
        if broken := broken_tasks() | self._dead_threads:
            causes = "; ".join(f"{name}: {why}" for name, why in sorted(broken.items()))
            faults["internal"] = f"Part of the supervisor has stopped working ({causes[:1000]}): restart it."
        return faults

    def _look(self) -> Iterator[None]:
        seen = {(it.source, it.code): it.text for it in self._alarms.listed(SUPERVISOR, "acknowledged")}
        for name, text in self._guard.incidents.items():
            if seen.get(_incident(name)) == text:
                self._guard.dismiss(name)
        self._guard.look()
        with suppress(OSError):  # The guard reports a folder that is gone.
            self._low_disk = self._check_disk()
        # Without the watch no condition becomes an alarm, so this one is raised from here.
        if why := (broken_tasks() | self._dead_threads).get(_WATCH):
            text = f"Alarms are no longer being raised ({why[:1000]}): restart the supervisor."
            self._alarms.announce((SUPERVISOR, "no-alarms"), AlarmCondition("high", text), self._run)
        yield

    def _check_disk(self) -> str:
        disk, history = shutil.disk_usage(self._state_dir), self._guard.files.get(HISTORY)
        growth = _LOW_SHARE * history.path.stat().st_size if history else 0.0
        least = min(_LOW_SHARE * disk.total, max(_LOW_BYTES, growth))
        if disk.free >= least * (_LOW_DEADBAND if self._low_disk else 1):
            return ""
        cure = "free some space" + (", and set a period with `heatloop retention`" if history else "")
        return self._low_disk or f"The supervisor's disk has only {disk.free / 1e6:,.0f} MB left: {cure}."

    def _note_death(self, death: threading.ExceptHookArgs) -> None:
        if death.thread and death.exc_value:
            self._dead_threads = self._dead_threads | {death.thread.name: describe(death.exc_value)}


def _incident(name: str) -> Key:
    return SUPERVISOR, f"state:{name}"
