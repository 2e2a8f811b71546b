"""Hands the agents' events to the parts of the supervisor that act on them.

An agent keeps each event until it is stored, so events also tell what happened while a link was down. The
feed has its own session, because ingest may run in other processes. An event may come more than once.
"""

import math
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
_MOST_WAITING = 100_000  # This bounds the memory that a flood of events takes.


class EventFeed:
    def __init__(self, mqtt: MqttSettings, history: History, site: str | None = None) -> None:
        # If a listener raises an error, all are given the event again.
        self.listeners: list[Callable[[LoopId, Event], None]] = []
        self._history, self._site = history, site
        self._waiting: deque[tuple[float, LoopId, Event]] = deque()  # Each is due at this monotonic time.
        self._look_back_at = math.inf
        topics = [str(Topic(site or "+", "+", "event"))]
        client_id = f"heatloop-events-{secrets.token_hex(6)}"
        self._session = MqttSession(mqtt, client_id, topics, self._receive, self._on_connect)

    def __enter__(self) -> Self:
        self._session.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._session.stop()

    def round(self) -> Iterator[None]:
        while self._waiting and self._waiting[0][0] <= time.monotonic():
            self._tell(*self._waiting[0][1:])
            self._waiting.popleft()
            yield
        if (due := self._look_back_at) <= time.monotonic():
            yield from self._look_back()
            if self._look_back_at == due:
                self._look_back_at = math.inf

    def _look_back(self) -> Iterator[None]:
        start, end = time.time_ns() - _LOOK_BACK * 10**9, END_OF_TIME
        while True:
            page = self._history.events(start, end, limit=MAX_EVENTS)
            for event in reversed(page):
                if event.loop and self._site in (None, event.site):
                    self._tell(LoopId(event.site, event.agent, event.loop), event)
            yield
            if len(page) < MAX_EVENTS:
                return
            end = page[-1].time

    def _tell(self, loop: LoopId, event: Event) -> None:
        for listener in self.listeners:
            listener(loop, event)

    def _on_connect(self) -> None:
        self._look_back_at = time.monotonic() + _SETTLE

    def _receive(self, message: Message) -> None:
        topic = Topic.parse(message.topic)
        if topic is None or len(message.payload) > MAX_BATCH_BYTES:
            return
        due = time.monotonic() + _SETTLE
        with suppress(InputError):  # Ingest counts and logs a malformed batch.
            for event in read_batch(topic, message.payload).delivery.events:
                if len(self._waiting) >= _MOST_WAITING:
                    self._look_back_at = due
                elif event.loop:
                    self._waiting.append((due, LoopId(topic.site, topic.agent, event.loop), event))
