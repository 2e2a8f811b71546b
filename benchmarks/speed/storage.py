"""What a sample costs on InfluxDB's disk, and what it costs to assess a loop from its history."""

import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.speed.recording import ZONES, record
from benchmarks.speed.results import Table
from heatloop.fleet.monitoring.metrics import measure
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId
from tests.support.services import Influxd, wait_until
from tests.support.telemetry import SECOND, T0, new_database

HOURS = 8
VISITS = 16

_HOUR = 3600


class _HastyInfluxd(Influxd):
    """Compresses what it holds as soon as the writes pause."""

    def command(self):
        return ["env", "INFLUXDB_DATA_CACHE_SNAPSHOT_WRITE_COLD_DURATION=3s", *super().command()]


def _bytes(folder, pattern):
    return sum(path.stat().st_size for path in folder.rglob(pattern))


def costs():
    recording, state = record(), LoopState.model_validate(record().state)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with _HastyInfluxd(folder) as influxd, open_history("", new_database(influxd)) as history:
            for hour in range(HOURS):
                rows = recording.rows(T0, range(hour * _HOUR, (hour + 1) * _HOUR))
                history.write([Delivery("plant1", "pi", rows)])
            wait_until(lambda: _bytes(folder, "*.tsm") and not _bytes(folder, "*.wal"), "compression")
            size = _bytes(folder, "*.tsm")
            server = psutil.Process(influxd.process.pid)
            before = time.process_time(), sum(server.cpu_times()[:2])
            for visit in range(VISITS):
                loop = LoopId("plant1", "pi", ZONES[visit % len(ZONES)])
                assert measure(history.samples(loop, T0, T0 + _HOUR * SECOND), state, 1.0)
            ours, theirs = time.process_time() - before[0], sum(server.cpu_times()[:2]) - before[1]
    yield Table(
        "Disk and monitoring",
        ["What", "Measured"],
        [
            [
                "InfluxDB's compressed files, rollups included",
                f"{size / (HOURS * _HOUR * len(ZONES)):.1f} bytes a sample",
            ],
            [
                "Assessing one loop's last hour: the supervisor's processor time",
                f"{1000 * ours / VISITS:.0f} ms",
            ],
            ["and influxd's", f"{1000 * theirs / VISITS:.0f} ms"],
        ],
    )
