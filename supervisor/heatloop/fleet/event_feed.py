"""Hands the agents' events to the parts of the supervisor that act on them.

An agent keeps each event until it is stored, so events also tell what happened while a link was down. The
feed has its own session, because ingest may run in other processes. An event may come more than once.
"""

import secrets
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Self

from heatloop.fleet.link.batches import read_batch
from heatloop.history.store import MAX_EVENTS, History
from heatloop.history.trend import END_OF_TIME
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import Message, MqttSession, MqttSettings
from heatloop_edge.protocol.telemetry import MAX_BATCH_BYTES, Event
from heatloop_edge.protocol.topics import LoopId, Topic

SHARE = 0.05  # The feed may take this share of one core.

# An event waits for this many seconds, in which the state that goes with it arrives and raises its alarms.
_SETTLE = 3.0
_LOOK_BACK = 7 * 86_400  # After connecting it reads this many seconds of the store, for what it did not hear.
# It reads the events of programs this far back, since ingest workers may have stored whole runs meanwhile.
_PROGRAMS_LOOK_BACK = 92 * 86_400
_MOST_WAITING = 100_000  # This bounds the memory that a flood of events takes.


class EventFeed:
    def __init__(self, mqtt: MqttSettings, history: History, site: str | None = None) -> None:
        # If a listener raises an error, all are given the event again.
        self.listeners: list[Callable[[LoopId, Event], None]] = []
        self._history, self._site = history, site
        self._waiting: deque[tuple[float, LoopId, Event]] = deque()  # Each is due at this monotonic time.
        # Each is a reading of the store: when it is due, and the timestamp that it has come back to.
        self._unread: deque[tuple[float, int]] = deque()
        topics = [str(Topic(site or "+", "+", "event"))]
        client_id = f"heatloop-events-{secrets.token_hex(6)}"
        self._session = MqttSession(mqtt, client_id, topics, self._receive, self._look_back)

    def __enter__(self) -> Self:
        self._session.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._session.stop()

    def round(self) -> Iterator[None]:
        if self._unread and len(self._waiting) < MAX_EVENTS and self._unread[0][0] <= time.monotonic():
            self._read_a_page()
            yield
        while self._waiting and self._waiting[0][0] <= time.monotonic():
            _, loop, event = self._waiting[0]
            for listener in self.listeners:
                listener(loop, event)
            self._waiting.popleft()
            yield

    def _read_a_page(self) -> None:
        due, end = self._unread[0]
        recent, earliest = (time.time_ns() - seconds * 10**9 for seconds in (_LOOK_BACK, _PROGRAMS_LOOK_BACK))
        is_recent = end > recent
        start, kind = (recent, "") if is_recent else (min(earliest, end), "program")
        page = self._history.events(start, end, limit=MAX_EVENTS, kind=kind)
        for event in reversed(page):
            if self._site in (None, event.site):
                self._offer(event.site, event.agent, event)
        if len(page) == MAX_EVENTS:
            self._unread[0] = (due, page[-1].time)
        elif is_recent:
            self._unread[0] = (due, recent)
        else:
            self._unread.popleft()

    def _look_back(self) -> None:
        """Have the store read, once what is on its way there has arrived."""
        if len(self._unread) < 2:  # The first may be under way, and the second covers all that comes.
            self._unread.append((time.monotonic() + _SETTLE, END_OF_TIME))

    def _offer(self, site: str, agent: str, event: Event) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._look_back()
        elif event.loop:
            self._waiting.append((time.monotonic() + _SETTLE, LoopId(site, agent, event.loop), event))

    def _receive(self, message: Message) -> None:
        topic = Topic.parse(message.topic)
        if topic is None or len(message.payload) > MAX_BATCH_BYTES:
            return
        with suppress(InputError):  # Ingest counts and logs a malformed batch.
            for event in read_batch(topic, message.payload).delivery.events:
                self._offer(topic.site, topic.agent, event)
