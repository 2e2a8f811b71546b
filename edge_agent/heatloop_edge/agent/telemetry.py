"""Takes samples and events from the control threads to the spool, and on to the supervisor.

`now` is the agent's uptime in seconds.
"""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import TypeVar

from pydantic_core import to_json

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.runner import Runner
from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.spool import SYNC_INTERVAL, Spool, SpoolBatch
from heatloop_edge.link.watermark import SpoolWatermark
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.state import SpoolStatus

log = logging.getLogger(__name__)

_LONGEST_SLEEP = 1.0  # s; an unanswered batch is noticed within this time, however rarely samples are sent
_SHUTDOWN_WAIT = 1.0  # s to wait for the last acknowledgements; what is left stays in the spool
_SHUTDOWN_POLL = 0.05  # s between attempts to send during that wait
_MAX_ACKNOWLEDGEMENTS = 10_000  # This bounds their memory. A batch whose acknowledgement is lost is resent.
_MEGABYTE = 1024 * 1024  # bytes
_EVENT_SPOOL_BYTES = 8 * _MEGABYTE  # Events have their own spool, so a flood of samples never drops a trip.
_SPOOL_ALARM_SHARE = 0.8  # of the capacity, so that the alarm comes before any row is dropped
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_Item = TypeVar("_Item")


class TelemetrySender:
    """It has a thread of its own, because it waits for the disk. No other thread has to wait for it."""

    def __init__(
        self,
        config: AgentConfig,
        clock: Clock,
        runners: Mapping[str, Runner],
        journal: Journal,
        publish: Callable[[str, bytes], bool],
        is_connected: Callable[[], bool],
    ) -> None:
        folder, capacity = config.state_dir / "spool", round(config.spool_megabytes * _MEGABYTE)
        self._acknowledgements: deque[str] = deque(maxlen=_MAX_ACKNOWLEDGEMENTS)
        self._clock, self._runners, self._is_connected = clock, runners, is_connected
        self._journal = journal
        self._retired: deque[Runner] = deque()  # A reload has stopped these, and their last rows are due.
        self._dropped_by_retired = 0
        self._samples = Outbox(Spool(folder / "samples", capacity), "samples", partial(publish, "telemetry"))
        self._events = Outbox(
            Spool(folder / "events", _EVENT_SPOOL_BYTES), "events", partial(publish, "event")
        )
        self._outboxes = (self._events, self._samples)
        self._watermark = SpoolWatermark([each.spool for each in self._outboxes])
        self._interval = config.telemetry_interval
        self._synced_at = 0.0
        self._due = 0.0  # s of uptime at which samples are next collected
        self._busy_since: float | None = None
        self._wake, self._has_stopped = threading.Event(), threading.Event()
        self._is_stopping = self._is_new_connection = False
        # These two are replaced after every round of work, so any thread may read them.
        self.status = self._status()
        self.alarms: Mapping[str, str] = self._alarms()

    def acknowledge(self, tokens: Iterable[str]) -> None:
        self._acknowledgements.extend(tokens)
        self.wake()

    def retire(self, runner: Runner) -> None:
        self._retired.append(runner)
        self.wake()

    def reconnect(self) -> None:
        """Have all that was in flight sent again, since the connection is a new one."""
        self._is_new_connection = True
        self.wake()

    def wake(self) -> None:
        """Have new events sent now."""
        self._wake.set()

    def stop(self, timeout: float) -> None:
        """Have what is left spooled and sent, and wait up to `timeout` (s) for that."""
        self._is_stopping = True
        self.wake()
        self._has_stopped.wait(timeout)

    @property
    def busy_for(self) -> float:
        """The seconds that the present round of work has taken. They mount up while the disk is stalled."""
        since = self._busy_since
        return 0.0 if since is None else self._clock.uptime() - since

    def run(self) -> None:
        """Spool and send until `stop`. This is the body of the only thread that touches the spools."""
        while not self._is_stopping:
            self._work()
            self._sleep(min(self._due - self._clock.uptime(), _LONGEST_SLEEP))
        self._due = 0.0
        self._work()
        deadline = self._clock.uptime() + _SHUTDOWN_WAIT
        while self._is_connected() and self.status.bytes and self._clock.uptime() < deadline:
            self._sleep(_SHUTDOWN_POLL)
            self._work()
        for outbox in self._outboxes:
            outbox.spool.close()
        self._has_stopped.set()

    def _sleep(self, seconds: float) -> None:
        self._wake.wait(seconds)
        self._wake.clear()

    def _work(self) -> None:
        """Take in acknowledgements, spool and send what is new, and send some of the backlog."""
        now = self._busy_since = self._clock.uptime()
        if self._is_new_connection:
            self._is_new_connection = False
            for outbox in self._outboxes:
                outbox.reconnect()
        for token in _drain(self._acknowledgements):
            if batch := SpoolBatch.parse(token):
                for outbox in self._outboxes:
                    outbox.acknowledge(batch, now)
        retired = list(_drain(self._retired))
        self._dropped_by_retired += _dropped_by(retired)
        runners = [*retired, *self._runners.values()]
        collected = self._journal.timestamp()
        self._events.add(_event_rows([self._journal, *(runner.journal for runner in runners)]), now)
        if now >= self._due or retired:
            self._due = now + self._interval
            self._samples.add((to_json(row) for runner in runners for row in _drain(runner.samples)), now)
            self._watermark.note_collection(collected)
        must_sync = now - self._synced_at >= SYNC_INTERVAL
        self._synced_at = now if must_sync else self._synced_at
        for outbox in self._outboxes:
            if must_sync:
                outbox.spool.sync()
            if self._is_connected():
                outbox.send_backlog(now)
        self.status, self.alarms = self._status(), self._alarms()
        self._busy_since = None

    def _status(self) -> SpoolStatus:
        spools = [outbox.spool for outbox in self._outboxes]
        unspooled = self._journal.dropped + self._dropped_by_retired + _dropped_by(self._runners.values())
        return SpoolStatus(
            bytes=sum(spool.pending_bytes for spool in spools),
            capacity=self._samples.spool.capacity,
            dropped=sum(spool.dropped for spool in spools) + unspooled,
            cleared=self._watermark.time,
        )

    def _alarms(self) -> dict[str, str]:
        alarms = {}
        for spool in (outbox.spool for outbox in self._outboxes):
            if spool.disk_problem:
                alarms["spool-disk"] = (
                    f"{spool.disk_problem} It is tried again, and new samples wait in memory."
                )
            if spool.damage:
                alarms["spool-damaged"] = spool.damage
            if spool.pending_bytes > _SPOOL_ALARM_SHARE * spool.capacity:
                alarms["spool-full"] = (
                    f"The spool is over {100 * _SPOOL_ALARM_SHARE:.0f} % full. "
                    "When it is full, its oldest rows are dropped."
                )
        return alarms


def _event_rows(journals: Iterable[Journal]) -> Iterator[bytes]:
    for journal in journals:
        for event in _drain(journal.events):
            author = f" [{event.author}]" if event.author else ""
            text = "".join(each if each.isprintable() else " " for each in event.text + author)
            log.log(_LOG_LEVELS[event.severity], "%s: %s: %s", event.loop or "agent", event.kind, text)
            yield to_json(event)


def _dropped_by(runners: Iterable[Runner]) -> int:
    """Count the samples and events that were given up before they could be collected."""
    return sum(runner.dropped + runner.journal.dropped for runner in runners)


def _drain(queue: deque[_Item]) -> Iterator[_Item]:
    for _ in range(len(queue)):
        yield queue.popleft()
