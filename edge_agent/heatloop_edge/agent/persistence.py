"""Keeps the loops' state in state.json, and brings it back after a restart."""

import fcntl
import json
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from heatloop_edge.agent.clock import ClockReading
from heatloop_edge.agent.config import LoopConfig, MemberConfig
from heatloop_edge.agent.rewiring import inherit, record_of
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.files import sync_path
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.protocol.base import Name, Report, parse

FORMAT = 1
SAVE_INTERVAL = 30.0  # s between saves when nothing has changed; a shorter one would wear the SD card
_CHECK_INTERVAL = 1.0  # s between looks for a change, so a burst of commands is saved once
_RETRY_INTERVAL = 3.0  # s between attempts after a save has failed
# A failed read is tried again for so long, at these intervals. Nothing heats yet, and systemd waits 90 s.
_READ_PATIENCE, _READ_INTERVAL = 20.0, 0.25  # s
_MAX_WAITERS = 64  # This bounds the requests for a save that pile up while the disk hangs.


class SavedState(Report):
    """The contents of state.json. The field names are those of the file, so they must stay."""

    format: int
    stamp: ClockReading
    label: int  # The latest timestamp that was given out, in ns.
    loops: dict[Name, SavedLoop]


class StateLost(Exception):
    """The file is there but cannot be understood, so a trip may have been forgotten."""


