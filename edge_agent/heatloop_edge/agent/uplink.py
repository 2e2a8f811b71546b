"""The agent's side of MQTT: it answers commands, and keeps its retained status and states current."""

import logging
import math
import threading
from collections.abc import Callable, Mapping

from heatloop_edge import __version__
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.courier import Courier
from heatloop_edge.agent.desk import Desk
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import Message, MqttSettings, Session
from heatloop_edge.loop.journal import Journal
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.state import AgentStatus
from heatloop_edge.protocol.telemetry import MAX_BATCH_BYTES, Stored
from heatloop_edge.protocol.topics import Topic

log = logging.getLogger(__name__)

STATUS_INTERVAL = 5.0  # s
_STATE_INTERVAL = 300.0  # s; heals a broker that has lost a retained message
_FAREWELL = 1.0  # s to wait for the last acknowledgements


class Uplink:
    def __init__(
        self,
        config: AgentConfig,
        clock: Clock,
        runners: Mapping[str, Runner],
        desk: Desk,
        journal: Journal,
        state_problem: Callable[[], str | None],
    ) -> None:
        self.heard_at = 0.0  # the uptime of the supervisor's last word
        self._config, self._clock, self._runners, self._desk = config, clock, runners, desk
        self._journal, self._state_problem = journal, state_problem
        self._courier = Courier(config, list(runners.values()), journal, self._publish)
        self._wake = threading.Event()
        self._is_stopping = self._is_new_connection = False
        self._status_due = self._look_due = 0.0
        self._alarms: dict[str | None, Mapping[str, str]] = {}
        self._published: dict[str, tuple[object, float]] = {}
        self._complained_at = -math.inf
        self._session = self._prepare_session(config.mqtt) if config.mqtt else None

    def _prepare_session(self, settings: MqttSettings) -> Session:
        farewell = AgentStatus(online=False, run=self._desk.run)
        return Session(
            settings,
            client_id=f"heatloop/{self._config.site}/{self._config.agent}",
            subscriptions=[self._topic("command"), self._topic("stored")],
            on_message=self._receive,
            on_connect=self._greet,
            will=(self._topic("status"), farewell.model_dump_json().encode()),
        )

    def wake(self) -> None:
        self._look_due = 0.0
        self._wake.set()

    def request_stop(self) -> None:
        self._is_stopping = True
        self._wake.set()

    def run(self) -> None:
        """The body of a thread."""
        if self._session:
            self._session.start()
        while not self._is_stopping:
            self._work()
            self._wake.wait(min(self._courier.due, self._look_due) - self._clock.uptime())
            self._wake.clear()
        self._courier.due = 0.0
        self._work()
        deadline = self._clock.uptime() + _FAREWELL
        while self._is_connected and self._courier.status().bytes and self._clock.uptime() < deadline:
            self._wake.wait(0.05)
            self._wake.clear()
            self._work()
        self._courier.close()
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
            self._courier.reconnect()
            self._published.clear()
            self._status_due = self._look_due = 0.0
        if now >= self._look_due:
            self._look_due = now + min(self._config.telemetry_interval, 1.0)
            self._look(now)
        self._courier.work(now, self._is_connected)

    def _look(self, now: float) -> None:
        alarms = self._courier.alarms()
        if problem := self._state_problem():
            alarms["state-disk"] = f"{problem} Changes and trips will not outlive a restart."
        if self._note_alarms(None, self._journal, alarms) or now >= self._status_due:
            self._status_due = now + STATUS_INTERVAL
            self._publish_status(online=True)
        for name, runner in self._runners.items():
            if runner.lock.acquire(timeout=0.05):
                try:
                    mark = _mark(runner)
                    last_mark, due = self._published.get(name, (None, 0.0))
                    state = self._desk.state(runner) if mark != last_mark or now >= due else None
                    is_counting_down = runner.loop.program or runner.loop.trial or runner.loop.experiment
                finally:
                    runner.lock.release()
                if state:
                    self._published[name] = (
                        mark,
                        now + (STATUS_INTERVAL if is_counting_down else _STATE_INTERVAL),
                    )
                    self._note_alarms(name, runner.loop.journal, state.alarms)
                    self._publish("state", state.model_dump_json().encode(), name)

    def _note_alarms(self, loop: str | None, journal: Journal, alarms: Mapping[str, str]) -> bool:
        """True if one has come or gone."""
        before, self._alarms[loop] = self._alarms.get(loop, {}), alarms
        for code in alarms.keys() - before.keys():
            journal.note("alarm", f"{code}: {alarms[code]}", "warning")
        for code in before.keys() - alarms.keys():
            journal.note("alarm", f"{code} is over")
        return alarms.keys() != before.keys()

    def _publish_status(self, online: bool) -> None:
        status = AgentStatus(
            online=online,
            run=self._desk.run,
            uptime=self._clock.uptime(),
            version=__version__,
            speed=self._clock.speed,
            loops=tuple(self._runners),
            overruns={name: runner.overruns for name, runner in self._runners.items()},
            spool=self._courier.status(),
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

    def _greet(self) -> None:
        self._is_new_connection = True
        self._wake.set()

    def _receive(self, message: Message) -> None:
        try:
            if message.topic.endswith("/command"):
                reply = self._desk.receive(message.payload, message.retained)
                self._publish("reply", reply.model_dump_json().encode())
                self.wake()
            elif not message.retained and len(message.payload) <= MAX_BATCH_BYTES:
                self._courier.acknowledgements.extend(parse(Stored, message.payload).batches)
                self.heard_at = self._clock.uptime()
                self._wake.set()
        except InputError as error:
            if self._clock.uptime() - self._complained_at > 60:
                self._complained_at = self._clock.uptime()
                log.warning("ignored a message on %s: %s", message.topic, error)


def _mark(runner: Runner) -> object:
    """Differs whenever the loop's state is worth publishing again."""
    loop = runner.loop
    return (
        loop.journal.revision,
        frozenset(loop.alarms()),
        runner.device_problem is None,
        loop.experiment and loop.experiment.signal.phase,
        loop.program and (loop.program.position.index, loop.program.phase, loop.program.position.paused),
    )
