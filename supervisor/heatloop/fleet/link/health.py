"""Whether the link is ready, and if not, why."""

import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from heatloop.fleet.link.ingest import Ingest
from heatloop.history.store import History, StoreUnavailable
from heatloop_edge.link.session import MqttSession

_CHECK_EVERY = 1.0  # The store is checked at this interval, in seconds.


@dataclass(frozen=True)
class Health:
    faults: Mapping[str, str]  # This says what is wrong, under the keys "broker", "store" and "rejected".

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(self.faults.values())

    @property
    def ready(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.ready


class HealthWatch:
    """Asks the store in the background, so that a probe gets its answer at once even if the store hangs."""

    def __init__(self, history: History, sessions: Sequence[MqttSession], ingest: Ingest | None) -> None:
        self._history = history
        self._sessions = sessions
        self._ingest = ingest
        self._store_problem: str | None = "the store has not answered yet"
        self._stopped = threading.Event()

    def start(self) -> None:
        threading.Thread(target=self._run, name="store-check", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def health(self) -> Health:
        faults = {}
        if down := [session for session in self._sessions if not session.connected]:
            faults["broker"] = f"no broker: {down[0].problem or 'not connected yet'}"
        if store := self._store_problem or (self._ingest and self._ingest.write_problem):
            faults["store"] = store
        if self._ingest and (rejection := self._ingest.rejection):
            faults["rejected"] = rejection
        return Health(faults)

    def _run(self) -> None:
        while not self._stopped.is_set():
            try:
                self._history.check()
                self._store_problem = None
            except StoreUnavailable as error:
                self._store_problem = str(error)
            self._stopped.wait(_CHECK_EVERY)
