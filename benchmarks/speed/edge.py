"""The real agent in its own process: tick lateness, footprint and command latency."""

import json
import queue
import secrets
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.speed.recording import ZONES, tuned_loop
from benchmarks.speed.results import Row
from heatloop_edge.link.spool import Spool
from tests.support.agents import AgentProcess, Peer
from tests.support.services import Mosquitto, wait_until

SECONDS = 30
TOPICS = "heatloop/v1/plant1/pi"

BARE_LOOP = f"""
import json, time
start, late = time.monotonic(), []
for count in range(1, {10 * SECONDS}):
    time.sleep(max(start + count / 10 - time.monotonic(), 0))
    late.append(time.monotonic() - start - count / 10)
print(json.dumps(late))
"""
BARE_ECHO = """
import socket, sys
from paho.mqtt.client import CallbackAPIVersion, Client
client = Client(CallbackAPIVersion.VERSION2)
client.on_socket_open = lambda c, d, s: s.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.on_connect = lambda *_: client.subscribe("ping")
client.on_subscribe = lambda *_: print(flush=True)
client.on_message = lambda c, d, message: client.publish("pong", message.payload)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def eight_loops(period):
    return dict.fromkeys(ZONES, tuned_loop(period))


@contextmanager
def site():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "broker") as broker:
        yield Path(folder) / "agent", broker


@contextmanager
def listener(broker, topics, on_message):
    client = Client(CallbackAPIVersion.VERSION2)
    subscribed = []
    client.on_socket_open = lambda _c, _d, link: link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.on_connect = lambda *_: client.subscribe([(topic, 0) for topic in topics])
    client.on_subscribe = lambda *_: subscribed.append(True)
    client.on_message = lambda _client, _data, message: on_message(message)
    client.connect("127.0.0.1", broker.port)
    client.loop_start()
    try:
        wait_until(lambda: subscribed)
        yield client
    finally:
        client.disconnect()
        client.loop_stop()


def acknowledge(client, payload):
    client.publish(f"{TOPICS}/stored", b'{"batches":["%b"]}' % payload.split(b'"', 4)[3])


def setpoint_command(state, setpoint):
    header = {"id": secrets.token_hex(8), "author": "bench", "expires": state["uptime"] + 5}
    header |= {key: state[key] for key in ("loop", "run", "revision")}
    return json.dumps(header | {"action": {"kind": "operate", "setpoint": setpoint}})


def lateness():
    """The backlog drains at about 5 MB/s throughout, and ten commands come each second."""
    with site() as (folder, broker):
        spool = Spool(folder / "state/spool/samples", 1 << 30)
        row = b'["zone0",1700000000000000000,1.0,"auto",60.01,23.456789012345,60.0,null]'
        spool.append([row] * (7 * SECONDS * 1_000_000 // len(row)))
        spool.close()
        live, backlog, latest = [], queue.SimpleQueue(), {}

        def hear(message):
            if not message.topic.endswith("telemetry"):
                content = json.loads(message.payload)
                latest[message.topic.split("/")[4]] = content.get("state", content)
            elif b"1700000000000000000" in message.payload[:200]:
                backlog.put(message.payload)
            else:
                live.extend(json.loads(message.payload)["samples"])
                acknowledge(client, message.payload)

        topics = [f"{TOPICS}/{channel}" for channel in ("telemetry", "reply", "state/zone0", "status")]
        with (
            listener(broker, topics, hear) as client,
            AgentProcess(folder, broker.url, eight_loops(0.1)) as agent,
        ):
            wait_until(lambda: live and "state" in latest)
            bare = subprocess.Popen([sys.executable, "-c", BARE_LOOP], stdout=subprocess.PIPE)
            first, turn = len(live), 0
            while bare.poll() is None:
                time.sleep(0.047)  # no divisor of the period, so the work meets the ticks at every phase
                acknowledge(client, backlog.get(timeout=10))
                if (turn := turn + 1) % 2:
                    state = latest.get("reply", latest["state"])
                    client.publish(f"{TOPICS}/command", setpoint_command(state, 60 + turn % 3))
            rows = live[first:]
            agent.stop()
            wait_until(lambda: not latest["status"]["online"])
    # The loops' deadlines are staggered, so each is counted from its own most punctual tick.
    offsets = [
        np.array([(row[1] - rows[0][1]) / 1e9 - row[2] for row in rows if row[0] == name])
        for name in {row[0] for row in rows}
    ]
    ours, theirs = (
        1000 * np.percentile(np.concatenate([each - each.min() for each in loops]), 99)
        for loops in (offsets, [np.array(json.load(bare.stdout))])
    )
    missed = sum(latest["status"]["overruns"].values())
    yield Row(
        "Control tick lateness, p99, 8 loops at 10 Hz, while a backlog drains and commands arrive",
        f"{ours:.2f} ms, {missed} missed",
        f"a bare Python deadline loop: {theirs:.2f} ms",
        "at most 2 ms worse, no missed tick",
        ours <= theirs + 2 and not missed,
    )


def footprint():
    """CPU and memory in real time; then the same agent, accelerated, for a million samples."""
    with site() as (folder, broker):
        samples = [0]

        def hear(message):
            samples[0] += message.payload.count(b'["zone')
            acknowledge(client, message.payload)

        with listener(broker, [f"{TOPICS}/telemetry", f"{TOPICS}/event"], hear) as client:
            with AgentProcess(folder, broker.url, eight_loops(1.0)) as agent:
                process = psutil.Process(agent.process.pid)
                wait_until(lambda: samples[0] > 24)
                process.cpu_percent()
                time.sleep(SECONDS)
                cpu, resident = process.cpu_percent(), process.memory_info().rss / 1e6
            sizes = []
            with AgentProcess(
                folder, broker.url, eight_loops(1.0), speed=1000, telemetry_interval=0.1
            ) as agent:
                for count in (100_000, 1_000_000):
                    wait_until(lambda count=count: samples[0] > count, timeout=1800)
                    sizes.append(psutil.Process(agent.process.pid).memory_info().rss / 1e6)
    yield Row(
        "Edge with 8 PID loops at 1 Hz",
        f"{resident:.1f} MB, {cpu:.2f} % of a core; {sizes[1] - sizes[0]:+.1f} MB over 900,000 samples",
        "",
        "≤ 60 MB resident, ≤ 2 % of a core, flat over a million samples",
        resident <= 60 and cpu <= 2 and sizes[1] - sizes[0] < 1,
    )


def command_latency():
    """A command is applied as it arrives, so there is no wait for a tick to take off."""
    with site() as (folder, broker), AgentProcess(folder, broker.url, eight_loops(1.0)):
        with Peer(broker.url) as peer:
            state = peer.state("zone0")
        answers, ours, theirs = queue.SimpleQueue(), [], []

        def hear(message):
            answers.put((time.perf_counter(), message.payload))

        def round_trip(topic, payload, times):
            time.sleep(0.005)
            start = time.perf_counter()
            client.publish(topic, payload)
            end, answer = answers.get(timeout=10)
            times.append(1000 * (end - start))
            return json.loads(answer)

        echo = subprocess.Popen([sys.executable, "-c", BARE_ECHO, str(broker.port)], stdout=subprocess.PIPE)
        try:
            echo.stdout.readline()
            with listener(broker, ["pong", f"{TOPICS}/reply"], hear) as client:
                for turn in range(2000):
                    command = setpoint_command(state, 60 + turn % 2)
                    round_trip("ping", command, theirs)
                    reply = round_trip(f"{TOPICS}/command", command, ours)
                    assert reply["result"] == "applied", reply
                    state = reply["state"]
        finally:
            echo.kill()
            echo.wait()
    slow, bare = np.percentile(ours, 99), np.percentile(theirs, 99)
    yield Row(
        "Command to confirmed reply, p99",
        f"{slow:.2f} ms: {slow / bare:.1f} times",
        f"a bare paho round trip: {bare:.2f} ms",
        "at most 5 times",
        slow <= 5 * bare,
    )
