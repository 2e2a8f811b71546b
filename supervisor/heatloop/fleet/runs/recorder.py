"""Follows each run from its first event to its sealed record.

Events only open a run. All else is read from the store, so their order and their repeats do not matter.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass

from pydantic import ValidationError

from heatloop.fleet.alarms.book import Alarms
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.link import Fleet
from heatloop.fleet.link.directory import LiveAgent, LiveLoop
from heatloop.fleet.runs.arrival import arrival
from heatloop.fleet.runs.book import RunBook
from heatloop.fleet.runs.compiling import RecordCompiler, Work
from heatloop.fleet.runs.marks import (
    PROGRAM,
    OpenRun,
    RunEnding,
    find_ending,
    mark_of,
    opened_by,
    was_rewritten,
)
from heatloop.fleet.runs.record import PendingRun, RunNews, RunOutcome, SealedRun
from heatloop.history.store import History
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.errors import InputError
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.programs import ProgramStatus
from heatloop_edge.protocol.runs import RunSetup, RunZone
from heatloop_edge.protocol.telemetry import Event
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

SHARE = 0.2  # Making records may take this share of one core.

# A run's end is looked for after these many seconds: if its loop shows it as over, and if as running.
_LOOK_AGAIN = (2.0, 300.0)
_LEAST_RETRY = 10.0  # A record whose gap may yet be filled is made again after so many seconds, or more.
_TELL_WITHIN = 300.0  # An end is told without its verdict if its record takes more than so many seconds.
# Ends from more than this many seconds before the first start of this release are history, and are not told.
_OLD_NEWS = 3600.0
_SINCE = "runs.since"
_MOST_NOTED = 100_000


@dataclass
class _Followed:
    run: OpenRun
    is_saved: bool = False
    is_agent_online: bool = False
    ending: RunEnding | None = None
    # These are monotonic times.
    over_since: float | None = None
    looked_at: float = -math.inf
    retry_at: float = -math.inf

    def amend(self, **changes: object) -> None:
        self.run, self.is_saved = self.run.model_copy(update=changes), False


class RunRecorder:
    def __init__(
        self, database: Database, book: RunBook, fleet: Fleet, history: History, alarms: Alarms
    ) -> None:
        self.listeners: list[Callable[[RunNews], None]] = []  # Each is told once of each run's end.
        self._database, self._book, self._fleet = database, book, fleet
        self._history, self._alarms = history, alarms
        self._noted: deque[tuple[LoopId, Event]] = deque(maxlen=_MOST_NOTED)
        self._open: dict[str, _Followed] = {}
        for (text,) in database.query("SELECT document FROM open_runs"):
            with suppress(ValidationError):  # Its events open it again.
                run = OpenRun.model_validate_json(text)
                self._open[run.name] = _Followed(run, is_saved=True)
        self._since = time.time()
        with suppress(StorageError, ValueError):
            database.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", _SINCE, repr(self._since))
            self._since = float(database.query("SELECT document FROM settings WHERE name = ?", _SINCE)[0][0])

    def note(self, loop: LoopId, event: Event) -> None:
        """Any thread may call this."""
        if event.kind == PROGRAM:
            self._noted.append((loop, event))

    def pending(self) -> list[PendingRun]:
        """List the runs that have no record yet, newest first."""
        return [
            PendingRun(**dict(each.run.heading()), state="running" if each.over_since is None else "waiting")
            for each in sorted(self._open.copy().values(), key=lambda each: -each.run.started)
        ]

    def round(self) -> Iterator[None]:
        while self._noted:
            self._take(*self._noted[0])
            self._noted.popleft()
            yield
        failure = None
        for each in sorted(self._open.values(), key=lambda each: each.run.started):
            try:
                yield from self._follow(each)
            except Exception as error:  # One run must not hold up the others.
                failure = error
            yield
        if failure:
            raise failure

    def _take(self, loop: LoopId, event: Event) -> None:
        run = opened_by(loop, event)
        if run and run.name not in self._open and self._book.id_of(run.name) is None:
            self._open[run.name] = _Followed(run)
        elif run and run.name in self._open and (mark := mark_of(event)) and mark.what == "start":
            # Its end has come first, and the zones' offsets may have changed by then.
            self._open[run.name].amend(setup=run.setup)
        for each in self._open.values():
            if each.run.loop == loop:
                each.looked_at = -math.inf

    def _follow(self, each: _Followed) -> Iterator[None]:
        now, live, agent = time.monotonic(), self._live_loop(each.run.loop), self._live_agent(each.run.loop)
        # An agent that comes back has a backlog to send, so the wait for its data begins anew.
        if each.is_agent_online != (is_online := bool(agent and agent.online)):
            each.is_agent_online, each.over_since = is_online, None
        status = _status_of(each.run, live)
        is_running = each.ending is None and _may_be_running(each.run, agent, live)
        each.over_since = None if is_running or not self._fleet.connected else each.over_since or now
        if status and status.state in ("done", "aborted") and now - (each.over_since or now) > _TELL_WITHIN:
            outcome: RunOutcome = "done" if status.state == "done" else "aborted"
            self._tell(each, RunNews(each.run.heading(), outcome, status.reason))
        if live and live.online and each.run.setup is None:
            self._fill_in(each, live)
        if not each.is_saved:
            self._database.execute(
                "REPLACE INTO open_runs VALUES (?, ?)", each.run.name, each.run.model_dump_json()
            )
            each.is_saved = True
        if each.ending is None and now - each.looked_at > _LOOK_AGAIN[is_running]:
            each.ending, each.looked_at = find_ending(self._history, each.run), now
        id = self._book.id_of(each.run.name) if each.over_since else None
        if id is None and each.over_since:
            id = yield from self._seal(each, agent, now - each.over_since)
        if id is not None:
            self._close(each, self._book.get(id))

    def _seal(self, each: _Followed, agent: LiveAgent | None, over_for: float) -> Work[int | None]:
        """Seal the record and return its id, if the data have arrived or are known to be lost."""
        run = each.run
        arrived = arrival(agent, each.ending.time if each.ending else None, over_for)
        if arrived == "sure" and self._is_quarantined(run.loop):
            arrived = "likely"
        if arrived == "no" or (arrived == "likely" and time.monotonic() < each.retry_at):
            return None
        # An earlier end may have come since the last look.
        ending = find_ending(self._history, run) or RunEnding(END_OF_TIME - 1)
        if was_rewritten(self._history, run):
            run = run.model_copy(update={"program": None})
        record, trace = yield from RecordCompiler(self._history, self._alarms, run, ending).compile()
        if arrived == "likely" and (record.gaps or ending.outcome == "unknown"):
            each.retry_at = time.monotonic() + max(over_for, _LEAST_RETRY)
            return None
        return self._book.add(run.name, record, trace)

    def _close(self, each: _Followed, record: SealedRun) -> None:
        """Do what follows the sealing. The run stays open meanwhile, so a crash only has it done again."""
        ended = record.ended or record.started
        if ended > self._since - _OLD_NEWS:
            self._tell(each, RunNews(record, record.outcome, record.end_reason))
        figures = record.model_dump(include={"id", "recipe", "lot", "verdict", "duration", "kwh"})
        figures["lethality"] = record.lethality and record.lethality.value
        self._history.write_run(each.run.loop, round(ended * 1e9), figures)
        self._database.execute("DELETE FROM open_runs WHERE name = ?", each.run.name)
        del self._open[each.run.name]

    def _tell(self, each: _Followed, news: RunNews) -> None:
        if not each.run.is_told:
            each.amend(is_told=True)
            for listener in self.listeners:
                listener(news)

    def _fill_in(self, each: _Followed, live: LiveLoop) -> None:
        """Take from the loop's state what an older agent's events leave out."""
        run, state = each.run, live.state
        zone = RunZone(title=state.title, period=state.period, watts=state.watts, signals=state.signals)
        each.amend(setup=RunSetup(title=state.title, period=state.period, zones={state.loop: zone}))
        if run.program is None:
            seen = max(time.time_ns(), live.sample.time if live.sample else 0)
            each.amend(program=state.programs.get(run.recipe), program_seen=seen)

    def _is_quarantined(self, loop: LoopId) -> bool:
        quarantine = self._history.quarantine
        return quarantine is not None and any(held[:2] == loop[:2] for held in quarantine.held())

    def _live_loop(self, loop: LoopId) -> LiveLoop | None:
        with suppress(InputError):
            return self._fleet.loop(loop)
        return None

    def _live_agent(self, loop: LoopId) -> LiveAgent | None:
        with suppress(InputError):
            return self._fleet.agent(loop.site, loop.agent)
        return None


def _status_of(run: OpenRun, live: LiveLoop | None) -> ProgramStatus | None:
    """Return what the loop says of its program, unless that is plainly another run."""
    status = live.state.program if live else None
    is_same = status and status.name == run.recipe and (not run.is_marked or status.started == run.started)
    return status if is_same else None


def _may_be_running(run: OpenRun, agent: LiveAgent | None, live: LiveLoop | None) -> bool:
    if agent and agent.online and not (live and live.online):
        return run.loop.loop in agent.status.loops  # Its state has yet to come, unless it is gone.
    if live is None or (status := _status_of(run, live)) is None:
        return False
    # After a power cut a loop shows its program as aborted, while it waits to learn how long that was.
    return status.state in ("running", "paused") or "so far" in live.state.alarms.get(stops.STAYS_OFF, "")
