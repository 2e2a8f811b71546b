"""The one object through which the rest of the supervisor sees and commands the agents."""

import logging
import random
import re
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Self

from prometheus_client import Gauge

from heatloop.fleet.errors import Conflict
from heatloop.fleet.link.cardinality import MAX_AGENTS
from heatloop.fleet.link.command_sender import AgentOffline, CommandSender, NoReply
from heatloop.fleet.link.directory import Directory, DirectoryFull, LiveAgent, LiveLoop
from heatloop.fleet.link.health import Health, HealthWatch
from heatloop.fleet.link.ingest import Ingest
from heatloop.fleet.link.meters import Meters
from heatloop.fleet.link.rate_limit import RateLimiter
from heatloop.fleet.link.readback import Readback
from heatloop.fleet.link.rejected import RejectedPoints
from heatloop.fleet.link.reports import read_report
from heatloop.fleet.link.witness import StoreWitness
from heatloop.history.store import Delivery, History, StoreUnavailable
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.protocol.base import NAME_PATTERN, parse
from heatloop_edge.protocol.commands import MAX_COMMAND_BYTES, MAX_COMMAND_LIFE, Action, Command, Reply
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.topics import SUPERVISORS, LoopId, Topic

log = logging.getLogger(__name__)

_LARGEST_REPORT = 2 * MAX_COMMAND_BYTES  # A state may hold two tunings.
# One agent may send this many reports on one channel each second, and this many in a burst.
_REPORT_RATE, _REPORT_BURST = 100.0, 2000.0
_FETCHED_AT_ONCE = 100  # Missing states are fetched for this many agents in one round.
_BYTES_A_REPORT = 4096  # A long report counts once more against the rate limit for each so many bytes.


