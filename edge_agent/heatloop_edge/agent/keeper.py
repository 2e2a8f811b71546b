"""Keeps the loops' state on disk, and brings it back after a restart."""

import math
import threading
from collections.abc import Callable, Mapping

from heatloop_edge.agent.clock import Stamp
from heatloop_edge.agent.runner import Runner
from heatloop_edge.agent.statefile import FORMAT, Saved, StateFile
from heatloop_edge.loop.memory import Memory, remember, restore, resume

SAVE_INTERVAL = 30.0  # s
_LEAST_PAUSE = 1.0  # s between saves, but for one that makes "off" last


class Keeper:
    def __init__(self, file: StateFile, runners: Mapping[str, Runner], label: Callable[[], int]) -> None:
        self.file = file
        self._runners, self._label = runners, label
        self._memories: dict[str, Memory] = {}  # also of loops that the config has dropped for now
        self._waiting: dict[str, tuple[int, Memory]] = {}  # for the clock to be set, at this revision
        self._stopped_at: Stamp | None = None
        self._saved: dict[str, tuple[int, object]] = {}
        self._urgent: list[threading.Event] = []
        self._wake = threading.Event()
        self._is_stopping = False

    def recall(self, saved: Saved) -> None:
        """Before the runners start."""
        # A file that cannot be replaced may have missed an off or a trip, so its modes are not believed.
        self._stopped_at = saved.stamp if self.file.is_writable() else None
        self._memories = dict(saved.loops)
        for name, runner in self._runners.items():
            if memory := saved.loops.get(name):
                restore(runner.loop, memory)
                self._waiting[name] = (runner.loop.journal.revision, memory)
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
