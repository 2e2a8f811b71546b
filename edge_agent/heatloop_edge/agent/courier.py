"""Carries samples and events from the control threads to the spool and on to the supervisor."""

import logging
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeVar

from pydantic_core import to_json

from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.runner import Runner
from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.spool import SYNC_INTERVAL, Batch, Spool
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.state import SpoolStatus

log = logging.getLogger(__name__)

_EVENT_BYTES = 8 * 1024 * 1024  # a spool of their own, so that a flood of samples never drops a trip
_FILLING = 0.8
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_Item = TypeVar("_Item")


class Courier:
    """For one thread, but for `acknowledgements`."""

    def __init__(
        self,
        config: AgentConfig,
        runners: Sequence[Runner],
        journal: Journal,
        publish: Callable[[str, bytes], bool],
    ) -> None:
        folder, capacity = config.state_dir / "spool", round(config.spool_megabytes * 1024 * 1024)
        self.acknowledgements: deque[str] = deque(maxlen=10_000)
        self._runners = runners
        self._journals = [journal, *(runner.loop.journal for runner in runners)]
        self._samples = Outbox(Spool(folder / "samples", capacity), "samples", partial(publish, "telemetry"))
        self._events = Outbox(Spool(folder / "events", _EVENT_BYTES), "events", partial(publish, "event"))
        self._outboxes = (self._events, self._samples)
        self._interval = config.telemetry_interval
        self._synced_at = 0.0
        self.due = 0.0  # when samples are next collected

    def work(self, now: float, is_connected: bool) -> None:
        for token in _drain(self.acknowledgements):
            if batch := Batch.parse(token):
                for outbox in self._outboxes:
                    outbox.acknowledge(batch, now)
        self._events.add(self._event_rows(), now)
        if now >= self.due:
            self.due = now + self._interval
            self._samples.add(
                (to_json(row) for runner in self._runners for row in _drain(runner.samples)), now
            )
        must_sync = now - self._synced_at >= SYNC_INTERVAL
        self._synced_at = now if must_sync else self._synced_at
        for outbox in self._outboxes:
            if must_sync:
                outbox.spool.sync()
            if is_connected:
                outbox.send_backlog(now)

    def reconnect(self) -> None:
        for outbox in self._outboxes:
            outbox.reconnect()

    def close(self) -> None:
        for outbox in self._outboxes:
            outbox.spool.close()

    def status(self) -> SpoolStatus:
        spools = [outbox.spool for outbox in self._outboxes]
        return SpoolStatus(
            bytes=sum(spool.pending_bytes for spool in spools),
            capacity=self._samples.spool.capacity,
            dropped=sum(spool.dropped for spool in spools) + sum(runner.dropped for runner in self._runners),
        )

    def alarms(self) -> dict[str, str]:
        alarms = {}
        for spool in (outbox.spool for outbox in self._outboxes):
            if spool.disk_problem:
                alarms["spool-disk"] = f"{spool.disk_problem} Samples wait in memory."
            if spool.damage:
                alarms["spool-damaged"] = spool.damage
            if spool.pending_bytes > _FILLING * spool.capacity:
                alarms["spool-full"] = (
                    "The spool is over 80 % full. When it is full, its oldest rows are dropped."
                )
        return alarms

    def _event_rows(self) -> Iterator[bytes]:
        for journal in self._journals:
            for event in _drain(journal.events):
                author = f" [{event.author}]" if event.author else ""
                text = "".join(each if each.isprintable() else " " for each in event.text + author)
                log.log(_LEVELS[event.severity], "%s: %s: %s", event.loop or "agent", event.kind, text)
                yield to_json(event)


def _drain(queue: deque[_Item]) -> Iterator[_Item]:
    for _ in range(len(queue)):
        yield queue.popleft()