class Fleet:
    """The live fleet.

    It is thread-safe, and commands have their own connection so they never wait for telemetry.
    """

    def __init__(
        self, mqtt: MqttSettings, history: History, *, ingest: bool = True, site: str | None = None
    ) -> None:
        """With `site`, other sites on the broker are neither heard nor acknowledged."""
        if site is not None and not re.fullmatch(NAME_PATTERN, site):
            raise InputError(f"{site[:80]!r} is not the name of a site")
        self._history = history
        self._meters = Meters()
        self.registry = self._meters.registry
        self._directory = Directory()
        self._rate_limiter = RateLimiter(_REPORT_RATE, _REPORT_BURST, most_keys=3 * MAX_AGENTS)
        self._state_callbacks: list[Callable[[LoopId, LoopState], None]] = []
        self._session = MqttSession(
            mqtt,
            f"heatloop-supervisor-{secrets.token_hex(6)}",
            [str(Topic(site or "+", "+", *channel)) for channel in (["status"], ["state", "+"], ["reply"])],
            self._receive,
            on_connect=self._directory.note_reconnection,
        )
        self._sender = CommandSender(self._session.publish)
        self._witness = StoreWitness(
            mqtt, history, self._online_agents, site=site, hears_acknowledgements=ingest
        )
        self._ingest = (
            Ingest(mqtt, history, self._meters, self._witness.id, site=site, on_samples=self._note_samples)
            if ingest
            else None
        )
        self.rejected = RejectedPoints(history.quarantine, site)
        self._sessions = [self._session, *([self._ingest.session] if self._ingest else [])]
        self._watch = HealthWatch(history, self._sessions, self._ingest)
        self._stopped = threading.Event()
        for name, meaning, count in (
            ("agents", "Agents known.", lambda: len(self.agents())),
            ("agents_online", "Agents online.", lambda: sum(agent.online for agent in self.agents())),
            ("loops", "Loops known.", lambda: len(self.loops())),
        ):
            Gauge(f"heatloop_{name}", meaning, registry=self.registry).set_function(count)

    def start(self) -> None:
        """Start connecting and return at once, whether or not the broker and the store are there."""
        self._session.start()
        self._watch.start()
        self._witness.start()
        self._repeat(self.rejected.retry, 5.0)
        self._repeat(self._record_agents, 10.0)
        self._repeat(self._fetch_missing_states, 1.0)
        if self._ingest:
            self._ingest.start()
        else:
            self._repeat(Readback(self._history, self._directory).refresh, 0.5)

    def stop(self) -> None:
        self._stopped.set()
        self._sender.abandon()
        self._watch.stop()
        self._witness.stop()
        if self._ingest:
            self._ingest.stop()
        self._session.stop()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def connected(self) -> bool:
        return all(session.connected for session in self._sessions)

    def health(self) -> Health:
        return self._watch.health()

    @property
    def second_store(self) -> str | None:
        """Who else serves these agents with another store, if anyone does."""
        return self._witness.problem

    def complaints(self) -> dict[tuple[str, str], str]:
        """Say what could not be taken from each agent in the last minute."""
        return self._meters.complaints()

    def agents(self) -> list[LiveAgent]:
        return self._directory.agents(time.monotonic())

    def agent(self, site: str, agent: str) -> LiveAgent:
        return self._directory.agent((site, agent), time.monotonic())

    def loops(self) -> list[LiveLoop]:
        return self._directory.loops(time.monotonic())

    def loop(self, id: LoopId) -> LiveLoop:
        return self._directory.loop(id, time.monotonic())

    def recall_agent(self, site: str, agent: str, status: AgentStatus, clones: Iterable[str]) -> None:
        """List an agent that was known before the supervisor started. Call this before `start`."""
        self._directory.recall_agent((site, agent), status, clones, time.monotonic())

    def recall_loop(self, id: LoopId, state: LoopState) -> None:
        self._directory.recall_state(id[:2], state)

    def forget(self, site: str, agent: str, loop: str | None = None) -> None:
        """Drop an offline agent, or one loop that is gone, and clear its retained messages from the broker.

        Its history stays.
        """
        name = "/".join(filter(None, (site, agent, loop)))
        if loop is None:
            loops = self._directory.loops_to_forget((site, agent), time.monotonic())
            topics = [*(Topic(site, agent, "state", each) for each in loops), Topic(site, agent, "status")]
        elif self.loop(LoopId(site, agent, loop)).online:
            raise InputError(f"{name} is online: take it out of its agent's file first")
        else:
            topics = [Topic(site, agent, "state", loop)]
        if not all(self._session.publish(str(topic), b"", retain=True) for topic in topics):
            raise HeatloopError(f"there is no connection to the broker, so {name} is still on it")
        self._directory.forget((site, agent), loop)

    def on_state(self, callback: Callable[[LoopId, LoopState], None]) -> None:
        """Have `callback` called with each new state.

        On the network thread, it must be quick and not `send`.
        """
        self._state_callbacks.append(callback)

    def send(
        self,
        id: LoopId,
        action: Action,
        *,
        author: str,
        reason: str = "",
        revision: int | None = None,
        run: str | None = None,
        timeout: float = 10.0,
        command_id: str | None = None,
    ) -> Reply:
        """Send a command, and return the agent's reply within `timeout` seconds, whether applied or rejected.

        `revision` and `run` are the latest known unless given. Off is sent to an agent that looks offline
        too, since it may only be silent. Like any command, it expires when the sender stops waiting.
        """
        if not 0 < timeout < MAX_COMMAND_LIFE:
            raise InputError(f"timeout must be above 0 and below {MAX_COMMAND_LIFE:g} s")
        loop = self.loop(id)
        clock_run, uptime = self._directory.clock(id, time.monotonic())
        fields = {
            "id": command_id or secrets.token_hex(12),
            "author": author,
            "loop": id.loop,
            "run": run or loop.state.run,
            "revision": loop.state.revision if revision is None else revision,
            "expires": timeout + (uptime if clock_run == (run or loop.state.run) else 0.0),
            "reason": reason,
            "action": action,
        }
        command = parse(Command, fields)
        try:
            if not self._session.connected:
                raise AgentOffline(f"there is no connection to the broker, so nothing was sent to {id}")
            if not command.is_plain_off:
                _require_recipient(loop, self.agent(id.site, id.agent))
            reply = self._sender.exchange(
                id, command, timeout, lambda: self._directory.rivals(id[:2], time.monotonic())
            )
        except (AgentOffline, NoReply) as error:
            self._meters.commands.labels("no-reply" if isinstance(error, NoReply) else "offline").inc()
            if command.is_plain_off:
                raise type(error)(_unconfirmed_off(error, loop.online)) from None
            raise
        self._meters.commands.labels(reply.result).inc()
        return reply

    def _receive(self, message: Message) -> None:
        topic = Topic.parse(message.topic)
        if topic is None:
            if not message.topic.endswith(f"/{SUPERVISORS}/status"):
                self._meters.drop("malformed", f"the topic {message.topic[:200]!r}")
        elif len(message.payload) > _LARGEST_REPORT:
            self._meters.refuse("too-large", topic, f"it has over {_LARGEST_REPORT:,} bytes")
        elif self._is_flood(topic, message):
            self._meters.drop("overload", topic)
            if topic.loop:
                self._directory.note_missed(LoopId(topic.site, topic.agent, topic.loop))
        else:
            try:
                self._read(topic, message)
            except InputError as error:
                self._meters.refuse("malformed", topic, error)
            except DirectoryFull as error:
                self._meters.refuse("over-limit", topic, error)

    def _is_flood(self, topic: Topic, message: Message) -> bool:
        """Say whether an agent is over its rate limit, which protects the network thread."""
        if topic.channel == "reply" and self._sender.awaits(topic.site, topic.agent):
            return False
        return not self._rate_limiter.allows(
            topic[:3], 1 + len(message.payload) // _BYTES_A_REPORT, time.monotonic()
        )

    def _read(self, topic: Topic, message: Message) -> None:
        site, agent = key = topic[:2]
        if topic.channel == "reply":
            if not message.retained:
                reply = read_report(Reply, message.payload)
                if reply.state:
                    # The state is noted first, so that the sender sees its change.
                    self._note_state(site, agent, reply.state)
                self._sender.note_reply(site, agent, reply)
        elif not message.payload:
            pass  # A retained message was cleared. That says nothing of the agent, which stays listed.
        elif topic.channel == "status":
            status = read_report(AgentStatus, message.payload)
            self._directory.note_status(key, status, time.monotonic(), message.retained)
        else:
            state = read_report(LoopState, message.payload)
            if state.loop != topic.loop:
                raise InputError(f"it holds the state of {state.loop}")
            self._note_state(site, agent, state)

    def _note_state(self, site: str, agent: str, state: LoopState) -> None:
        if not self._directory.note_state((site, agent), state, time.monotonic()):
            return
        for callback in self._state_callbacks:
            try:
                callback(LoopId(site, agent, state.loop), state)
            except Exception:
                log.exception("a callback failed")

    def _online_agents(self) -> list[tuple[str, str]]:
        return [(agent.site, agent.agent) for agent in self.agents() if agent.online]

    def _note_samples(self, delivery: Delivery) -> None:
        with suppress(DirectoryFull):
            self._directory.note_samples(delivery[:2], delivery.samples, time.monotonic())

    def _fetch_missing_states(self) -> None:
        """Ask again for missing states.

        A broker drops retained messages when a large fleet's come all at once.
        """
        lacking = self._directory.lacking_states()
        for site, agent in random.sample(lacking, min(len(lacking), _FETCHED_AT_ONCE)):
            self._session.fetch_retained(str(Topic(site, agent, "state", "+")))

    def _record_agents(self) -> None:
        figures = {(agent.site, agent.agent): _figures(agent) for agent in self.agents()}
        self._history.write_agent_metrics(time.time_ns(), figures)

    def _repeat(self, job: Callable[[], None], period: float) -> None:
        """Run `job` until we stop. A slow one runs less often, and takes at most a fifth of the time."""

        def run() -> None:
            pause = min(period, 2.0)
            while not self._stopped.wait(pause):
                began = time.monotonic()
                try:
                    job()
                except StoreUnavailable:
                    # `health` reports the store's failure, and the time spent waiting for it does not count
                    # as work.
                    began = time.monotonic()
                except Exception:
                    log.exception("a background job of the link failed")
                pause = max(period, 4 * (time.monotonic() - began))

        threading.Thread(target=run, name=job.__name__, daemon=True).start()


def _require_recipient(loop: LiveLoop, agent: LiveAgent) -> None:
    """Raise unless exactly one agent is there to take a command for the loop."""
    if agent.clones:
        raise Conflict(f"more than one agent has the name of {loop.id}, so only off is sent: stop the clone")
    if not agent.online:
        raise AgentOffline(f"the agent of {loop.id} is offline, so nothing was sent")
    if not loop.online:
        raise AgentOffline(f"{loop.id} is missing from its agent, so nothing was sent")


def _unconfirmed_off(error: HeatloopError, was_online: bool) -> str:
    seeming = "" if was_online else "its agent looks offline, and "
    return f"{error}; {seeming}the heater may still be on: switch it off at the plant"


def _figures(agent: LiveAgent) -> dict[str, float]:
    status = agent.status
    return {
        "online": agent.online,
        "uptime": status.uptime,
        "overruns": sum(status.overruns.values()),
        "alarms": len(status.alarms),
        "spool_bytes": status.spool.bytes,
        "spool_capacity": status.spool.capacity,
        "spool_dropped": status.spool.dropped,
    }
