"""The warm-up against the least possible time and against the same PID alone."""

import math

from benchmarks.baselines.least_time import least_time, warmup_figures
from benchmarks.table import print_table
from heatloop.analysis import simulate
from heatloop.design import tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.models import PlantModel

_SEEDS = 3


def _model(**settings: object) -> PlantModel:
    usual = {"offset": 20, "input_range": (0, 100), "noise": 0.02, "quantisation": 0.01}
    return PlantModel.model_validate(usual | settings)


# Name, plant, period, start, target and rate limit.
REFERENCE = [
    ("kettle", "kettle", 2.0, 20, 80, math.inf),
    ("heated-tank", "heated-tank", 5.0, 20, 50, math.inf),
    ("air-heater", "air-heater", 0.25, 25, 35, math.inf),
    ("oven", "oven", 2.0, 32.54, 70, math.inf),
    ("lab-heater", "lab-heater", 0.5, 20, 60, math.inf),
]
HARDER = [
    ("kettle, short step", "kettle", 2.0, 20, 30, math.inf),
    ("air-heater, short step", "air-heater", 0.5, 25, 30, math.inf),
    ("air-heater, 0.25 V/s", "air-heater", 0.25, 25, 35, 0.25),
    ("oven, downwards", "oven", 2.0, 75, 50, math.inf),
    ("two-tanks", "two-tanks", 0.25, 20, 50, math.inf),
    ("tclab", "tclab", 1.0, 21, 45, math.inf),
    ("lags 50 and 40 s, delay 15.3 s", _model(gain=1, lags=(50, 40), delay=15.3), 1.0, 20, 60, math.inf),
    ("three lags of 20 s", _model(gain=1, lags=(20, 20, 20), delay=3), 1.0, 20, 60, math.inf),
    ("integrator", _model(gain=0.005, lags=(10,), delay=5, integrators=1, balance=30), 1.0, 20, 60, math.inf),
    ("cooler", _model(gain=-0.4, lags=(200, 30), delay=10), 2.0, 20, 0, math.inf),
    ("lag 20 s, delay 40 s", _model(gain=1, lags=(20,), delay=40), 1.0, 20, 70, math.inf),
]


def _row(name: str, plant: str | PlantModel, period: float, start: float, target: float, rate: float) -> list:
    model = reference_model(plant) if isinstance(plant, str) else plant
    quick, least = tune(model, period).controller, least_time(model, period, start, target, rate)

    def worst(controller, *differences: dict[str, float]) -> tuple[float, float]:
        duration = least * (3 if controller.warmup else 10)
        settings = {"duration": duration, "input_rate": rate, "noise": None, "quantisation": None}
        runs = [
            simulate(plant, controller, start=start, target=target, seed=seed, **settings, **difference)
            for difference in differences or [{}]
            for seed in range(_SEEDS)
        ]
        times, overshoots = zip(
            *(warmup_figures(run.output[1:], period, start, target) for run in runs), strict=True
        )
        return round(max(times) / least, 2), round(max(overshoots), 1)

    off = [worst(quick, {key: 0.8}, {key: 1.2})[1] for key in ("gain", "lags", "delay")]
    alone = worst(quick.model_copy(update={"warmup": None}))
    return [name, f"{start:g} → {target:g}", period, least, *worst(quick), *off, *alone]


def main() -> None:
    header = ["Plant", "°C", "Period, s", "Least time, s", "Time ÷ least", "Overshoot, %"]
    header += ["Gain ±20 %", "Lags ±20 %", "Delay ±20 %", "PID alone: time ÷ least", "Overshoot, %"]
    print_table("Warm-up from ambient", header, (_row(*case) for case in REFERENCE))
    print_table("Harder warm-ups", header, (_row(*case) for case in HARDER))


if __name__ == "__main__":
    main()
