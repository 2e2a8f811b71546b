"""The setpoint programmer of a loop or a machine: its stored programs, its run and its scheduled start.

Its owner decides the mode and drives the heater. The programmer writes the events that a run's record needs.
"""

import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from typing import Any, Literal, Protocol

from heatloop_edge.errors import InputError
from heatloop_edge.programs.run import Position, ProgramRun
from heatloop_edge.programs.timer import SavedTimer, StartTimer
from heatloop_edge.protocol import stops
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import StartProgram, SteerProgram, StoreProgram
from heatloop_edge.protocol.programs import (
    MAX_PROGRAMS,
    SOAK,
    STEP,
    Mark,
    Program,
    ProgramStatus,
    RunMark,
    RunOrder,
    ScheduledStart,
)
from heatloop_edge.protocol.runs import RunSetup
from heatloop_edge.protocol.telemetry import Severity


class Requester(Protocol):
    @property
    def author(self) -> str | None: ...


class EventLog(Protocol):
    """This is the owner's journal. `origin` is the requester of a command, handed back as it came."""

    revision: int
    timestamp: Callable[[], int]

    def note(self, kind: str, text: str, severity: Severity, origin: Any, facts: str | None) -> None: ...

    def change(self, kind: str, text: str, severity: Severity, origin: Any, facts: str | None) -> None: ...


class SavedProgrammer(Report):
    """What a restart leaves unsettled. The field names are those of the state file, so they must stay."""

    is_run_open: bool = False  # The last run's end is still to be recorded, unless it resumes.
    timer: SavedTimer | None = None

    def voided(self, why: str) -> "SavedProgrammer":
        """Return a copy whose scheduled start will be dropped, for this reason."""
        return self.model_copy(update={"timer": self.timer and self.timer.voided(why)})

    @property
    def longest_outage(self) -> float:
        """The longest outage in seconds that its scheduled start outlasts. It is negative if none."""
        return self.timer.longest_outage if self.timer else -1.0


