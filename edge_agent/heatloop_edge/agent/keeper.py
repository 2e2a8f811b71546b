"""Keeps the loops' state on disk, and brings it back after a restart."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping

from heatloop_edge.agent.clock import Stamp
from heatloop_edge.agent.runner import Runner
from heatloop_edge.agent.statefile import FORMAT, Saved, StateFile
from heatloop_edge.loop.memory import Memory, remember, restore, resume

SAVE_INTERVAL = 30.0  # s
_LEAST_PAUSE = 1.0  # s between saves, but for one that makes "off" last
_MOST_WAITERS = 64  # for a disk that hangs


class Keeper:
    def __init__(self, file: StateFile, runners: Mapping[str, Runner], label: Callable[[], int]) -> None:
        self.file = file
        self._runners, self._label = runners, label
        self._memories: dict[str, Memory] = {}  # also of loops that the config has dropped for now
        self._waiting: dict[str, tuple[int, Memory]] = {}  # for the clock to be set, at this revision
        self._stopped_at: Stamp | None = None
        self._saved: dict[str, tuple[int, object]] = {}
        self._urgent: deque[threading.Event] = deque(maxlen=_MOST_WAITERS)
        self._wake = threading.Event()
        self._is_stopping = False

    def recall(self, saved: Saved) -> None:
        """Before the runners start."""
        self._stopped_at, is_current = saved.stamp, self.file.is_current()
        # A loop that is not in the config now is out for longer than the file's stamp will say.
        self._memories = {name: memory.switched_off() for name, memory in saved.loops.items()}
        for name, runner in self._runners.items():
            if memory := saved.loops.get(name):
                restore(runner.loop, memory)
                if is_current:
                    self._waiting[name] = (runner.loop.journal.revision, memory)
                elif memory.mode != "off":
                    why = "the state could not be saved, so an off or a trip may be missing from it"
                    runner.loop.journal.change("restart", f"stays off after the restart: {why}", "alarm")
        self._resume()

    def run(self) -> None:
        """The body of a thread."""
        since_save = math.inf
        while not self._is_stopping:
            self._resume()
            waiters = [self._urgent.pop() for _ in range(len(self._urgent))]
            if waiters or since_save >= SAVE_INTERVAL or self._saved != self._marks():
                self.save()
                since_save = 0.0
            for waiter in waiters:
                waiter.set()
            self._wake.wait(_LEAST_PAUSE)
            self._wake.clear()
            since_save += _LEAST_PAUSE
        self.save()

    def save_now(self, timeout: float = 0.0) -> None:
        """Have the state saved at once, and wait for that no longer than a sound disk takes."""
        done = threading.Event()
        self._urgent.append(done)
        self._wake.set()
        done.wait(timeout)

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def save(self) -> None:
        self._saved = self._marks()
        for name, runner in self._runners.items():
            if runner.lock.acquire(timeout=1.0):
                try:
                    self._memories[name] = remember(runner.loop)
                finally:
                    runner.lock.release()
            elif runner.hang and name in self._memories:
                self._memories[name] = self._memories[name].switched_off(runner.hang)
        self.file.save(Saved(format=FORMAT, stamp=Stamp.now(), label=self._label(), loops=self._memories))

    def _marks(self) -> dict[str, tuple[int, object]]:
        """What must not wait for the regular save."""
        loops = {name: runner.loop for name, runner in self._runners.items()}
        return {
            name: (loop.journal.revision, (run := loop.program) and (run.position.index, run.position.paused))
            for name, loop in loops.items()
        }

    def _resume(self) -> None:
        """After a reboot, the outage's length is known only once the clock is set: wait a while for that."""
        if not self._waiting:
            return
        now, then = Stamp.now(), self._stopped_at
        outage = now.seconds_since(then) if then else None
        may_learn = outage is None and then is not None and then.is_wall_right and not now.is_wall_right
        for name, (revision, memory) in list(self._waiting.items()):
            runner = self._runners[name]
            with runner.lock:
                if runner.loop.journal.revision == revision:
                    if may_learn and now.since_boot < memory.longest_outage(runner.loop) < math.inf:
                        continue
                    resume(runner.loop, memory, outage)
            del self._waiting[name]
