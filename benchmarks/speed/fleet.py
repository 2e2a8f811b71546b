"""A live fleet into a real `heatloop serve`, while a console looks on."""

import multiprocessing
import resource
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil

from benchmarks.speed.crowd import SITE, Tally, agent_name, run_crowd
from benchmarks.speed.recording import ZONES, record
from benchmarks.speed.results import Row, Table
from heatloop.history import open_history
from heatloop.history.influx.server import InfluxServer
from heatloop.history.store import Delivery
from tests.support.services import Influxd, Mosquitto, wait_until
from tests.support.supervisors import SupervisorProcess
from tests.support.telemetry import SECOND, new_database

AGENTS = 625
SECONDS = 120  # two turns of the minute, at which every loop starts a rollup

_HOUR = 3600
_MEMORY = Path("/dev/shm")
_LOOP = f"{SITE}/{agent_name(0)}/{ZONES[0]}"
_CONSOLE = {
    "fleet list": "/loops?limit=50",
    "ranking": "/ranking?limit=50",
    "alarms": "/alarms?limit=50",
    "one loop": f"/loops/{_LOOP}",
    "its one-hour trend": f"/loops/{_LOOP}/trend?since=1h&points=900",
    "its events": f"/events?since=1h&loop={_LOOP}&limit=200",
}


class _Moment(NamedTuple):
    time: float
    tally: Tally
    processor: dict[str, float]  # s, by process


def _allow_files(count):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft < count:
        assert hard >= count, f"the fleet needs {count} open files: raise `ulimit -Hn`"
        resource.setrlimit(resource.RLIMIT_NOFILE, (count, hard))


@contextmanager
def _crowd(agents, broker, folder):
    """Its process id, and a function that gives its tally and says whether to go on sampling."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=run_crowd, args=(agents, broker.port, folder, record(), theirs))
    process.start()
    theirs.close()

    def tally(keep_sampling=True):
        ours.send(keep_sampling)
        return ours.recv()

    try:
        tally()
        yield process.pid, tally
    finally:
        process.kill()
        process.join()


def _give_a_past(influx):
    """An hour of the watched agent, so that the trend is a full one."""
    start = time.time_ns() - (_HOUR + 5) * SECOND
    with open_history("", influx) as history:
        history.write([Delivery(SITE, agent_name(0), record().rows(start, range(_HOUR)))])


def _count_stored(influx):
    server = InfluxServer(influx)
    try:
        return server.query('SELECT count("input") FROM samples')[0]["values"][0][1] - _HOUR * len(ZONES)
    finally:
        server.close()


def _watch(api, seconds):
    """Each of the console's requests once a second. Their times, by name."""
    times, end = defaultdict(list), time.monotonic() + seconds
    while (began := time.monotonic()) < end:
        for name, path in _CONSOLE.items():
            asked = time.monotonic()
            api.http.get(path).raise_for_status()
            times[name].append(time.monotonic() - asked)
        time.sleep(max(began + 1 - time.monotonic(), 0))
    return times


def live_fleet(agents=AGENTS, seconds=SECONDS):
    loops = agents * len(ZONES)
    _allow_files(agents + 256)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        influxd = stack.enter_context(Influxd(folder / "influxd"))
        broker = stack.enter_context(Mosquitto(folder / "broker"))
        influx = new_database(influxd)
        _give_a_past(influx)
        # In memory if we can: real agents do not share the database's disk.
        spools = stack.enter_context(tempfile.TemporaryDirectory(dir=_MEMORY if _MEMORY.is_dir() else None))
        crowd, tally = stack.enter_context(_crowd(agents, broker, Path(spools)))
        flags = ["--influx", influx.url, "--influx-database", influx.database]
        supervisor = stack.enter_context(SupervisorProcess(folder / "supervisor", broker.url, *flags))
        began = time.monotonic()
        wait_until(lambda: time.sleep(0.5) or supervisor.api.get("/loops", limit=1)["total"] == loops)
        found = time.monotonic() - began
        wait_until(
            lambda: time.sleep(0.5) or tally().stored_until > began + found, "the spools to drain", 300
        )
        drained = time.monotonic() - began
        services = {"Supervisor": supervisor, "influxd": influxd, "Mosquitto": broker}
        processes = {name: psutil.Process(each.process.pid) for name, each in services.items()}
        processes["Load generator"] = psutil.Process(crowd)

        def moment(keep_sampling):
            used = {name: sum(each.cpu_times()[:2]) for name, each in processes.items()}
            return _Moment(time.monotonic(), tally(keep_sampling), used)

        first = moment(keep_sampling=True)
        answers = _watch(supervisor.api, seconds)
        last = moment(keep_sampling=False)
        resident = {name: each.memory_info().rss / 1e6 for name, each in processes.items()}
        wait_until(lambda: time.sleep(0.5) or tally(False).stored_until > last.time, "the last samples", 120)
        delays = tally(False).delays[len(first.tally.delays) :]
        lost = last.tally.samples - _count_stored(influx)

    delay, slowest = np.percentile(delays, 99), max(map(max, answers.values()))
    yield Row(
        f"Live fleet: {loops:,} loops at 1 Hz on {agents} MQTT connections, "
        "with broker, influxd and load generator on the same two cores",
        f"{lost} of {last.tally.samples:,} lost; p99 {delay:.2f} s; the slowest answer {slowest:.2f} s",
        "",
        "nothing lost, p99 sample-to-stored under 2 s, console still answering within 1 s",
        lost == 0 and delay < 2 and slowest < 1,
    )
    waits = {"From sample to stored": delays} | {f"Console: {name}": each for name, each in answers.items()}
    yield Table(
        "Live fleet: waits",
        ["What", "Median, ms", "p99, ms", "Longest, ms"],
        [
            [name, *(round(1000 * each) for each in np.percentile(times, [50, 99, 100]))]
            for name, times in waits.items()
        ],
    )
    samples, costs = last.tally.samples - first.tally.samples, []
    for name, size in resident.items():
        used = last.processor[name] - first.processor[name]
        costs.append(
            [name, round(100 * used / (last.time - first.time)), round(1e6 * used / samples), round(size)]
        )
    yield Table("Live fleet: costs", ["Process", "% of a core", "µs a sample", "Resident MB"], costs)
    yield Table(
        "Live fleet: start and traffic",
        ["What", "Measured"],
        [
            ["A supervisor that starts after the agents knows every loop after", f"{found:.1f} s"],
            ["and has drained their spools after", f"{drained:.1f} s"],
            [
                "MQTT topics and payloads of the agents",
                f"{(last.tally.bytes - first.tally.bytes) / samples:.0f} bytes a sample",
            ],
        ],
    )