class Programmer:
    def __init__(
        self,
        journal: EventLog,
        check_program: Callable[[Program], None],
        require_start: Callable[[], None],
        give_notice: Callable[[str, str], None],
        setup: Callable[[], RunSetup],
        uptime: Callable[[], float] = time.monotonic,
    ) -> None:
        """The two checks raise InputError, for a program that does not fit and for an owner that is busy.

        `give_notice` raises an alarm that lasts until an operator acts. `setup` describes the owner for a
        run's record, and `uptime` gives real seconds.
        """
        self.stored: dict[str, Program] = {}
        self.run: ProgramRun | None = None
        self.last: ProgramStatus | None = None
        self._journal, self._give_notice, self._setup = journal, give_notice, setup
        self._check_program, self._require_start = check_program, require_start
        self._timer = StartTimer(uptime)
        self._order: RunOrder | None = None
        self._started = 0  # ns since 1970
        self._is_run_open = False  # A restart has cut the last run, which may still resume.
        self._restored_at = 0  # Once the journal has left this revision, nothing resumes any more.

    # What can be read.

    def status(self) -> ProgramStatus | None:
        """Describe the running program, or else the last one."""
        if self.run is None:
            return self.last
        return self.run.status().model_copy(update={"started": self._started, "order": self._order})

    def scheduled(self) -> ScheduledStart | None:
        return self._timer.status()

    def alarms(self) -> dict[str, str]:
        if (run := self.run) and run.awaits_operator:
            return {stops.PROGRAM_WAITS: stops.waiting_text(run.name, run.position.index + 1)}
        if (order := self._timer.order) and self._timer.is_suspended:
            text = f"Program {order.name} cannot start as scheduled until the outage's length is known."
            return {stops.PROGRAM_WAITS: text}
        return {}

    def extras(self) -> dict[str, float]:
        """Return what this tick's sample tells of the run."""
        if self.run is None:
            return {}
        position = self.run.position
        return {STEP: position.index + 1.0} | ({SOAK: float(position.passes)} if self.run.is_soaking else {})

    # Commands. One that is refused raises InputError and changes nothing.

    def store(self, action: StoreProgram, origin: Requester) -> None:
        if action.program is None:
            self._stored_program(action.name)
            del self.stored[action.name]
        else:
            self._check_program(action.program)
            if len(self.stored.keys() | {action.name}) > MAX_PROGRAMS:
                raise InputError(f"a loop holds at most {MAX_PROGRAMS} programs: delete one")
            self.stored[action.name] = action.program
        text = f"{action.name} {'stored' if action.program else 'deleted'}"
        self._journal.change("program", text, "info", origin, None)

    def start(self, action: StartProgram, origin: Requester) -> bool:
        """Start a program and return True, or schedule it and return False."""
        program = action.program or self._stored_program(action.name)
        self._require_start()
        self._check_program(program)
        if waiting := self._timer.order:
            raise InputError(f"program {waiting.name} is scheduled to start: stop it first")
        batch = action.model_dump(include={"name", "lot", "product", "join"})
        order = RunOrder(program=program, operator=origin.author or "", **batch)
        if action.at is None or not action.delay:
            self._begin(order, origin)
            return True
        self._timer.set(order, action.at, action.delay)
        self._journal.change(
            "program", f"{order.name} scheduled for {self._timer.when}", "info", origin, None
        )
        return False

    def steer(self, action: SteerProgram, origin: Requester) -> ProgramRun | None:
        """Pause, resume, skip or stop. Return the run if that has ended it, for its owner to close."""
        run, stopped = self.run, f"stopped by {origin.author or 'request'}"
        if run is None:
            if self._timer.order is None or action.move != "stop":
                raise InputError("no program is running")
            self._journal.change("program", self._clear_timer(stopped), "info", origin, None)
        elif action.move == "stop":
            run.end("aborted", stopped)
        else:
            mark = self._mark(action.move, run.position.index + 1)
            if action.move == "skip":
                run.skip()
            else:
                run.position.paused = action.move == "pause"
            self._journal.change("program", f"{run.name}: {action.move}", "info", origin, mark)
        return run if run and run.outcome else None

    def _stored_program(self, name: str) -> Program:
        if name not in self.stored:
            known = ", ".join(self.stored) or "none"
            raise InputError(f"there is no program {name!r}; the loop's are {known}")
        return self.stored[name]

    # Each period.

    def start_if_due(self, held: str | None) -> bool:
        """Call this first in each tick. Return True if the scheduled program has started.

        `held` says why the heater is held off, if it is.
        """
        if self._journal.revision != self._restored_at:
            self._close_cut_run()
            if self._timer.is_suspended:
                self.drop_start("the agent restarted, and the loop changed before it could go on")
        order = self._timer.order
        if order is None or not self._timer.is_due:
            return False
        try:
            self._timer.require_in_time()
            if held:  # Whoever has a door open does not expect heat on closing it.
                raise InputError(held)
            self._require_start()
            self._check_program(order.program)
        except InputError as error:
            self.drop_start(str(error))
            return False
        self._timer.clear()
        self._begin(order, None)
        return True

    def advance(self, now: float, measurement: float, signals: Mapping[str, float], held: str | None) -> None:
        """Move the run on, as `ProgramRun.advance` does."""
        run = self.run
        assert run and self._order
        if self._order.join and run.join(measurement):
            step = run.position.index + 1
            self._note(f"{run.name} joined at step {step}, at {measurement:.1f} °C", self._mark("join", step))
        was_paused = run.position.paused
        run.advance(now, measurement, signals, held)
        if run.position.paused and not was_paused:
            step = run.position.index + 1
            self._note(f"{run.name} pauses at step {step}", self._mark("pause", step))

    # Beginnings and ends.

    def _begin(self, order: RunOrder, origin: Requester | None) -> None:
        self._close_cut_run()
        self.run, self._order = ProgramRun(order.name, order.program), order
        self._started = self._journal.timestamp()
        text = f"{order.name} started" + ("" if origin else " as scheduled")
        self._journal.change("program", text, "info", origin, self._mark("start", 1, order))

    def close(self, origin: Requester | None = None) -> None:
        """Record the end of the run, which has its outcome."""
        run = self.run
        assert run and run.outcome
        self.last, self.run = self.status(), None
        text = f"{run.name} {run.outcome}: {run.reason}"
        severity: Severity = "info" if run.outcome == "done" else "warning"
        self._journal.change("program", text, severity, origin, self._end_mark(run.outcome))

    def drop_start(self, why: str) -> None:
        """Give up the scheduled start, if there is one, and raise an alarm."""
        if self._timer.order:
            self._give_notice(stops.PROGRAM_ABORTED, f"Program {self._clear_timer(why)}.")

    def _clear_timer(self, why: str) -> str:
        assert self._timer.order
        text = f"{self._timer.order.name} will not start as scheduled for {self._timer.when}: {why}"
        self._timer.clear()
        return text

    def _mark(self, what: Mark, step: int, order: RunOrder | None = None) -> str:
        setup = order and self._setup()
        return RunMark(
            started=self._started, what=what, step=step, order=order, setup=setup
        ).model_dump_json()

    def _end_mark(self, outcome: Literal["done", "aborted"]) -> str | None:
        last = self.last
        if last is None or last.started is None:
            return None
        facts = {"step": last.step, "order": last.order, "outcome": outcome, "reason": last.reason}
        return RunMark(started=last.started, what="end", setup=self._setup(), **facts).model_dump_json()

    def _note(self, text: str, mark: str | None) -> None:
        self._journal.note("program", text, "info", None, mark)

    # Restarts.

    def save(self, why: str) -> tuple[ProgramStatus | None, SavedProgrammer]:
        """Return what `restore` needs. `why` is the reason that a run is given if it does not resume."""
        status = self.status()
        if self.run and status:
            status = status.model_copy(update={"state": "aborted", "reason": why})
        is_run_open = self._is_run_open or self.run is not None
        return status, SavedProgrammer(is_run_open=is_run_open, timer=self._timer.save())

    def restore(self, last: ProgramStatus | None, saved: SavedProgrammer, may_resume: bool) -> None:
        """Call this last in the owner's restore. Nothing runs or counts until `pick_up` and `count_on`."""
        self.last, self._is_run_open = last, saved.is_run_open
        if not may_resume:
            self._close_cut_run()
        if saved.timer:
            self._timer.restore(saved.timer)
            if saved.timer.void:
                self.drop_start(saved.timer.void)
        self._restored_at = self._journal.revision

    def count_on(self, outage: float | None) -> None:
        """Let the scheduled start go on after an outage of so many real seconds (None if unknown)."""
        if not self._timer.is_suspended:
            return
        if outage is None:
            self.drop_start("the agent restarted, and the length of the outage is unknown")
        else:
            self._timer.count_on(outage)

    def pick_up(self, name: str, program: Program, position: Position, has_cooled: bool) -> None:
        """Go on with the run that was saved."""
        self._check_program(program)
        self.run = ProgramRun(name, program, deepcopy(position), has_cooled=has_cooled)
        self._is_run_open, last, step = False, self.last, position.index + 1
        if last and last.started and last.order:
            self._started, self._order = last.started, last.order
            mark = self._mark("restart", step)
        else:  # The first release kept no record, so one begins here.
            self._started, self._order = self._journal.timestamp(), RunOrder(name=name, program=program)
            mark = self._mark("start", step, self._order)
        self._note(f"{name} goes on at step {step}", mark)

    def _close_cut_run(self) -> None:
        if self._is_run_open and self.last:
            self._note(f"{self.last.name} has ended: {self.last.reason}", self._end_mark("aborted"))
        self._is_run_open = False
