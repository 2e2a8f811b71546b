"""Made-up samples, stores to put them in, and a scripted agent that speaks the real protocol."""

import json
import queue
import secrets
import threading
import time

from heatloop.history import InfluxSettings, open_history
from heatloop_edge.link.session import MqttSession, MqttSettings
from heatloop_edge.protocol.commands import Command, Reply
from heatloop_edge.protocol.state import AgentStatus, LoopState
from heatloop_edge.protocol.topics import LoopId, Topic
from tests.support.services import wait_until

SECOND = 10**9
T0 = 1_700_002_800 * SECOND  # a whole hour
ALL_TIME = (0, 2**63)
OVEN = LoopId("plant1", "pi-07", "oven")


def row(second, output=20.0, input=0.0, setpoint=50.0, extras=None, loop="oven", start=T0):
    return (loop, start + int(second * SECOND), float(second), "auto", output, input, setpoint, extras)


def rows(seconds, **same):
    return [row(second, output=20.0 + second % 7, **same) for second in seconds]


def new_database(influxd):
    return InfluxSettings(url=influxd.url, database=f"test_{secrets.token_hex(4)}")


def influx_history(influxd):
    return open_history("", new_database(influxd))


class ScriptedAgent:
    """Sends what a test tells it to, and keeps what comes back."""

    def __init__(self, url, agent=OVEN.agent, site=OVEN.site):
        self.site, self.agent = site, agent
        self.stored = set()
        self.commands = queue.Queue()
        self.acknowledged = threading.Event()
        topics = [self.topic("stored"), self.topic("command")]
        self.session = MqttSession(MqttSettings(url=url), f"{site}-{agent}", topics, self._receive)

    def __enter__(self):
        self.session.start()
        wait_until(lambda: self.session.connected, "the scripted agent's connection")
        return self

    def __exit__(self, *_):
        self.session.stop()

    def topic(self, channel, loop=None):
        return str(Topic(self.site, self.agent, channel, loop))

    def publish(self, channel, payload, retain=False):
        text = payload if isinstance(payload, bytes | str) else json.dumps(payload)
        self.session.publish(self.topic(channel), text, retain)

    def announce(self, loops=("oven",), run="run-1", uptime=100.0):
        for loop in loops:
            self.session.publish(self.topic("state", loop), loop_state(loop, run).model_dump_json(), True)
        status = AgentStatus(online=True, run=run, uptime=uptime, loops=loops)
        self.publish("status", status.model_dump_json(), retain=True)

    def send(self, batch, samples):
        self.publish("telemetry", {"batch": batch, "samples": samples})

    def deliver(self, payloads, window=4, patience=1.0, timeout=120.0):
        """Send ready-made batches (id to payload) as a spool does: a few at a time, again until stored."""
        deadline = time.monotonic() + timeout
        waiting, flying = list(payloads)[::-1], {}
        while waiting or flying:
            assert time.monotonic() < deadline, f"{len(waiting) + len(flying)} batches were never stored"
            self.acknowledged.clear()
            flying = {batch: sent for batch, sent in flying.items() if batch not in self.stored}
            while waiting and len(flying) < window:
                flying[waiting.pop()] = -patience
            for batch, sent in flying.items():
                if time.monotonic() > sent + patience:
                    flying[batch] = time.monotonic()
                    self.publish("telemetry", payloads[batch])
            self.acknowledged.wait(0.05 if flying else 0)

    def next_command(self):
        return self.commands.get(timeout=30)

    def reply(self, command, refusal=None, run="run-1", uptime=100.0, state=None):
        result = "rejected" if refusal else "applied"
        reply = Reply(id=command.id, result=result, refusal=refusal, run=run, uptime=uptime, state=state)
        self.publish("reply", reply.model_dump_json())

    def _receive(self, message):
        if message.topic.endswith("/stored"):
            self.stored.update(json.loads(message.payload)["batches"])
            self.acknowledged.set()
        else:
            self.commands.put(Command.model_validate_json(message.payload))


def loop_state(loop="oven", run="run-1", revision=1, uptime=1.0):
    limits = {"max_temperature": 90}
    return LoopState(
        loop=loop, run=run, revision=revision, uptime=uptime, period=1, mode="off", limits=limits
    )


def batch_payloads(samples, size):
    """The samples as ready-made batches of `size` rows, by id."""
    return {
        str(first): json.dumps(
            {"batch": str(first), "samples": samples[first : first + size]}, separators=",:"
        )
        for first in range(0, len(samples), size)
    }
