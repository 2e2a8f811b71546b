"""Hands each loop's states, in order, to those who keep records of them, away from the MQTT thread."""

import logging
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from heatloop.fleet.database import Database, StorageError
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

_BATCH = 100  # One commit takes this many states, because at start-up every loop's state comes at once.


class StateDispatcher:
    def __init__(self, database: Database) -> None:
        self.listeners: list[Callable[[LoopId, LoopState], None]] = []
        self._database = database
        self._waiting: deque[tuple[LoopId, LoopState]] = deque(maxlen=100_000)
        self._newest: dict[LoopId, tuple[str, int, float]] = {}
        self._wake = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="dispatcher", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._wake.set()
        if self._thread.is_alive():
            self._thread.join()

    def offer(self, loop: LoopId, state: LoopState) -> None:
        self._waiting.append((loop, state))
        self._wake.set()

    def catch_up(self, loop: LoopId, state: LoopState) -> None:
        """Return once the records reflect this state."""
        self._drain()
        with self._database.transaction():
            self._observe(loop, state)

    def _run(self) -> None:
        while not self._stopping:
            self._wake.wait()
            self._wake.clear()
            try:
                self._drain()
            except Exception:
                log.exception("could not record the loops' states")

    def _drain(self) -> None:
        while self._waiting:
            # The transaction is also the lock that keeps the states in order.
            with self._database.transaction():
                for _ in range(min(len(self._waiting), _BATCH)):
                    self._observe(*self._waiting.popleft())

    def _observe(self, loop: LoopId, state: LoopState) -> None:
        mark = (state.run, state.revision, state.uptime)
        newest = self._newest.get(loop)
        if newest and newest[0] == state.run and mark < newest:
            return
        self._newest[loop] = mark
        for listener in self.listeners:
            with suppress(StorageError):  # A record that cannot be written must not keep back an alarm.
                listener(loop, state)
