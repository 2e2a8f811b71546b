"""A 30-day trend of a 1 Hz loop against a one-hour trend, in both stores."""

import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.speed.results import Row, Table
from heatloop.history import History, open_history
from heatloop.history.store import Delivery
from tests.support.services import Influxd
from tests.support.telemetry import OVEN, SECOND, T0, new_database, row

HOUR = 3600
SECONDS = 30 * 24 * HOUR
SPANS = {"1 hour": HOUR, "8 hours": 8 * HOUR, "5 days": 120 * HOUR, "30 days": SECONDS}
WORKERS = 3
BATCH = 300  # samples, so that every worker has a part in every 15-minute rollup
REPEATS = 15


def fill(workers: list[History], outputs: list[float]) -> None:
    for day in range(0, SECONDS, 24 * HOUR):
        deliveries = [
            Delivery(
                *OVEN[:2], [row(second, outputs[second], 40.0) for second in range(first, first + BATCH)]
            )
            for first in range(day, day + 24 * HOUR, BATCH)
        ]
        for number, worker in enumerate(workers):
            worker.write(deliveries[number::WORKERS])


def measure(history: History, outputs: list[float], span: int) -> tuple[float, int, bool]:
    """The median seconds, the number of points, and whether the true extremes are among them."""
    times = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        trend = history.trend(OVEN, T0 + (SECONDS - span) * SECOND, T0 + SECONDS * SECOND)
        times.append(time.perf_counter() - began)
    shown = trend.output.low.min(), trend.output.high.max()
    return statistics.median(times), len(trend), shown == (min(outputs[-span:]), max(outputs[-span:]))


def long_trend():
    outputs = np.random.default_rng(1).normal(180, 0.3, SECONDS).round(3).tolist()
    outputs[1_234_567], outputs[2_345_678] = 260.0, 20.0  # a single sample each
    table, stores = [], {}
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        influxd = stack.enter_context(Influxd(folder / "influxd"))
        for name, influx in (("SQLite", None), ("InfluxDB", new_database(influxd))):
            workers = [stack.enter_context(open_history(folder, influx)) for _ in range(WORKERS)]
            fill(workers, outputs)
            stores[name] = results = {
                label: measure(workers[0], outputs, span) for label, span in SPANS.items()
            }
            for label, (seconds, points, kept) in results.items():
                ratio = seconds / results["1 hour"][0]
                table.append(
                    [name, label, points, round(1000 * seconds, 1), round(ratio, 1), "yes" if kept else "NO"]
                )
    ratios = {name: each["30 days"][0] / each["1 hour"][0] for name, each in stores.items()}
    kept = all(result[2] for each in stores.values() for result in each.values())
    yield Row(
        "A 30-day trend for one loop",
        "; ".join(
            f"{name} {1000 * stores[name]['30 days'][0]:.0f} ms: {ratio:.1f} times"
            for name, ratio in ratios.items()
        )
        + f"; peaks {'kept' if kept else 'lost'}",
        "a one-hour trend: "
        + ", ".join(f"{name} {1000 * each['1 hour'][0]:.0f} ms" for name, each in stores.items()),
        "at most 10 times its time, peaks kept",
        kept and max(ratios.values()) <= 10,
    )
    yield Table(
        f"Trends of one 1 Hz loop, {SECONDS:,} samples written by {WORKERS} workers",
        ["Store", "Span", "Points", "ms", "Times one hour", "Peaks kept"],
        table,
    )
