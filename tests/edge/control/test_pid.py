import random
import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from simple_pid import PID

from heatloop_edge.control import Tick, build_law
from heatloop_edge.control.filters import MeasurementFilter
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig, tuned

NOISE = np.random.default_rng(0).normal(size=(2, 200))


def inputs_of(spec, setpoints, measurements):
    law = build_law(spec)
    law.start(Tick(0.0, 0.0))
    return [law.step(Tick(*pair)) for pair in zip(setpoints, measurements, strict=True)]


@pytest.mark.parametrize("kp", [3.0, -0.5])
@pytest.mark.parametrize("c", [0, 1])
def test_agrees_with_simple_pid(kp, c):
    peer = PID(kp, kp / 40, kp * 5, sample_time=None, differential_on_measurement=not c)
    peer(0.0, 0.5)
    expected = []
    for peer.setpoint, measurement in NOISE.T:
        expected.append(peer(measurement, 0.5))
    assert inputs_of(PidSpec(period=0.5, kp=kp, ti=40, td=5, tf=0, c=c), *NOISE) == pytest.approx(expected)


def test_follows_the_documented_formula():
    (r, y), period, tf = NOISE, 2.0, 3.0
    s = np.array([1, -1]) / period
    expected = 1.5 * (
        (0.3 * r - y) + lfilter([1], 30 * s, r - y) + lfilter(8 * s, tf * s + [1, 0], 0.6 * r - y)
    )
    spec = PidSpec(period=period, kp=1.5, ti=30, td=8, tf=tf, b=0.3, c=0.6)
    assert inputs_of(spec, r, y) == pytest.approx(expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_hour_at_a_limit_winds_nothing_up(sign):
    plant = PlantModel(gain=0.5 * sign, lags=(60,), offset=20, input_range=(0, 100))
    rig = Rig(PidSpec(period=1, kp=8 * sign, ti=60), plant, 20)
    rig.run(1)
    assert rig.run(3600, 20 + 80 * sign)[1][-1] == 100
    outputs, inputs = rig.run(400, 20 + 30 * sign)
    assert inputs[0] == 0
    assert outputs[-1] == pytest.approx(20 + 30 * sign, abs=0.1)


def test_a_rate_limit_winds_nothing_up():
    rig = Rig(PidSpec(period=1, kp=5, ti=100), "lab-heater", 20, rate=0.5)
    rig.run(1)
    outputs, inputs = rig.run(900, 50)
    assert np.abs(np.diff(inputs)).max() == pytest.approx(0.5)
    assert outputs.max() < 56
    assert outputs[-1] == pytest.approx(50, abs=0.1)


def test_without_an_integral_it_keeps_the_input_that_it_took_over():
    law, tick = build_law(PidSpec(period=1, kp=2)), Tick(50, 50, applied=30)
    law.start(tick)
    assert [law.step(Tick(50, 49)) for _ in range(3)] == [32, 32, 32]


def test_the_setpoint_filter_is_a_lag_in_front_of_the_same_pid():
    (r, y), spec = NOISE, PidSpec(period=2, kp=1.5, ti=30, td=8, b=0.3, c=0.6)
    lagged = lfilter([0.25], [1, -0.75], r)
    filtered = spec.model_copy(update={"setpoint_filter": 6})
    assert inputs_of(filtered, r, y) == pytest.approx(inputs_of(spec, lagged, y))


def test_a_start_away_from_the_setpoint_is_filtered_like_a_step():
    outputs, _ = Rig(tuned("kettle"), "kettle", 50, noise=0, quantisation=0).run(600, 51)
    assert 50.99 < outputs[-1] < outputs.max() < 51.02


def test_the_usual_derivative_filter_and_weights():
    spec = PidSpec(period=1, kp=1, td=20)
    assert (spec.tf, spec.b, spec.c, spec.setpoint_filter) == (2, 1, 0, 0)


def test_the_filter_averages_and_then_lags():
    smoother = MeasurementFilter(period=1, time_constant=3, average=2)
    smoother.start(10)
    assert [smoother.step(18), smoother.step(18)] == [11, 12.75]


def test_the_filter_matches_its_polynomials():
    smoother = MeasurementFilter(period=0.5, time_constant=2, average=7)
    values = [random.Random(index).random() for index in range(50)]
    assert [smoother.step(value) for value in values] == pytest.approx(
        lfilter(*smoother.polynomials(), values)
    )


def test_a_plain_pid_loads_no_warmup_and_only_mpc_loads_numpy():
    script = """
import sys
from heatloop_edge.control import build_law
from heatloop_edge.protocol.controllers import PidSpec
build_law(PidSpec(period=1, kp=1))
assert "heatloop_edge.control.warmup" not in sys.modules
from heatloop_edge.control import feedforward, inverse_dynamics, kalman, lq, on_off, schedule, smith, warmup
assert not {"numpy", "daqp"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
