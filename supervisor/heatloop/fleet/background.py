"""Background work that keeps to a share of one core."""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from typing import Self

from heatloop_edge.errors import HeatloopError

log = logging.getLogger(__name__)

_LAST_WAIT = 15.0  # On stopping, a step gets this many seconds to end, because the store may hang.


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
    ) -> None:
        self._round, self._share, self._period, self._clock = round, share, period, clock
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopped.set()
        self._thread.join(_LAST_WAIT)

    def _run(self) -> None:
        complaint = ""
        while not self._stopped.wait(self._period):
            began = self._clock()
            try:
                for _ in self._round():
                    if self._rest(began):
                        return
                    began = self._clock()
                complaint = ""
            except Exception as error:
                if repr(error) != complaint:
                    is_bug = not isinstance(error, HeatloopError)
                    log.warning("%s: %s", self._thread.name, error, exc_info=is_bug)
                complaint = repr(error)
            self._rest(began)

    def _rest(self, began: float) -> bool:
        return self._stopped.wait((self._clock() - began) * (1 / self._share - 1))
