"""The whole autotune on each reference plant, beside the relay tuners of other open controllers."""

import argparse
import math
import sys
from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from types import SimpleNamespace

import numpy as np

from benchmarks.baselines.relay_tuners import klipper, marlin
from benchmarks.table import print_table
from heatloop.analysis import margins, simulate, step_figures, unit_steps
from heatloop.design import tune
from heatloop.fleet.retuning.autotune_request import usual_step
from heatloop.identify import Identification, identify
from heatloop.logs import Log
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.experiments import ExperimentRun, InitialConditions
from heatloop_edge.plants import SimulatedPlant, build_plant, reference_model
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.limits import Limits

PLANTS = {  # period, target
    "lab-heater": (1.0, 50.0),
    "oven": (2.0, 60.0),
    "two-tanks": (0.25, 50.0),
    "air-heater": (0.25, 35.0),
    "kettle": (2.0, 60.0),
    "heated-tank": (5.0, 50.0),
    "tclab": (1.0, 50.0),
}
REFIT_GROWTH = 1.1  # the supervisor fits again each time the experiment has grown by a tenth


def heatloop(plant: SimulatedPlant, limits: Limits, target: float) -> tuple[PidSpec, float]:
    """The supervisor's default: a step on the edge, ended once the fit is sure enough; then `optimal`."""
    first = SimpleNamespace(input=0.0, output=plant.measure())
    spec = usual_step(SimpleNamespace(state=SimpleNamespace(limits=limits), sample=first))
    run = ExperimentRun("step", spec, InitialConditions(first.input, None, first.output, limits), 0)
    rows, refit, found = [], 0.0, None

    def fit() -> Identification:
        return identify(Log(*np.array(rows).T, input_unit=plant.model.input_unit))

    while not run.outcome and not (found and found.good_enough):
        now, reading = len(rows) * plant.period, plant.measure()
        run.advance(now, reading, 0)
        rows.append((now, run.signal.level, reading))
        plant.step(run.signal.level)
        if now >= refit:
            refit = REFIT_GROWTH * now
            with suppress(InputError):
                found = fit()
    found = fit() if run.outcome else found
    if run.outcome == "aborted" or not found.good_enough:
        raise HeatloopError(f"no model good enough to tune from: {run.reason}")
    model = found.model.model_copy(update={"input_range": (limits.min_input, limits.max_input)})
    return tune(model, plant.period).controller, len(rows) * plant.period


TUNERS = {"Heatloop": heatloop, "Klipper": klipper, "Marlin, ESPHome": marlin}


def trial(name: str, tuner: str, seed: int) -> list[float]:
    """Experiment time, Ms, load IAE, warm-up time, overshoot and input noise, all on the true plant."""
    (period, target), truth = PLANTS[name], reference_model(name)
    low, high = truth.input_range
    limits = Limits(max_temperature=150, min_input=low, max_input=high)
    pid, seconds = TUNERS[tuner](build_plant(name, period, seed=seed), limits, target)
    found = margins(truth, pid)
    if not found.stable:
        return [seconds, *[math.inf] * 5]
    load_iae = unit_steps(truth, pid).load_figures.iae * (high - low) / 100
    sensor = {"noise": None, "quantisation": None, "seed": seed}
    warmup = simulate(
        name, pid, start=truth.offset, target=target, duration=12 * truth.response_time, **sensor
    )
    figures = step_figures(warmup, band=0.01)
    holding = simulate(name, pid, start=target, target=target, duration=3000 * period, **sensor)
    noise = 100 * holding.input.std() / (high - low)
    return [seconds, found.ms, load_iae, figures.settling or math.inf, figures.overshoot, noise]


def main(argv: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    seeds, rows = range(parser.parse_args(argv).seeds), []
    for name in PLANTS:
        for tuner in TUNERS:
            seconds, ms, iae, warmup, overshoot, noise = zip(
                *(trial(name, tuner, seed) for seed in seeds), strict=True
            )
            rows.append(
                [
                    name,
                    tuner,
                    f"{median(seconds):.0f}",
                    f"{max(ms):.2f}" if math.isfinite(max(ms)) else "unstable",
                    *(
                        format(median(each), style)
                        if math.isfinite(median(each))
                        else "-"
                        if math.isinf(max(ms))
                        else "never"
                        for each, style in ((iae, ".3g"), (warmup, ".0f"), (overshoot, ".1f"), (noise, ".2f"))
                    ),
                ]
            )
    header = ["Plant", "Tuner", "Experiment, s", "Ms, worst", "Load IAE, K·s", "Warm-up, s", "Overshoot, %"]
    print_table(f"Autotune, medians of {len(seeds)} seeds", [*header, "Input noise, %"], rows)


if __name__ == "__main__":
    main(sys.argv[1:])
