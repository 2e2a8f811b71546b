"""The real agent in a process of its own, and a bare MQTT peer to talk to it."""

import json
import secrets
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import tomli_w

from heatloop_edge.link.session import MqttSession, MqttSettings
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol.topics import Topic
from tests.support.services import wait_until


def simulated_loop(plant="lab-heater", **changes):
    """A loop's table, with gains that suit `lab-heater`."""
    table = {
        "period": 1.0,
        "device": {"kind": "simulated", "plant": plant},
        "limits": {"max_temperature": 180},
        "controller": {"kind": "pid", "kp": 3.0, "ti": 60.0},
    }
    return {key: value for key, value in (table | changes).items() if value is not None}


def physical_loop(name="hotend", **changes):
    """The table of a loop on a physical heater, as a new user has it: off, with no controller."""
    heater = find_heater(name)
    usual = {"period": heater.period, "limits": {"max_temperature": heater.job.limit}, "controller": None}
    return simulated_loop(name, **usual | changes)


class AgentProcess:
    """`loops` and `settings` are edge.toml as plain data. It can be killed and started again."""

    def __init__(self, folder, mqtt_url=None, loops=None, *, site="plant1", agent="pi", env=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.site, self.name, self.env = site, agent, env
        self.state_dir = self.folder / "state"
        self.config = self.folder / "edge.toml"
        self.log = self.folder / "agent.log"
        self.settings = {"site": site, "agent": agent, "state_dir": "state"}
        self.settings |= {"loops": loops or {"oven": simulated_loop()}}
        self.settings |= ({"mqtt": {"url": mqtt_url}} if mqtt_url else {}) | settings
        self.process = None

    def write_config(self):
        self.config.write_text(tomli_w.dumps(self.settings))

    def start(self):
        self.write_config()
        command = [sys.executable, "-m", "heatloop_edge", "run", "--config", str(self.config)]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, stdin=subprocess.DEVNULL, env=self.env
            )
        return self

    def stop(self):
        """As systemd would. Returns the exit status."""
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    __enter__ = start

    def __exit__(self, kind, *_):
        self.kill()
        if kind:
            print(self.log.read_text()[-4000:])


class Peer:
    """Hears all that one agent says, and speaks as a supervisor would."""

    def __init__(self, mqtt_url, site="plant1", agent="pi", acknowledges=True):
        self.acknowledges = acknowledges
        self.heard = defaultdict(list)
        self.states = {}
        self._site, self._agent = site, agent
        self._session = MqttSession(
            MqttSettings(url=mqtt_url), secrets.token_hex(8), [self.topic("#")], self._hear
        )

    def __enter__(self):
        self._session.start()
        wait_until(lambda: self._session.connected, "the broker")
        return self

    def __exit__(self, *_):
        self._session.stop()

    def topic(self, channel):
        return str(Topic(self._site, self._agent, channel))

    def publish(self, channel, payload, retain=False):
        text = payload if isinstance(payload, bytes) else json.dumps(payload)
        assert self._session.publish(self.topic(channel), text, retain)

    def state(self, loop="oven", until=lambda state: True):
        return wait_until(
            lambda: (state := self.states.get(loop)) and until(state) and state, f"{loop}'s state"
        )

    def samples(self, loop="oven"):
        """Each once, in order: [loop, time, elapsed, mode, output, input, setpoint, extras]."""
        rows = {
            row[1]: row
            for batch in list(self.heard["telemetry"])
            for row in batch["samples"]
            if row[0] == loop
        }
        return [rows[time] for time in sorted(rows)]

    def events(self):
        return [event for batch in list(self.heard["event"]) for event in batch["events"]]

    def command(self, action, loop="oven", **changes):
        state = self.state(loop)
        header = {"id": secrets.token_hex(8), "author": "ada", "loop": loop, "run": state["run"]}
        header |= {"revision": state["revision"], "expires": state["uptime"] + 200}
        return header | {"action": action} | changes

    def deliver(self, command):
        seen = len(self.heard["reply"])
        self.publish("command", command)
        replies = wait_until(
            lambda: [each for each in self.heard["reply"][seen:] if each["id"] == command["id"]]
        )
        return replies[0]

    def send(self, action, loop="oven", **changes):
        return self.deliver(self.command(action, loop, **changes))

    def _hear(self, message):
        topic = Topic.parse(message.topic)
        if topic.channel in ("command", "stored"):
            return
        payload = json.loads(message.payload)
        state = payload if topic.channel == "state" else payload.get("state")
        if state:
            known = self.states.get(state["loop"])
            if not known or known["run"] != state["run"] or known["uptime"] < state["uptime"]:
                self.states[state["loop"]] = state
        self.heard[topic.channel].append(payload)
        if self.acknowledges and "batch" in payload:
            self.publish("stored", {"batches": [payload["batch"]]})
