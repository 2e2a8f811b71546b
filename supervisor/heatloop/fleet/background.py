"""Background work that keeps to a share of one core."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterable
from typing import Self

from heatloop.fleet.database import StorageError
from heatloop.history import StoreUnavailable
from heatloop_edge.errors import HeatloopError, describe

log = logging.getLogger(__name__)

_LAST_WAIT = 15.0  # On stopping, a step gets this many seconds to end, because the store may hang.
_FAILING = 3  # A task that fails this many rounds in a row has stopped doing its work.
_STUCK = 1800.0  # So has one whose step takes this many seconds. The longest calculation may take 600.

_running: set["BackgroundTask"] = set()


def broken_tasks() -> dict[str, str]:
    """Say by name why each of this process's tasks has stopped doing its work."""
    return {task.name: problem for task in _running.copy() if (problem := task.problem)}


class BackgroundTask:
    """Runs `round` again and again in a thread, and rests after each step that it yields.

    `clock` measures the work: the thread's CPU time, or real time where another process does it.
    """

    def __init__(
        self,
        name: str,
        round: Callable[[], Iterable[object]],
        share: float,
        period: float = 0.5,
        clock: Callable[[], float] = time.thread_time,
        longest_step: float = _STUCK,
    ) -> None:
        self.name = name
        self._round, self._share, self._period, self._clock = round, share, period, clock
        self._longest_step = longest_step
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._failures, self._complaint = 0, ""
        self._working_since = math.inf

    def __enter__(self) -> Self:
        self._thread.start()
        _running.add(self)
        return self

    def __exit__(self, *_: object) -> None:
        _running.discard(self)
        self._stopped.set()
        self._thread.join(_LAST_WAIT)

    @property
    def problem(self) -> str:
        if time.monotonic() - self._working_since > self._longest_step:
            return "it hangs"
        return self._complaint if self._failures >= _FAILING else ""

    def _run(self) -> None:
        while not self._stopped.wait(self._period):
            began = self._begin()
            try:
                for _ in self._round():
                    if self._rest(began):
                        return
                    began = self._begin()
                self._failures, self._complaint = 0, ""
            except Exception as error:
                if describe(error) != self._complaint:
                    log.warning("%s: %s", self.name, error, exc_info=not isinstance(error, HeatloopError))
                self._complaint = describe(error)
                # The store and the database have alarms of their own.
                self._failures = (
                    0 if isinstance(error, StoreUnavailable | StorageError) else self._failures + 1
                )
            self._rest(began)

    def _begin(self) -> float:
        self._working_since = time.monotonic()
        return self._clock()

    def _rest(self, began: float) -> bool:
        self._working_since = math.inf
        return self._stopped.wait((self._clock() - began) * (1 / self._share - 1))
