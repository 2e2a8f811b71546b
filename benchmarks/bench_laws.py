"""The laws beyond one PID: what each costs a step, and what each gains."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
from simple_pid import PID

from benchmarks import law_scenarios as scenarios
from benchmarks.table import print_table
from heatloop.analysis import SignalStep, margins, simulate, unit_steps
from heatloop.design import TuneOptions, tune
from heatloop.design.laws import schedule_from_models
from heatloop_edge.control import Tick, build_law
from heatloop_edge.plants import reference_model

_PLAIN = TuneOptions(warmup=False)


def _microseconds(call: Callable[[], object], count: int) -> float:
    """CPU time, the best of several rounds."""
    rounds = []
    for _ in range(5):
        began = time.thread_time()
        for _ in range(count):
            call()
        rounds.append(time.thread_time() - began)
    return 1e6 * min(rounds) / count


def _step_costs() -> None:
    model = reference_model("two-tanks")
    pid = tune(model, 0.25, _PLAIN).controller
    peer = PID(pid.kp, pid.kp / pid.ti, pid.kp * pid.td, 50, sample_time=None, output_limits=(0, 5e5))
    specs = {}
    for method in (
        "on-off",
        "smith",
        "inverse-dynamics",
        "feedforward",
        "split-range",
        "kalman",
        "lq",
        "mpc",
    ):
        specs[method] = tune(model, 0.25, TuneOptions(method=method)).controller
    specs["kalman with drift"] = specs["kalman"].model_copy(update={"drift": 0.2})
    base = _microseconds(partial(peer, 50.0, 0.25), 20_000)
    rows = [["simple-pid", round(base, 2), 1.0]]
    for name, spec in specs.items():
        law, tick = build_law(spec), Tick(50, 50, min_input=0, max_input=5e5, signals={"inlet": 20})
        tick.advance(model.steady_input(50), 0.25)
        law.start(tick)
        cost = _microseconds(partial(law.step, tick), 1000)
        rows.append([name, round(cost, 2), round(cost / base, 2)])
    print_table("One step", ["Law", "µs", "÷ simple-pid"], rows)


def _mpc() -> None:
    spec = scenarios.air_heater_mpc()
    times, differences = np.zeros(3), np.zeros(3)
    for count, planner in enumerate(scenarios.air_heater_problems(spec), 1):  # noqa: B007 - counts them
        peers = [partial(scenarios.solve_by_slsqp, planner, gradients=each) for each in (False, True)]
        solvers = [planner.solve, *peers]
        times += [_microseconds(solve, 1) for solve in solvers]
        moves = np.array([planner.first_move(solve()) for solve in solvers])
        differences = np.maximum(differences, np.abs(moves - moves[0]))
    names = ["DAQP", "SLSQP", "SLSQP given the gradients"]
    rows = zip(names, (times / count).round(1), (times / times[0]).round(1), differences, strict=True)
    print_table(
        f"MPC on air-heater, {count} solves", ["Solver", "µs", "÷ ours", "Largest difference, V"], rows
    )
    settings = {"input_rate": scenarios.MPC_RATE, "noise": None, "quantisation": None}
    run = simulate(
        "air-heater", spec, start=28, target=scenarios.air_heater_setpoint, duration=450, **settings
    )
    ranges = [("°C", run.output), ("V", run.input), ("V/s", np.diff(run.input) / spec.period)]
    print_table(
        "Its limits", ["", "Least", "Most"], [(name, each.min(), each.max()) for name, each in ranges]
    )


def _feedforward() -> None:
    cases = [
        ("two-tanks", 0.25, 50, SignalStep("inlet", 10, 5)),
        ("oven", 2.0, 60, SignalStep("valve", 50, 20)),
        ("air-heater", 0.5, 33, SignalStep("ambient", 21, 5)),
        ("heated-tank", 5.0, 50, SignalStep("inlet", 10, 50)),
    ]
    rows = []
    for plant, period, level, step in cases:
        spec = tune(reference_model(plant), period, TuneOptions(method="feedforward")).controller
        shares = [scenarios.feedforward_share(plant, spec, level, step, gain) for gain in (1, 0.8, 1.2)]
        rows.append([plant, f"{step.name} to {step.value:g}", *np.round(shares, 2)])
    header = ["Plant", "Step", "Exact model", "Gain −20 %", "Gain +20 %"]
    print_table("Largest error with feedforward ÷ without", header, rows)


def _schedule() -> None:
    def feedback(model):
        return tune(model, 5.0, _PLAIN).controller

    rows, flows = [], (0.125, 0.25, 0.5)
    # The second tank is heated through a pipe, whose dead time falls as the flow rises.
    for name, plant in [
        ("heated-tank", scenarios.tank_at),
        ("with delay ∝ 1/flow", lambda flow: scenarios.tank_at(flow).scaled(delay=0.25 / flow)),
    ]:
        schedule = schedule_from_models({flow: plant(flow) for flow in flows}, feedback, on="flow")
        fixed = [margins(plant(flow), feedback(plant(0.25))) for flow in flows]
        worst = max(each.ms for each in fixed) if all(each.stable for each in fixed) else "unstable"
        rows.append([name, margins(plant(0.25), schedule).ms, worst])
    print_table("Worst Ms for flows of 0.125 to 0.5 kg/s", ["Plant", "Schedule", "One PID"], rows)


def _comparison() -> None:
    rows = []
    for plant, period in (("two-tanks", 0.25), ("kettle", 2.0), ("oven", 2.0)):
        model, base = reference_model(plant), None
        for method in ("optimal", "kalman", "lq", "mpc", "smith", "inverse-dynamics"):
            tuning = tune(model, period, TuneOptions(method=method, warmup=False))
            steps = unit_steps(model, tuning.controller)
            base, step = base or steps.load_figures.iae, steps.setpoint_figures
            figures = [round(tuning.margins.ms, 2), round(steps.load_figures.iae / base, 1)]
            rows.append([plant, method, *figures, round(step.settling, 1), round(step.overshoot, 1)])
    header = ["Plant", "Method", "Ms", "Load IAE ÷ optimal", "Small step: settling, s", "Overshoot, %"]
    print_table("Default designs", header, rows)


def main() -> None:
    _step_costs()
    _mpc()
    _feedforward()
    _schedule()
    _comparison()


if __name__ == "__main__":
    main()
