"""`optimal` against a global search, and Heatloop's designs against MATLAB's PID Tuner on `two-tanks`."""

import statistics
import time

import numpy as np

from benchmarks.baselines.global_search import SHAPES, Judge, trial_plant
from benchmarks.table import print_table
from heatloop.analysis import margins, unit_steps
from heatloop.design import TuneOptions, from_form, tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import PidSpec

RATIOS = np.geomspace(0.02, 5, 11)  # of delay to lag
BOUNDS = (1.6, 1.4, 1.6, 2.0, 1.6, 1.2)  # on Ms, in turn


def against_global_search() -> None:
    rows = []
    for number, shape in enumerate(SHAPES):
        excesses, breaches, ours, theirs = [], [], [], []
        for index, ratio in enumerate(RATIOS):
            model, period = trial_plant(shape, float(ratio), seed=100 * number + index)
            ms, judge = BOUNDS[(number + index) % len(BOUNDS)], Judge(model, period)
            began = time.process_time()
            pid = tune(model, period, TuneOptions(ms=ms)).controller
            tuned = time.process_time()
            least = judge.least_iae(ms)
            ours.append(tuned - began)
            theirs.append(time.process_time() - tuned)
            peak, iae = judge.of(pid)
            excesses.append(100 * (iae / least - 1))
            breaches.append(peak / ms)
        spread = [f"{pick(excesses):+.2f}" for pick in (min, statistics.median, max)]
        rows.append(
            [
                shape,
                len(RATIOS),
                *spread,
                f"{max(breaches):.4f}",
                f"{max(ours):.2f}",
                f"{statistics.median(theirs):.1f}",
            ]
        )
    header = [
        "Plants",
        "Count",
        "IAE over the search's, %: least",
        "median",
        "most",
        "Ms over its bound, most",
    ]
    print_table(
        "optimal against a global search", [*header, "optimal, slowest, CPU s", "Search, median, CPU s"], rows
    )


def against_pid_tuner() -> None:
    model, period = reference_model("two-tanks"), 0.25
    gains = from_form("parallel", {"kp": 25194.1, "ki": 1956.15, "kd": 68803.1})
    designs = [("PID Tuner (continuous)", PidSpec(period=period, **gains._asdict(), tf=1 / 28.62, c=1), True)]
    for name, options in [
        ("pole-placement", TuneOptions(method="pole-placement")),
        ("optimal", TuneOptions()),
    ]:
        designs.append((name, tune(model, period, options).controller, False))
    rows = []
    for name, controller, continuous in designs:
        steps = unit_steps(model, controller, continuous=continuous)
        step, ms = steps.setpoint_figures, margins(model, controller, continuous=continuous).ms
        rows.append(
            [
                name,
                ms,
                step.settling,
                f"{step.overshoot:.1f}",
                step.peak_input / 1000,
                steps.load_figures.iae * 1000,
            ]
        )
    header = ["Design", "Ms", "Settling, s", "Overshoot, %", "Peak input, kW", "Load IAE, K·s/kW"]
    print_table("A setpoint step of 1 K on two-tanks, at a period of 0.25 s", header, rows)


def main() -> None:
    against_pid_tuner()
    against_global_search()


if __name__ == "__main__":
    main()
