"""The agent's side of MQTT.

It answers commands and keeps the retained status and states current. Its thread never touches the disk, so an
agent whose disk has stalled is still seen. `now` is the uptime in seconds.
"""

import logging
import math
import random
import threading
from collections import deque
from collections.abc import Callable, Hashable, Mapping

from heatloop_edge import __version__
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.commands import CommandHandler
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.persistence import StateSaver
from heatloop_edge.agent.runner import Runner
from heatloop_edge.agent.telemetry import TelemetrySender
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.state import AgentStatus
from heatloop_edge.protocol.telemetry import MAX_BATCH_BYTES, Stored
from heatloop_edge.protocol.topics import Topic

log = logging.getLogger(__name__)

STATUS_INTERVAL = 5.0  # s between the agent's heartbeats, and between states of a loop that counts down
_STATE_INTERVAL = 300.0  # s; an unchanged state is sent again in case the broker has lost it
_UNHEARD_AFTER = 10.0  # s without an answer to a batch; other messages may then have been dropped as well
_REPEAT_WITHIN = 10.0  # s over which repeated states are spread, so that a fleet's do not come all at once
_REPAIR_INTERVAL = 30.0  # s at least between repeats, and between subscriptions, to spare a slow supervisor
_MAX_POLL_INTERVAL = 1.0  # s; a new alarm is noticed within this time, however rarely samples are sent
_STALLED_AFTER = 10.0  # s in one access to the disk; a sound SD card can pause for a few
_FLUSH_TIMEOUT = 2.0  # s that the last status waits for the spool, so that a stalled disk cannot hold it back
_WARNING_INTERVAL = 60.0  # s between warnings of malformed messages, so that they cannot flood the log


