"""A two-lag fit against multi-start least squares, and how its cost grows with the rows."""

import multiprocessing
import resource
import time
from collections.abc import Callable
from functools import partial

from benchmarks.baselines.multi_start import multi_start_rmse
from benchmarks.table import print_table
from heatloop.identify import identify
from heatloop.logs import Log
from heatloop_edge.protocol.models import PlantModel
from tests.support.plant_logs import held, open_loop, prbs

PLANT = PlantModel(gain=1.7, lags=(100, 20), delay=7.3, offset=20)


def timed(work: Callable[[], float], repeats: int) -> tuple[float, float]:
    """The least CPU time, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def our_rmse(log: Log) -> float:
    return identify(log, "sopdt").fit.rmse


def longer(rows: int) -> Log:
    return open_loop(PLANT, prbs(rows, 150), noise=0.3)


def denser(rows: int) -> Log:
    return open_loop(PLANT, prbs(rows, rows // 40), period=4000 / rows, noise=0.3, memory=0.9)


def growth(make: Callable[[int], Log]) -> list[tuple[object, ...]]:
    lines, before = [], None
    for rows in (10_000, 100_000, 1_000_000):
        seconds, _ = timed(partial(our_rmse, make(rows)), 2)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        lines.append((make.__name__, rows, seconds, before and seconds / before, peak))
        before = seconds
    return lines


def main() -> None:
    cases = {
        "PRBS": longer(10_000),
        "PRBS, coloured noise": open_loop(PLANT, prbs(10_000, 150), noise=0.5, memory=0.9),
        "one step": open_loop(PLANT, held([50, 70], [1000, 9000]), period=0.1, noise=0.3),
        "five steps": open_loop(
            PLANT, held([20, 50, 70, 40, 60, 30], [500, *[1900] * 5]), period=0.3, noise=0.3
        ),
    }
    lines = []
    for name, log in cases.items():
        ours, rmse = timed(partial(our_rmse, log), 5)
        theirs, reference = timed(partial(multi_start_rmse, log, 2), 1)
        lines.append((name, ours, theirs, theirs / ours, f"{rmse / reference:.5f}"))
    header = ("log", "identify, s", "8 starts, s", "times as fast", "RMSE ratio")
    print_table("Two lags, 10,000 rows (target: 5 times as fast)", header, lines)
    # A process for each series, so that the peak memory is its own.
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        lines = [line for series in pool.map(growth, (longer, denser), 1) for line in series]
    header = ("log", "rows", "time, s", "against a tenth", "peak memory, MB")
    print_table("Growth (target: at most 12 times, under 1 GB)", header, lines)


if __name__ == "__main__":
    main()
