"""Runs as CSV: one run's trace, or a row for each of many."""

from collections.abc import Iterable, Iterator

import numpy as np

from heatloop.fleet.runs.record import ListedRun
from heatloop.fleet.runs.trace import RunTrace, cells
from heatloop.history.csv_text import text_row
from heatloop.times import clock_text
from heatloop_edge.temperatures import TemperatureUnit, to_fahrenheit

_LISTED = (
    "id",
    "loop",
    "recipe",
    "version",
    "lot",
    "product",
    "operator",
    "duration",
    "outcome",
    "verdict",
    "kwh",
)


def trace_csv(run: ListedRun, trace: RunTrace, unit: TemperatureUnit) -> Iterator[str]:
    """A row that stands for several samples has their mean, and their extremes in further columns."""
    columns = {}
    for name, channel in trace.channels.items():
        is_converted = unit == "F" and channel.kind in ("setpoint", "temperature")
        for suffix, values in (("", channel.mean), (".low", channel.low), (".high", channel.high)):
            if values is not None and is_converted:
                columns[f"{name}{suffix}_degF"] = cells(to_fahrenheit(np.array(values, float)))
            elif values is not None:
                columns[name + suffix] = values
    utc = np.datetime_as_string((np.array(trace.utc) * 1000).round().astype("datetime64[ms]"), timezone="UTC")
    yield text_row(["time", *columns, "utc", "run", "lot"])
    for row in zip(trace.time, *columns.values(), utc.tolist(), strict=True):
        yield text_row([*row, run.id, run.lot])


def list_csv(runs: Iterable[ListedRun]) -> Iterator[str]:
    yield text_row([*_LISTED, "lethality", "started", "ended", "decision", "signed_by"])
    for run in runs:
        review = (run.reviews[-1].decision, run.reviews[-1].user) if run.reviews else (None, None)
        lethality = run.lethality and float(f"{run.lethality.value:.5g}")
        times = clock_text(run.started), clock_text(run.ended)
        yield text_row([*(getattr(run, key) for key in _LISTED), lethality, *times, *review])
