"""One step of the PID against one of simple-pid."""

import timeit
from functools import partial
from time import thread_time

from simple_pid import PID

from benchmarks.speed.results import Row
from heatloop.design import TuneOptions, tune
from heatloop_edge.control import Tick, build_law
from heatloop_edge.plants import reference_model

PERIOD, SETPOINT, MOST_INPUT = 0.25, 50.0, 5e5
STEPS = 20_000


def _stepper(spec, model):
    law, tick = build_law(spec), Tick(SETPOINT, SETPOINT, min_input=0, max_input=MOST_INPUT)
    tick.advance(model.steady_input(SETPOINT), PERIOD)
    law.start(tick)
    return partial(law.step, tick)


def step():
    """Processor time, the best of rounds that take turns."""
    model = reference_model("two-tanks")
    pid, default = (tune(model, PERIOD, TuneOptions(warmup=each)).controller for each in (False, True))
    gains = pid.kp, pid.kp / pid.ti, pid.kp * pid.td
    peer = PID(*gains, SETPOINT, sample_time=None, output_limits=(0, MOST_INPUT))
    calls = [partial(peer, SETPOINT, PERIOD), _stepper(pid, model), _stepper(default, model)]
    rounds = [[timeit.timeit(call, timer=thread_time, number=STEPS) for call in calls] for _ in range(9)]
    theirs, plain, with_warmup = (1e6 * min(each) / STEPS for each in zip(*rounds, strict=True))
    for what, ours in (
        ("One PID step", plain),
        ("The same with the warm-up that `heatloop tune` adds, at the setpoint", with_warmup),
    ):
        yield Row(
            what,
            f"{ours:.2f} µs: {ours / theirs:.2f} times",
            f"simple-pid: {theirs:.2f} µs",
            "at most 1.5 times its time",
            ours <= 1.5 * theirs,
        )
