"""The scenarios that both the tests and the benchmark of the laws run."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from heatloop.analysis import SignalStep, simulate
from heatloop.design import TuneOptions, tune
from heatloop_edge.control import Tick
from heatloop_edge.control.mpc import Mpc
from heatloop_edge.control.planning import QuadraticProgram
from heatloop_edge.plants import build_plant, reference_model
from heatloop_edge.plants.vessels import TANK_FLOW, TANK_LOSS, WATER_HEAT
from heatloop_edge.protocol.controllers import FeedforwardSpec, MpcSpec
from heatloop_edge.protocol.models import PlantModel

MPC_RATE = 0.25  # V/s


def feedforward_share(
    plant: str, spec: FeedforwardSpec, level: float, step: SignalStep, gain: float
) -> float:
    """The largest error with feedforward, over that of its feedback alone, with noise."""
    settings = {"signals": [step], "noise": None, "quantisation": None, "gain": gain}
    duration = step.time + 3 * reference_model(plant).response_time
    runs = [
        simulate(plant, each, start=level, target=level, duration=duration, **settings)
        for each in (spec, spec.controller)
    ]
    helped, alone = (np.abs(run.output - level).max() for run in runs)
    return float(helped / alone)


def tank_at(flow: float) -> PlantModel:
    factor = (WATER_HEAT * TANK_FLOW + TANK_LOSS) / (WATER_HEAT * flow + TANK_LOSS)
    return reference_model("heated-tank").scaled(gain=factor, lags=factor)


def air_heater_mpc() -> MpcSpec:
    options = TuneOptions(method="mpc", horizon=8, blocks=3, rate_weight=20, soft_min=27, soft_max=31)
    spec = tune(reference_model("air-heater"), 0.5, options).controller
    assert isinstance(spec, MpcSpec)
    return spec


def air_heater_setpoint(time: float) -> float:
    """A step, a ramp, a swing, and then beyond the soft limit."""
    if time < 200 or time >= 300:
        times = [0, 30, 30.01, 90, 130, 300, 300.01, 370, 370.01]
        return float(np.interp(time, times, [28, 28, 30, 30, 28.5, 28.5, 33, 33, 28]))
    return 28.5 + math.sin(math.tau * (time - 200) / 50)


def air_heater_problems(spec: MpcSpec) -> Iterator[QuadraticProgram]:
    """The planner after each step of the example, with that step's problem posed."""
    law, plant = Mpc(spec), build_plant("air-heater", spec.period)
    tick = Tick(28, 28, min_input=0, max_input=5, input_rate=MPC_RATE)
    tick.advance(plant.settle(28), spec.period)
    law.start(tick)
    law.step(tick)
    for now in np.arange(0, 450, spec.period):
        tick.setpoint, tick.measurement = air_heater_setpoint(now), plant.measure()
        tick.preview = lambda ahead, now=now: air_heater_setpoint(now + ahead)
        tick.advance(law.step(tick), spec.period)
        plant.step(tick.applied)
        yield law.planner


def solve_by_slsqp(planner: QuadraticProgram, *, gradients: bool) -> np.ndarray:
    """The same problem. With `gradients` SLSQP is given them; else it takes differences, as by default."""
    size = len(planner.cost)
    rows = np.vstack([np.eye(size), planner.rows])
    rows, limits = np.vstack([-rows, rows]), np.concatenate([planner.upper, -planner.lower])
    rows, limits = rows[limits < 1e29], limits[limits < 1e29]
    constraints = {"type": "ineq", "fun": lambda z: rows @ z + limits}
    return minimize(
        lambda z: z @ (planner.hessian @ z / 2 + planner.cost),
        np.zeros(size),
        jac=(lambda z: planner.hessian @ z + planner.cost) if gradients else None,
        constraints=constraints | ({"jac": lambda _: rows} if gradients else {}),
        method="SLSQP",
        options={"ftol": 1e-10},
    ).x
