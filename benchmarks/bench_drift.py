"""Drift: a doubled gain or lag is found, and an unchanged plant raises nothing. Also what a sweep costs."""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

from benchmarks.table import print_table
from heatloop.fleet.monitoring import sweep
from heatloop.fleet.monitoring.metrics import measure
from heatloop.fleet.monitoring.stretches import find_stretches
from heatloop.history import open_history
from heatloop.history.store import Delivery
from heatloop_edge.plants import PLANT_NAMES
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.topics import LoopId
from tests.support.plant_lives import Life

USUAL = {"input_range": (0, 100), "offset": 20, "noise": 0.05, "quantisation": 0.0625}
PLANTS = {name: name for name in PLANT_NAMES} | {
    "long delay": PlantModel(gain=1.2, lags=(30,), delay=60, **USUAL),
    "three lags": PlantModel(gain=2, lags=(80, 60, 40), delay=5, **USUAL),
    "integrating": PlantModel(gain=0.002, integrators=1, lags=(20,), delay=10, balance=30, **USUAL),
    "noisy": PlantModel(gain=2, lags=(300, 20), delay=10, **USUAL | {"noise": 0.4, "quantisation": 0.25}),
}
HOUR = 3600


def first_drift(life, changed):
    """The first drifted gain's error in %, and the response times until then; None if there is none."""
    for when, finding in life.findings():
        if finding.verdict == "drifted":
            error = finding.fit.model.gain / life.model.gain / life.gain - 1
            return 100 * abs(error), (when - changed) / life.scale
    return None


def doubled_gain(plant, seed):
    life = Life(plant, seed=seed)
    life.operate(10 * life.scale)
    life.gain, changed = 2.0, life.rig.now
    life.operate(120 * life.scale)
    return first_drift(life, changed)


def doubled_lags(plant, seed):
    life = Life(plant, seed=seed, lags=2.0)
    life.operate(120 * life.scale)
    return first_drift(life, 0)


def summary(run, plant, seeds):
    found = [each for seed in seeds if (each := run(plant, seed))]
    errors, waits = zip(*found, strict=True) if found else ([None], [None])
    return f"{len(found)} of {len(seeds)}", max(errors), max(waits)


def unchanged(plant, seed, hours, wander=0.0):
    """The stretches examined, and how many of them would have raised a proposal."""
    life = Life(plant, seed=seed)
    life.wander = wander
    life.operate(hours * HOUR, apart=max(8, HOUR / 2 / life.scale))
    verdicts = Counter(finding.verdict for _, finding in life.findings())
    return verdicts.total(), verdicts["drifted"]


def visit_cost():
    """CPU seconds to read and assess an hour at 1 Hz, and to store its metrics."""
    life, loop = Life("lab-heater"), LoopId("site", "pi", "oven")
    life.operate(HOUR)
    rows = [(*sample[:1], int(sample.elapsed * 1e9), *sample[2:]) for sample in life.rig.samples]
    with tempfile.TemporaryDirectory() as folder, open_history(Path(folder), None) as history:
        history.write([Delivery("site", "pi", rows)])
        began = time.process_time()
        for visit in range(50):
            series = history.samples(loop, 0, HOUR * 10**9)
            metrics = measure(series, life.state, 1.0)
            list(find_stretches(series, life.state, HOUR, 0))
            history.write_metrics(loop, visit, metrics.model_dump(include=sweep.STORED))
        return (time.process_time() - began) / 50


def main(arguments=()):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="runs of each change, for each plant")
    parser.add_argument("--hours", type=float, default=100, help="of each unchanged plant")
    parser.add_argument("plants", nargs="*", default=list(PLANTS))
    args = parser.parse_args(arguments)
    rows, slower = [], []
    for name in args.plants:
        plant, seed = PLANTS[name], 100 * list(PLANTS).index(name)
        seeds = range(seed, seed + args.seeds)
        quiet = *unchanged(plant, seed, args.hours), *unchanged(plant, seed, args.hours / 10, wander=0.02)
        rows.append([name, *summary(doubled_gain, plant, seeds), *quiet])
        slower.append([name, *summary(doubled_lags, plant, seeds)])
    header = ["plant", "doubling found", "worst gain error %", "longest wait"]
    print_table("Drift", [*header, "stretches", "false", "stretches, wandering", "false"], rows)
    print_table("Lags that are twice the model's", header, slower)
    cost = visit_cost()
    print_table(
        "The sweep", ["visit, ms", "5,000 loops, min"], [[1e3 * cost, 5000 * cost / sweep.SHARE / 60]]
    )


if __name__ == "__main__":
    main(None)