class StateFile:
    """The file is replaced atomically. If it cannot be written, `problem` says why."""

    def __init__(self, folder: Path) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._path = folder / "state.json"
        # This file marks a failed save. It is empty, so that a full disk still takes it.
        self._outdated = folder / "state.outdated"
        self._unread = folder / "state.unread"
        self._claim: int | None = None

    def claim(self) -> None:
        """Lock the folder, because two agents on one state would be two controllers on one heater."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._claim = os.open(self._folder, os.O_RDONLY | os.O_CLOEXEC)
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise HeatloopError(f"another agent is running on state_dir {self._folder}") from None
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"state_dir: {self._folder} is not a folder") from None
        except OSError as error:
            self._report_problem(error)

    def release(self) -> None:
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None

    def load(self) -> SavedState | None:
        """Return the stored state, or None on the first start. Raise StateLost if it is unreadable."""
        text = self._read()
        if text is None:
            return None
        try:
            data = json.loads(text)
            if data["format"] <= FORMAT:
                return parse(SavedState, data)
        except (ValueError, LookupError, TypeError, RecursionError) as error:
            aside = self._path.with_suffix(".damaged")
            with suppress(OSError):
                aside.write_bytes(text)
            raise StateLost(f"The stored state was unreadable ({error}); a copy is in {aside}.") from None
        raise InputError(f"{self._path} has format {data['format']}, from a newer Heatloop: upgrade this one")

    def _read(self) -> bytes | None:
        """An I/O error says nothing against the contents, so they are never given up for one."""
        deadline = time.monotonic() + _READ_PATIENCE
        while True:
            try:
                return self._path.read_bytes()
            except FileNotFoundError:
                if self._unread.exists():
                    raise StateLost(
                        f"The stored state could not be read, and is kept as {self._unread}."
                    ) from None
                return None
            except OSError as error:
                if time.monotonic() >= deadline or isinstance(error, PermissionError | IsADirectoryError):
                    raise self._keep_unread(error) from None
            time.sleep(_READ_INTERVAL)

    def _keep_unread(self, error: OSError) -> StateLost:
        """Move the file out of the way of the next save, which takes neither a read nor a descriptor."""
        with suppress(OSError):  # Where it cannot be renamed, it cannot be replaced either.
            self._path.rename(self._unread)
        return StateLost(
            f"The stored state could not be read ({error.strerror}), and is kept as {self._unread}. To have "
            f"it back, mend that, stop the agent and name it {self._path.name} again."
        )

    def is_current(self) -> bool:
        """Return False if the last save failed, or if one would fail now."""
        probe = self._path.with_suffix(".new")
        try:
            probe.write_bytes(b"\n")
            probe.unlink()
        except OSError as error:
            self._report_problem(error)
            return False
        return not self._outdated.exists()

    def save(self, saved: SavedState) -> None:
        draft = self._path.with_suffix(".new")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(saved.model_dump_json())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self._outdated.unlink(missing_ok=True)
            sync_path(self._folder)
        except OSError as error:
            self._report_problem(error)
            with suppress(OSError):
                os.mknod(self._outdated)  # Unlike `touch`, this needs no file descriptor.
        else:
            self.problem = None

    def _report_problem(self, error: OSError) -> None:
        self.problem = f"{self._path} cannot be written: {error.strerror}."


class StateSaver:
    """Saves the loops from a thread of its own, so that no control thread waits for the disk."""

    def __init__(
        self,
        file: StateFile,
        runners: Mapping[str, Runner],
        configs: Mapping[str, MemberConfig],
        timestamp: Callable[[], int],
    ) -> None:
        self.file = file
        self._runners, self._configs, self._timestamp = runners, dict(configs), timestamp
        self._lock = threading.Lock()  # It guards what is known of the loops, and is never held across I/O.
        self._wirings = {name: record_of(config) for name, config in configs.items()}
        self._loops: dict[str, SavedLoop] = {}  # It also holds loops that the config has dropped for now.
        # These loops are restored and not yet resumed. Each resumes only if it is still at this revision.
        self._waiting: dict[str, tuple[int, SavedLoop]] = {}
        self._stopped_at: ClockReading | None = None
        self._saved_fingerprints: dict[str, tuple[int, object]] = {}
        self._urgent: deque[threading.Event] = deque(maxlen=_MAX_WAITERS)
        self._wake = threading.Event()
        self._is_stopping = False
        self._busy_since: float | None = None

    def restore(self, saved: SavedState) -> None:
        """Restore the loops before their threads start, and resume those that may."""
        self._stopped_at, is_current = saved.stamp, self.file.is_current()
        self._loops = {name: memory.left_out() for name, memory in saved.loops.items()}
        for name, runner in self._runners.items():
            if name not in saved.loops:
                continue
            memory = self._restore_loop(runner, saved.loops[name])
            if memory and is_current:
                self._waiting[name] = (runner.snapshot.revision, memory)
            elif memory and memory.mode != "off":
                why = "the state could not be saved, so an off or a trip may be missing from it"
                runner.stay_off(memory, why)
        self._resume()

    def _restore_loop(self, runner: Runner, saved: SavedLoop) -> SavedLoop | None:
        """Bring back all but the mode. Return what the loop may resume from, or None if it must stay off."""
        config = self._configs[runner.name]
        is_simulated = isinstance(config, LoopConfig) and config.is_simulated
        memory, objection = inherit(saved, self._wirings[runner.name], is_simulated)
        trip = memory.missing_law(runner.settings)
        runner.restore(memory.switched_off() if trip else memory)
        if trip:
            runner.latch(trip)
        if objection:
            runner.stay_off(saved, objection)
        return None if trip or objection else memory

    def remembered(self, name: str) -> SavedLoop | None:
        """Return what was last saved of a loop."""
        return self._loops.get(name)

    def paused(self) -> AbstractContextManager[bool]:
        """Change the runners within this, so that no loop is saved with another's wiring."""
        return self._lock

    def take_in(self, runner: Runner, config: MemberConfig) -> None:
        """Have a new runner go on from the stopped one of its name, or else from what is remembered."""
        name, before = runner.name, self._wirings.get(runner.name)
        self._configs[name], self._wirings[name] = config, record_of(config)
        self._waiting.pop(name, None)
        if old := self._runners.get(name):
            with old.handing_over(runner) as saved:
                if memory := self._restore_loop(runner, saved.model_copy(update={"wiring": before})):
                    runner.carry_on(memory)
        elif name in self._loops:
            self._restore_loop(runner, self._loops[name])

    def leave_out(self, runner: Runner) -> None:
        """Switch off a stopped loop that the config has dropped, and remember it."""
        self._waiting.pop(runner.name, None)
        wiring = self._wirings[runner.name]
        self._loops[runner.name] = runner.dismiss().left_out().model_copy(update={"wiring": wiring})

    def run(self) -> None:
        """Save on each change and at intervals, until `request_stop`. This is the body of a thread."""
        since_save = math.inf
        while not self._is_stopping:
            with self._lock:
                self._resume()
            waiters = [self._urgent.pop() for _ in range(len(self._urgent))]
            interval = _RETRY_INTERVAL if self.file.problem else SAVE_INTERVAL
            if waiters or since_save >= interval or self._saved_fingerprints != self._fingerprints():
                self.save()
                since_save = 0.0
            for waiter in waiters:
                waiter.set()
            self._wake.wait(_CHECK_INTERVAL)
            self._wake.clear()
            since_save += _CHECK_INTERVAL
        self.save()

    @property
    def busy_for(self) -> float:
        """The seconds that the present write has taken. They mount up while the disk is stalled."""
        since = self._busy_since
        return 0.0 if since is None else time.monotonic() - since

    def save_now(self, timeout: float = 0.0) -> None:
        """Have the state saved at once, and wait up to `timeout` seconds for that.

        The time that a write has already taken counts, so a stalled disk is waited for once and no more.
        """
        done = threading.Event()
        self._urgent.append(done)
        self._wake.set()
        done.wait(timeout - self.busy_for)

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def save(self) -> None:
        with self._lock:
            self._saved_fingerprints = self._fingerprints()
            for name, runner in self._runners.items():
                if memory := runner.save():
                    self._loops[name] = memory.model_copy(update={"wiring": self._wirings[name]})
                elif runner.hang and name in self._loops:
                    self._loops[name] = self._loops[name].switched_off(runner.hang)
            loops = dict(self._loops)
        self._busy_since = time.monotonic()
        self.file.save(
            SavedState(format=FORMAT, stamp=ClockReading.now(), label=self._timestamp(), loops=loops)
        )
        self._busy_since = None

    def _fingerprints(self) -> dict[str, tuple[int, object]]:
        """Return the values whose change must not wait for the regular save."""
        snapshots = {name: runner.snapshot for name, runner in self._runners.items()}
        return {name: (each.revision, each.program_step) for name, each in snapshots.items()}

    def _resume(self) -> None:
        """Resume the restored loops.

        After a reboot the outage's length is known only once the clock is set. A loop waits for that for
        as long as the outage may still turn out to be short enough.
        """
        if not self._waiting:
            return
        now, then = ClockReading.now(), self._stopped_at
        outage = now.seconds_since(then) if then else None
        may_learn = outage is None and then is not None and then.is_wall_right and not now.is_wall_right
        for name, (revision, memory) in list(self._waiting.items()):
            runner = self._runners[name]
            longest = max(memory.longest_outage(runner.settings), memory.programmer.longest_outage)
            may_be_short = now.since_boot < longest < math.inf
            if may_learn and may_be_short and runner.snapshot.revision == revision:
                continue
            runner.resume(memory, outage, revision)
            del self._waiting[name]
