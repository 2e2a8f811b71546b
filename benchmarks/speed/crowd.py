"""Hundreds of agents on one thread: the real outbox and spool, a connection each, and recorded samples."""

import heapq
import math
import random
import selectors
import socket
import time
from array import array
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

from paho.mqtt.client import CallbackAPIVersion, Client
from pydantic_core import from_json, to_json

from benchmarks.speed.recording import ZONES, Recording
from heatloop_edge.agent.config import AgentConfig
from heatloop_edge.agent.uplink import STATUS_INTERVAL
from heatloop_edge.link.outbox import Outbox
from heatloop_edge.link.spool import Spool, SpoolBatch
from heatloop_edge.protocol.topics import Topic

SITE = "plant1"

_INTERVAL = AgentConfig.model_fields["telemetry_interval"].default
_CAPACITY = 2**26


class Tally(NamedTuple):
    """Since the start."""

    samples: int
    delays: array  # s from each tick to its `stored`
    stored_until: float  # every tick before this time on the monotonic clock is stored
    bytes: int  # of topics and payloads, both ways


def agent_name(number: int) -> str:
    return f"pi-{number:04}"


class _TimedSpool(Spool):
    """Notes how long each tick's samples waited for their `stored`."""

    def __init__(self, folder: Path, delays: array) -> None:
        super().__init__(folder, _CAPACITY)
        self.sampled_at = 0.0
        self.unstored: dict[SpoolBatch, float] = {}
        self._delays = delays

    def append(self, rows):
        batches = super().append(rows)
        self.unstored |= dict.fromkeys(batches, self.sampled_at)
        return batches

    def acknowledge(self, batch):
        for each in list(self.unstored):
            if each.segment == batch.segment and batch.span[0] <= each.span[0] < batch.span[1]:
                self._delays.append(time.monotonic() - self.unstored.pop(each))
        return super().acknowledge(batch)


class _Agent:
    def __init__(self, number: int, port: int, folder: Path, recording: Recording, delays: array) -> None:
        self.ticks = self.bytes = 0
        self.spool = _TimedSpool(folder / str(number), delays)
        self._number, self._recording = number, recording
        self._prefix = str(Topic(SITE, agent_name(number), ""))
        self._outbox = Outbox(self.spool, "samples", lambda payload: self._publish("telemetry", payload))
        self.client = client = Client(CallbackAPIVersion.VERSION2, client_id=agent_name(number))
        client.on_message = self._hear
        client.connect("127.0.0.1", port, keepalive=0)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe([(self._prefix + channel, 0) for channel in ("command", "stored")])
        for zone in ZONES:
            self._publish(f"state/{zone}", to_json(recording.state | {"loop": zone}), retain=True)

    def work(self, sampled_at: float | None) -> None:
        """What the real agent does in a second. Its loops tick together."""
        now = time.monotonic()
        if self.ticks % STATUS_INTERVAL == self._number % STATUS_INTERVAL or not self.ticks:
            news = {"uptime": self.ticks, "loops": ZONES, "overruns": dict.fromkeys(ZONES, 0)}
            self._publish("status", to_json(self._recording.status | news), retain=True)
        if sampled_at is not None:
            timestamp, first = time.time_ns() - round(1e9 * (now - sampled_at)), self._number * len(ZONES)
            rows = (self._recording.row(first + zone, timestamp, self.ticks) for zone in range(len(ZONES)))
            self.spool.sampled_at = sampled_at
            self._outbox.add(map(to_json, rows), now)
            self.ticks += 1
        self._outbox.send_backlog(now)

    def _publish(self, channel: str, payload: bytes, retain: bool = False) -> bool:
        self.bytes += len(self._prefix + channel) + len(payload)
        return not self.client.publish(self._prefix + channel, payload, retain=retain).rc

    def _hear(self, _client, _data, message) -> None:
        self.bytes += len(message.topic) + len(message.payload)
        for token in from_json(message.payload)["batches"]:
            self._outbox.acknowledge(SpoolBatch.parse(token), time.monotonic())


def _tally(agents: list[_Agent], delays: array) -> Tally:
    unstored = [sampled_at for agent in agents for sampled_at in agent.spool.unstored.values()]
    samples = len(ZONES) * sum(agent.ticks for agent in agents)
    return Tally(samples, delays, min(unstored, default=math.inf), sum(agent.bytes for agent in agents))


def run_crowd(count: int, port: int, folder: Path, recording: Recording, orders: Connection) -> None:
    """The body of a process. It answers each order with a Tally; the order says whether to go on sampling."""
    delays, chance, selector = array("d"), random.Random(1), selectors.DefaultSelector()
    agents = [_Agent(number, port, folder, recording, delays) for number in range(count)]
    for agent in agents:
        selector.register(agent.client.socket(), selectors.EVENT_READ, agent)
    selector.register(orders, selectors.EVENT_READ)
    # When each next sends, and how long its samples have by then waited for the batch.
    turns = sorted(
        (time.monotonic() + chance.random(), chance.uniform(0, _INTERVAL), number) for number in range(count)
    )
    is_sampling = True
    while True:
        for key, _ in selector.select(turns[0][0] - time.monotonic()):
            if key.data:
                assert not key.data.client.loop_read(), "the broker dropped an agent"
                continue
            is_sampling = orders.recv()
            orders.send(_tally(agents, delays))
        now = time.monotonic()
        while turns[0][0] <= now:
            due, waited, number = turns[0]
            heapq.heapreplace(turns, (due + 1, waited, number))
            # From when the tick was due, so that a generator that falls behind counts against us.
            agents[number].work(due - waited if is_sampling else None)
