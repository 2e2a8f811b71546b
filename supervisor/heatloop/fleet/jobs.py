"""Long work on a loop, each piece in a thread, with progress that a client can follow."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Literal

from pydantic import Field

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.errors import Busy, Conflict, NotFound
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

MAX_RUNNING = 16
JobState = Literal["running", "done", "failed", "cancelled"]
_STOPPED = "the supervisor stopped"


class JobStep(Report):
    time: float
    text: str


class Job(Report):
    id: int = 0
    kind: str
    loop: str
    author: str
    created: float
    state: JobState = "running"
    steps: tuple[JobStep, ...] = ()
    error: str = Field("", description="Why it failed or was cancelled.")
    result: dict[str, Any] = Field({}, description="What it has found so far.")
    plan: dict[str, Any] | None = Field(
        None, description="Set for a job that outlives a restart of the supervisor: what it goes on from."
    )


class Cancelled(HeatloopError):
    pass


class Suspended(Exception):
    """The supervisor is stopping, and its next run will take the job up again."""


class Progress:
    """The handle through which a running job reports its progress and learns that it must stop."""

    def __init__(self, database: Database, job: Job) -> None:
        self.job = job
        # Whoever cancels the job calls this with the reason, because the job itself may be waiting for a long
        # fit.
        self.on_cancel: Callable[[str], object] = lambda _: None
        self._database = database
        self._interrupted = threading.Event()
        self._why = ""  # This is the reason why it was cancelled.

    def say(self, text: str, **found: Any) -> None:
        steps = (*self.job.steps, JobStep(time=time.time(), text=text))
        self.update(steps=steps, result=self.job.result | found)

    def update(self, **changes: Any) -> None:
        # The transaction is also the lock between the job and whoever cancels it.
        with self._database.transaction():
            self.job = job = self.job.model_copy(update=changes)
            self._database.execute(
                "UPDATE jobs SET state = ?, document = ? WHERE id = ?",
                job.state,
                job.model_dump_json(),
                job.id,
            )

    def cancel(self, why: str) -> None:
        self._why = why
        self._interrupted.set()

    def suspend(self) -> None:
        self._interrupted.set()

    @property
    def is_suspended(self) -> bool:
        return self._interrupted.is_set() and not self._why

    def pause(self, seconds: float = 0.0) -> None:
        """Wait for `seconds`, and raise Cancelled or Suspended as soon as the job is interrupted."""
        if self._interrupted.wait(seconds):
            raise Cancelled(self._why) if self._why else Suspended


class Jobs:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database = database
        self._audit = audit
        self._running: dict[int, tuple[Progress, threading.Thread]] = {}
        self._lock = threading.Lock()
        self._stopping = False
        self._unwritten: dict[
            int, Progress
        ] = {}  # These have ended, though the database does not say so yet.
        database.keepers.append(self._write_ends)

    def page(
        self,
        loop: LoopId | None = None,
        state: JobState | None = None,
        before: int | None = None,
        limit: int = 100,
    ) -> list[Job]:
        """List the matching jobs, newest first."""
        matching = {"loop": loop and str(loop), "state": state}
        ended = {id: progress.job for id, progress in self._unwritten.copy().items()}
        rows = self._database.newest("SELECT id, document FROM jobs", matching, before, limit + len(ended))
        jobs = {id: Job.model_validate_json(text) for id, text in rows} | ended
        return [
            job
            for id, job in sorted(jobs.items(), reverse=True)
            if matching["loop"] in (None, job.loop) and state in (None, job.state) and id < (before or id + 1)
        ][:limit]

    def get(self, id: int) -> Job:
        if progress := self._unwritten.get(id):
            return progress.job
        for (text,) in self._database.query("SELECT document FROM jobs WHERE id = ?", id):
            return Job.model_validate_json(text)
        raise NotFound(f"there is no job {id}")

    def start(
        self,
        kind: str,
        loop: LoopId,
        user: str,
        work: Callable[[Progress], None],
        plan: dict[str, Any] | None = None,
    ) -> Job:
        """Start a job. A loop has one at a time. One with a `plan` outlives a restart, through `recover`."""
        with self._lock:
            if self._stopping or len(self._running) >= MAX_RUNNING:
                raise Busy(
                    _STOPPED if self._stopping else f"{MAX_RUNNING} jobs are running: wait for one to end"
                )
            for other in self.page(loop, "running"):
                raise Conflict(f"{other.author}'s {other.kind}, job {other.id}, is running on {loop}")
            job = Job(kind=kind, loop=str(loop), author=user, created=time.time(), plan=plan)
            progress = Progress(self._database, job)
            with self._database.transaction():
                id = self._database.execute(
                    "INSERT INTO jobs (loop, state, document) VALUES (?, '', '')", job.loop
                )
                progress.update(id=id)
            self._launch(progress, work)
            return progress.job

    def _launch(self, progress: Progress, work: Callable[[Progress], None]) -> None:
        id = progress.job.id
        thread = threading.Thread(target=self._run, args=(progress, work), name=f"job-{id}", daemon=True)
        self._running[id] = progress, thread
        thread.start()

    def _run(self, progress: Progress, work: Callable[[Progress], None]) -> None:
        state, error = "done", ""
        try:
            work(progress)
        except Suspended:
            state = "running"
        except Cancelled as cause:
            state, error = "cancelled", str(cause)
        except HeatloopError as cause:
            state, error = "failed", str(cause)
        except Exception as cause:
            log.exception("job %d failed", progress.job.id)
            state, error = "failed", f"an internal error, which the supervisor has logged: {cause!r}"
        with self._lock:
            del self._running[progress.job.id]
            # A stopping supervisor also ends calculations and commands, which is no failure of the job.
            if state == "done" or not progress.is_suspended:
                self._end(progress, state, error)

    def _end(self, progress: Progress, state: str, error: str) -> None:
        """End a job, also if the database cannot be written, and say so there as soon as it can be."""
        with self._database.file.lock:
            progress.job = job = progress.job.model_copy(update={"state": state, "error": error})
            if state != "done":
                change = AuditedChange(
                    user=job.author, action=job.kind, target=job.loop, after={"job": job.id}
                )
                self._audit.record_or_keep(change.failed("refused", error))
            self._unwritten[job.id] = progress
            with suppress(StorageError):
                self._write_ends()

    def _write_ends(self) -> None:
        with self._database.file.lock:
            for id, progress in list(self._unwritten.items()):
                progress.update()
                del self._unwritten[id]

    def cancel(self, id: int, user: str, reason: str = "") -> Job:
        with self._lock:
            job = self.get(id)
            if id not in self._running:
                raise Conflict(f"job {id} has ended already")
            progress, _ = self._running[id]
        why = f"cancelled by {user}" + (reason and f": {reason}")
        progress.cancel(why)
        progress.on_cancel(why)
        with suppress(StorageError), self._database.transaction():
            # The stored error keeps a restart from taking the job up again.
            if progress.job.state == "running":
                progress.update(error=why)
        self._audit.record_or_keep(
            AuditedChange(user=user, action="cancel-job", target=job.loop, after={"job": id}, reason=reason)
        )
        return job

    def recover(self, resume: Callable[[Progress], None]) -> None:
        """Of the jobs that the last run left open, `resume` those that have a plan, and close the others."""
        with self._lock:
            for job in self.page(state="running"):
                progress = Progress(self._database, job)
                if job.error:
                    self._end(progress, "cancelled", job.error)
                elif job.plan:
                    self._launch(progress, resume)
                else:
                    self._end(progress, "failed", _STOPPED)

    def stop(self) -> list[threading.Thread]:
        """Suspend the jobs that have a plan, and cancel the others. Returns the threads to wait for."""
        with self._lock:
            self._stopping = True
            for progress, _ in self._running.values():
                if progress.job.plan:
                    progress.suspend()
                else:
                    progress.cancel(_STOPPED)
            return [thread for _, thread in self._running.values()]
