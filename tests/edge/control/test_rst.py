import random

import pytest
from pytest import approx

from heatloop_edge.control import Tick, build_law
from heatloop_edge.protocol.controllers import PidSpec, RstSpec

UNSTABLE = RstSpec(period=1, r=(2, -5, 3), s=(9, -8), t=(0.6, 0.4), observer=(1, -0.5))


def run(spec, readings, **limits):
    law, tick = build_law(spec), Tick(50, readings[0], **limits)
    tick.advance(30, spec.period)
    law.start(tick)
    inputs = []
    for tick.measurement in readings:
        inputs.append(law.step(tick))
        tick.advance(inputs[-1], spec.period)
    return inputs


@pytest.mark.parametrize("reading", [50, 20])
def test_with_the_polynomials_of_a_pid_it_is_that_pid(reading):
    pid, draw = PidSpec(period=1, kp=3, ti=20), random.Random(1)
    (form,) = build_law(pid).linearise()
    readings = [reading + draw.gauss(0, 1) for _ in range(50)]
    rst = RstSpec(period=1, r=form.r, s=form.s, t=form.t, observer=(1, -0.9))
    assert run(rst, readings) == approx(run(pid, readings))


@pytest.mark.parametrize("spec", [UNSTABLE, RstSpec(period=1, r=(1, -0.5), s=(4,), t=(3,))])
def test_it_takes_over_without_a_bump(spec):
    assert run(spec, [20])[0] == 30
    assert run(spec, [50] * 20) == [30] * 20


def test_it_does_not_wind_up_although_it_is_unstable():
    inputs = run(UNSTABLE, [20] * 5000 + [80] * 3, min_input=0, max_input=100)
    assert inputs[4999] == 100
    assert inputs[5000] == 0