class Uplink:
    """It has a thread of its own. The MQTT thread calls only `_receive` and `_on_connect`."""

    def __init__(
        self,
        config: AgentConfig,
        clock: Clock,
        runners: Mapping[str, Runner],
        commands: CommandHandler,
        journal: Journal,
        saver: StateSaver,
        clock_alarms: Callable[[], Mapping[str, str]],
    ) -> None:
        self.heard_at = 0.0  # s of uptime at which the supervisor last acknowledged a batch
        self._config, self._clock, self._runners, self._commands = config, clock, runners, commands
        self._journal, self._saver = journal, saver
        self.telemetry = TelemetrySender(config, clock, runners, journal, self._publish, self._is_connected)
        self.config_alarms: Mapping[str, str] = {}  # The reloader replaces these.
        self._clock_alarms = clock_alarms
        self._retired: deque[Runner] = deque()
        self._listed = tuple(runners)  # The last status named these loops.
        self._wake = threading.Event()
        self._is_stopping = self._is_new_connection = False
        self._status_due = self._poll_due = 0.0
        self._alarms: dict[str | None, Mapping[str, str]] = {}
        self._published: dict[str, tuple[Hashable, float]] = {}  # Each has a fingerprint and a due time.
        self._warned_at = -math.inf
        self._unanswered_since = math.inf  # The first batch since the last answer went at this uptime.
        self._is_heard_again = False
        self._repeat_due = self._subscription_due = 0.0
        self._session = self._prepare_session(config.mqtt) if config.mqtt else None

    def _prepare_session(self, settings: MqttSettings) -> MqttSession:
        offline = AgentStatus(online=False, run=self._commands.run)
        return MqttSession(
            settings,
            client_id=f"heatloop/{self._config.site}/{self._config.agent}",
            subscriptions=self._subscriptions(),
            on_message=self._receive,
            on_connect=self._on_connect,
            will=(self._topic("status"), offline.model_dump_json().encode()),
        )

    def _subscriptions(self) -> list[str]:
        return [self._topic("command"), self._topic("stored")]

    def wake(self) -> None:
        """Have changed states and new events sent now. Any thread may call this."""
        self._poll_due = 0.0
        self._wake.set()
        self.telemetry.wake()

    def retire(self, runner: Runner) -> None:
        """Have the last of a runner sent, which a reload has stopped. Any thread may call this."""
        self.telemetry.retire(runner)
        self._retired.append(runner)

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def run(self) -> None:
        """Send until `request_stop`, then send what is left and go offline. This is the thread's body."""
        if self._session:
            self._session.start()
        while not self._is_stopping:
            self._work()
            self._wake.wait(self._poll_due - self._clock.uptime())
            self._wake.clear()
        self._poll(self._clock.uptime())
        self.telemetry.stop(_FLUSH_TIMEOUT)
        self._publish_status(online=False)
        if self._session:
            self._session.stop()

    def _is_connected(self) -> bool:
        return self._session is not None and self._session.connected

    def _work(self) -> None:
        now = self._clock.uptime()
        if self._is_new_connection:
            self._is_new_connection = False
            self._published.clear()
            self._status_due = self._poll_due = self._repeat_due = 0.0
            self._subscription_due = now + _UNHEARD_AFTER
        if now >= self._poll_due:
            self._poll_due = now + min(self._config.telemetry_interval, _MAX_POLL_INTERVAL)
            self._repair(now)
            self._poll(now)

    def _repair(self, now: float) -> None:
        """Make up for what a broker drops without a word, as it does until its ACL has this agent.

        Only the supervisor's answer to a batch proves that messages pass both ways.
        """
        if self._session and self._is_unheard(now) and now >= self._subscription_due:
            self._subscription_due = now + _REPAIR_INTERVAL
            for topic in self._subscriptions():
                self._session.listen(topic)
        if self._is_heard_again and now >= self._repeat_due:
            self._is_heard_again, self._repeat_due = False, now + _REPAIR_INTERVAL
            for name, (fingerprint, due) in self._published.items():
                self._published[name] = (fingerprint, min(due, now + random.uniform(0, _REPEAT_WITHIN)))

    def _is_unheard(self, now: float) -> bool:
        return now - self._unanswered_since > _UNHEARD_AFTER

    def alarms(self) -> dict[str, str]:
        """Return the alarms of the agent as a whole. Any thread may call this."""
        alarms, problem = {**self.telemetry.alarms, **self.config_alarms}, self._saver.file.problem
        alarms |= self._clock_alarms()
        stalled = f"The disk has not answered for over {_STALLED_AFTER:g} s."
        if self.telemetry.busy_for > _STALLED_AFTER:
            alarms["spool-disk"] = f"{stalled} Control goes on, and samples wait in memory."
        if self._saver.busy_for > _STALLED_AFTER:
            problem = stalled
        if problem:
            alarms["state-disk"] = f"{problem} Changes and trips will not outlive a restart."
        return alarms

    def _poll(self, now: float) -> None:
        while self._retired:
            runner = self._retired.popleft()
            # A loop that is gone must not be left showing as on.
            if runner.name not in self._runners and (state := runner.state(self._commands.run)):
                self._publish("state", state.model_dump_json().encode(), runner.name)
                self._status_due = 0.0
        has_new_alarms = self._note_alarms(None, self._journal, self.alarms())
        if has_new_alarms or self._listed != tuple(self._runners) or now >= self._status_due:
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
        if has_changed := alarms.keys() != before.keys():
            self.telemetry.wake()
        return has_changed

    def _publish_status(self, online: bool) -> None:
        self._listed = tuple(self._runners)
        status = AgentStatus(
            online=online,
            run=self._commands.run,
            uptime=self._clock.uptime(),
            version=__version__,
            speed=self._clock.speed,
            loops=self._listed,
            overruns={name: runner.overruns for name, runner in self._runners.items()},
            spool=self.telemetry.status,
            alarms=dict(self._alarms.get(None, {})),
        )
        self._publish("status", status.model_dump_json().encode())

    def _publish(self, channel: str, payload: bytes, loop: str | None = None) -> bool:
        is_retained = channel in ("status", "state")
        if channel in ("telemetry", "event") and self._unanswered_since == math.inf:
            self._unanswered_since = self._clock.uptime()
        return self._session is not None and self._session.publish(
            self._topic(channel, loop), payload, is_retained
        )

    def _topic(self, channel: str, loop: str | None = None) -> str:
        return str(Topic(self._config.site, self._config.agent, channel, loop))

    def _on_connect(self) -> None:
        self._is_new_connection = True
        self._unanswered_since = -math.inf  # Nothing is known to pass on this connection yet.
        self.telemetry.reconnect()
        self._wake.set()

    def _receive(self, message: Message) -> None:
        try:
            if message.topic.endswith("/command"):
                reply = self._commands.receive(message.payload, message.retained)
                self._publish("reply", reply.model_dump_json().encode())
                self.wake()
            elif not message.retained and len(message.payload) <= MAX_BATCH_BYTES:
                self.telemetry.acknowledge(parse(Stored, message.payload).batches)
                self.heard_at = self._clock.uptime()
                if self._is_unheard(self.heard_at):
                    self._is_heard_again = True
                self._unanswered_since = math.inf
        except InputError as error:
            if self._clock.uptime() - self._warned_at > _WARNING_INTERVAL:
                self._warned_at = self._clock.uptime()
                log.warning("ignored a message on %s: %s", message.topic, error)
