"""A backlog into InfluxDB through broker and supervisor, against ready-made lines posted straight to it."""

import http.client
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import psutil

from benchmarks.speed.recording import ZONES, record
from benchmarks.speed.results import Row, Table
from heatloop.history import open_history
from heatloop.history.influx.lines import sample_lines
from heatloop_edge.protocol.topics import LoopId
from tests.support.services import Influxd, Mosquitto
from tests.support.telemetry import ALL_TIME, T0, ScriptedAgent, batch_payloads, new_database
from tests.support.workers import IngestWorker

SECONDS = 25_000
BATCH = 2_600  # samples: a segment of the spool
ROUNDS = 5


def post_directly(influxd: Influxd, bodies: list[bytes], connections: int) -> float:
    settings = new_database(influxd)
    open_history("", settings).close()  # creates the database

    def post(share: list[bytes]) -> None:
        connection = http.client.HTTPConnection("127.0.0.1", influxd.port)
        for body in share:
            connection.request("POST", f"/write?db={settings.database}", body)
            response = connection.getresponse()
            assert (response.status, response.read()) == (204, b"")
        connection.close()

    began = time.perf_counter()
    with ThreadPoolExecutor(connections) as pool:
        list(pool.map(post, [bodies[first::connections] for first in range(connections)]))
    return time.perf_counter() - began


def through_heatloop(
    folder: Path, influxd: Influxd, broker: Mosquitto, payloads: dict
) -> tuple[float, float]:
    """The seconds that it took, and the supervisor's processor seconds."""
    settings = new_database(influxd)
    with IngestWorker(folder, broker.url, settings) as worker, ScriptedAgent(broker.url) as agent:
        process = psutil.Process(worker.process.pid)
        began, used = time.perf_counter(), sum(process.cpu_times()[:2])
        agent.deliver(payloads, patience=10)
        result = time.perf_counter() - began, sum(process.cpu_times()[:2]) - used
    with open_history("", settings) as history:
        for zone in ZONES:
            assert history.census(LoopId(agent.site, agent.agent, zone), *ALL_TIME).rows == SECONDS
    return result


def backlog():
    samples = record().rows(T0, range(SECONDS))
    payloads = batch_payloads(samples, BATCH)
    lines = sample_lines("plant1", "pi-07", samples)
    bodies = ["\n".join(lines[first : first + BATCH]).encode() for first in range(0, len(lines), BATCH)]
    rounds = []
    for _ in range(ROUNDS):
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            influxd = stack.enter_context(Influxd(folder / "influxd"))
            broker = stack.enter_context(Mosquitto(folder / "mosquitto"))
            direct = [post_directly(influxd, bodies, connections) for connections in (1, 2)]
            rounds.append((*direct, *through_heatloop(folder / "worker", influxd, broker, payloads)))
    one, two, ours, processor = map(statistics.median, zip(*rounds, strict=True))
    share = min(one, two) / ours
    yield Row(
        "Backlog into InfluxDB, through broker and supervisor",
        f"{len(samples) / ours:,.0f} samples a second: {share:.2f} of its rate",
        f"ready-made line protocol posted straight to influxd: {len(samples) / min(one, two):,.0f} a second",
        "at least half its rate",
        share >= 0.5,
    )
    yield Table(
        f"Backlog: {len(samples):,} samples, median of {ROUNDS} rounds",
        ["Path", "Samples a second", "Heatloop's share of that rate", "Supervisor µs a sample"],
        [
            [
                "Through broker and supervisor",
                round(len(samples) / ours),
                "",
                round(1e6 * processor / len(samples), 1),
            ],
            ["Ready-made lines, one connection", round(len(samples) / one), round(one / ours, 2), ""],
            ["Ready-made lines, two connections", round(len(samples) / two), round(two / ours, 2), ""],
        ],
    )
