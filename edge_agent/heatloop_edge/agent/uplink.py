"""The agent's side of MQTT.

`Uplink` answers commands and keeps the retained status and states current. `TelemetrySender` takes samples
and events from the control threads to the spool, and on to the supervisor. `now` is the uptime in seconds.
"""

import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

from pydantic_core import to_json

from heatloop_edge import __version__
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.commands import CommandHandler
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import InputError
from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.link.spool import SYNC_INTERVAL, Spool, SpoolBatch
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.state import AgentStatus, SpoolStatus
from heatloop_edge.protocol.telemetry import MAX_BATCH_BYTES, Stored
from heatloop_edge.protocol.topics import Topic

log = logging.getLogger(__name__)

STATUS_INTERVAL = 5.0  # s between the agent's heartbeats, and between states of a loop that counts down
_STATE_INTERVAL = 300.0  # s; an unchanged state is sent again in case the broker has lost it
_MAX_POLL_INTERVAL = 1.0  # s; a new alarm is noticed within this time, however rarely samples are sent
_SHUTDOWN_WAIT = 1.0  # s to wait for the last acknowledgements; what is left stays in the spool
_SHUTDOWN_POLL = 0.05  # s between attempts to send during that wait
_WARNING_INTERVAL = 60.0  # s between warnings of malformed messages, so that they cannot flood the log
_MAX_ACKNOWLEDGEMENTS = 10_000  # This bounds their memory. A batch whose acknowledgement is lost is resent.
_MEGABYTE = 1024 * 1024  # bytes
_EVENT_SPOOL_BYTES = 8 * _MEGABYTE  # Events have their own spool, so a flood of samples never drops a trip.
_SPOOL_ALARM_SHARE = 0.8  # of the capacity, so that the alarm comes before any row is dropped
_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.ERROR}
_Item = TypeVar("_Item")


class Uplink:
    """It has a thread of its own. The MQTT thread calls only `_receive` and `_on_connect`."""

    def __init__(
        self,
        config: AgentConfig,
        clock: Clock,
        runners: Mapping[str, Runner],
        commands: CommandHandler,
        journal: Journal,
        state_problem: Callable[[], str | None],
    ) -> None:
        self.heard_at = 0.0  # s of uptime at which the supervisor last acknowledged a batch
        self._config, self._clock, self._runners, self._commands = config, clock, runners, commands
        self._journal, self._state_problem = journal, state_problem
        self._telemetry = TelemetrySender(config, list(runners.values()), journal, self._publish)
        self._wake = threading.Event()
        self._is_stopping = self._is_new_connection = False
        self._status_due = self._poll_due = 0.0
        self._alarms: dict[str | None, Mapping[str, str]] = {}
        self._published: dict[str, tuple[Hashable, float]] = {}  # Each has a fingerprint and a due time.
        self._warned_at = -math.inf
        self._session = self._prepare_session(config.mqtt) if config.mqtt else None

    def _prepare_session(self, settings: MqttSettings) -> MqttSession:
        offline = AgentStatus(online=False, run=self._commands.run)
        return MqttSession(
            settings,
            client_id=f"heatloop/{self._config.site}/{self._config.agent}",
            subscriptions=[self._topic("command"), self._topic("stored")],
            on_message=self._receive,
            on_connect=self._on_connect,
            will=(self._topic("status"), offline.model_dump_json().encode()),
        )

    def wake(self) -> None:
        """Have changed states and new events sent now. Any thread may call this."""
        self._poll_due = 0.0
        self._wake.set()

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def run(self) -> None:
        """Send until `request_stop`, then send what is left and go offline. This is the thread's body."""
        if self._session:
            self._session.start()
        while not self._is_stopping:
            self._work()
            self._wake.wait(min(self._telemetry.due, self._poll_due) - self._clock.uptime())
            self._wake.clear()
        self._telemetry.due = 0.0
        self._work()
        deadline = self._clock.uptime() + _SHUTDOWN_WAIT
        while self._is_connected and self._telemetry.status().bytes and self._clock.uptime() < deadline:
            self._wake.wait(_SHUTDOWN_POLL)
            self._wake.clear()
            self._work()
        self._telemetry.close()
        self._publish_status(online=False)
        if self._session:
            self._session.stop()

    @property
    def _is_connected(self) -> bool:
        return self._session is not None and self._session.connected

    def _work(self) -> None:
        now = self._clock.uptime()
        if self._is_new_connection:
            self._is_new_connection = False
            self._telemetry.reconnect()
            self._published.clear()
            self._status_due = self._poll_due = 0.0
        if now >= self._poll_due:
            self._poll_due = now + min(self._config.telemetry_interval, _MAX_POLL_INTERVAL)
            self._poll(now)
        self._telemetry.work(now, self._is_connected)

    def _poll(self, now: float) -> None:
        alarms = self._telemetry.alarms()
        if problem := self._state_problem():
            alarms["state-disk"] = f"{problem} Changes and trips will not outlive a restart."
        if self._note_alarms(None, self._journal, alarms) or now >= self._status_due:
            self._status_due = now + STATUS_INTERVAL
            self._publish_status(online=True)
        for name, runner in self._runners.items():
            known, due = self._published.get(name, (None, 0.0))
            if update := runner.poll_state(self._commands.run, known if now < due else None):
                interval = STATUS_INTERVAL if update.is_counting_down else _STATE_INTERVAL
                self._published[name] = (update.fingerprint, now + interval)
                self._note_alarms(name, runner.journal, update.state.alarms)
                self._publish("state", update.state.model_dump_json().encode(), name)

    def _note_alarms(self, loop: str | None, journal: Journal, alarms: Mapping[str, str]) -> bool:
        """Record each alarm that has come or gone, and return True if there was one."""
        before, self._alarms[loop] = self._alarms.get(loop, {}), alarms
        for code in alarms.keys() - before.keys():
            journal.note("alarm", f"{code}: {alarms[code]}", "warning")
        for code in before.keys() - alarms.keys():
            journal.note("alarm", f"{code} is over")
        return alarms.keys() != before.keys()

    def _publish_status(self, online: bool) -> None:
        status = AgentStatus(
            online=online,
            run=self._commands.run,
            uptime=self._clock.uptime(),
            version=__version__,
            speed=self._clock.speed,
            loops=tuple(self._runners),
            overruns={name: runner.overruns for name, runner in self._runners.items()},
            spool=self._telemetry.status(),
            alarms=dict(self._alarms.get(None, {})),
        )
        self._publish("status", status.model_dump_json().encode())

    def _publish(self, channel: str, payload: bytes, loop: str | None = None) -> bool:
        is_retained = channel in ("status", "state")
        return self._session is not None and self._session.publish(
            self._topic(channel, loop), payload, is_retained
        )

    def _topic(self, channel: str, loop: str | None = None) -> str:
        return str(Topic(self._config.site, self._config.agent, channel, loop))

    def _on_connect(self) -> None:
        self._is_new_connection = True
        self._wake.set()

    def _receive(self, message: Message) -> None:
        try:
            if message.topic.endswith("/command"):
                reply = self._commands.receive(message.payload, message.retained)
                self._publish("reply", reply.model_dump_json().encode())
                self.wake()
            elif not message.retained and len(message.payload) <= MAX_BATCH_BYTES:
                self._telemetry.acknowledgements.extend(parse(Stored, message.payload).batches)
                self.heard_at = self._clock.uptime()
                self._wake.set()
        except InputError as error:
            if self._clock.uptime() - self._warned_at > _WARNING_INTERVAL:
                self._warned_at = self._clock.uptime()
                log.warning("ignored a message on %s: %s", message.topic, error)


class TelemetrySender:
    """Runs on the uplink thread. The MQTT thread may only append to `acknowledgements`."""

    def __init__(
        self,
        config: AgentConfig,
        runners: Sequence[Runner],
        journal: Journal,
        publish: Callable[[str, bytes], bool],
    ) -> None:
        folder, capacity = config.state_dir / "spool", round(config.spool_megabytes * _MEGABYTE)
        self.acknowledgements: deque[str] = deque(maxlen=_MAX_ACKNOWLEDGEMENTS)
        self._runners = runners
        self._journals = [journal, *(runner.journal for runner in runners)]
        self._samples = Outbox(Spool(folder / "samples", capacity), "samples", partial(publish, "telemetry"))
        self._events = Outbox(
            Spool(folder / "events", _EVENT_SPOOL_BYTES), "events", partial(publish, "event")
        )
        self._outboxes = (self._events, self._samples)
        self._interval = config.telemetry_interval
        self._synced_at = 0.0
        self.due = 0.0  # s of uptime at which samples are next collected

    def work(self, now: float, is_connected: bool) -> None:
        """Take in acknowledgements, spool and send what is new, and send some of the backlog."""
        for token in _drain(self.acknowledgements):
            if batch := SpoolBatch.parse(token):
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
            if spool.pending_bytes > _SPOOL_ALARM_SHARE * spool.capacity:
                alarms["spool-full"] = (
                    f"The spool is over {100 * _SPOOL_ALARM_SHARE:.0f} % full. "
                    "When it is full, its oldest rows are dropped."
                )
        return alarms

    def _event_rows(self) -> Iterator[bytes]:
        for journal in self._journals:
            for event in _drain(journal.events):
                author = f" [{event.author}]" if event.author else ""
                text = "".join(each if each.isprintable() else " " for each in event.text + author)
                log.log(_LOG_LEVELS[event.severity], "%s: %s: %s", event.loop or "agent", event.kind, text)
                yield to_json(event)


def _drain(queue: deque[_Item]) -> Iterator[_Item]:
    for _ in range(len(queue)):
        yield queue.popleft()
