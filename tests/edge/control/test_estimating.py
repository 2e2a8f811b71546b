"""The Kalman filter, LQ and MPC."""

import control
import numpy as np
import pytest

from benchmarks import law_scenarios as scenarios
from heatloop_edge.control import build_law
from heatloop_edge.control.observer import LoadObserver, NoiseLevels
from heatloop_edge.control.recursion import LONGEST_RUN
from heatloop_edge.dynamics import SampledModel, discretise
from heatloop_edge.errors import InputError
from heatloop_edge.plants import PLANT_NAMES
from heatloop_edge.protocol.controllers import LqSpec
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig, tuned


def augmented(spec):
    """The delay-free model with a held input as its last state, and its output row."""
    system = discretise(spec.model.scaled(delay=0), spec.period)
    a = np.block([[np.array(system.a), np.array([system.b_new]).T], [np.zeros(spec.model.order), 1]])
    return a, np.array([[*system.c, 0]])


@pytest.mark.parametrize("plant", PLANT_NAMES)
@pytest.mark.slow
def test_the_kalman_gain_agrees_with_python_control(plant):
    spec = tuned(plant, "kalman")
    a, c = augmented(spec)
    entries = np.array([[*a[:-1, -1], 0], np.eye(len(a))[-1]]).T
    noises = np.diag([spec.process_noise**2 / spec.period, spec.load_noise**2 * spec.period])
    predictor_gain, _, _ = control.dlqe(a, entries, c, noises, spec.sensor_noise**2)
    assert a @ build_law(spec).observer.gain == pytest.approx(predictor_gain.ravel(), rel=1e-5)


@pytest.mark.parametrize("plant", PLANT_NAMES)
@pytest.mark.slow
def test_the_lq_gain_agrees_with_python_control(plant):
    spec = tuned(plant, "lq")
    a, c = augmented(spec)
    weights = c.T @ c + spec.input_weight * np.diag(np.eye(len(a))[-1])
    gain, _, _ = control.dlqr(a, a[:, -1:], weights, spec.rate_weight / spec.period**2)
    assert build_law(spec).gain == pytest.approx(gain.ravel(), rel=1e-5)


def test_weights_that_cannot_be_computed_with_are_refused():
    spec = LqSpec(
        period=1, model={"gain": 1, "lags": [9]}, sensor_noise=1e-200, load_noise=1e200, rate_weight=1
    )
    with pytest.raises(InputError, match="too far apart"):
        build_law(spec)


def test_the_observer_sees_exactly_one_dead_time_ahead():
    model = PlantModel(gain=2, lags=(3, 20), delay=7.4, integrators=1)
    observer, prompt = (
        LoadObserver(model, 1.0, NoiseLevels(0.1, 0.1)),
        SampledModel(model.scaled(delay=0), 1.0),
    )
    for input in np.random.default_rng(0).normal(size=300):
        observer.predict(input)
        assert np.dot(observer.system.c, observer.ahead()) == pytest.approx(prompt.step(input), abs=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {"lags": (20,)},
        {"lags": (20,), "delay": 0.4},
        {"lags": (3, 20), "delay": 7},
        {"lags": (3, 20), "lead": 5, "delay": 100.3},
        {"lags": (10,), "delay": 2.5, "integrators": 1, "balance": 30},
        {"lags": (10,), "delay": 2.5, "curve": {"points": ((0, 0), (30, 10), (100, 100))}},
    ],
)
def test_following_a_run_of_periods_is_the_same_as_following_each(settings):
    model, random = PlantModel(gain=0.2, offset=20, **settings), np.random.default_rng(0)
    by_run, by_period = (LoadObserver(model, 1.0, NoiseLevels(0.1, 0.1)) for _ in range(2))
    for length in (1, LONGEST_RUN, 5, LONGEST_RUN, 2):
        inputs, readings = random.uniform(0, 100, (2, length)).tolist()
        by_run.follow(inputs, readings)
        for input, reading in zip(inputs, readings, strict=True):
            by_period.predict(input)
            by_period.correct(reading)
        assert [*by_run.state, by_run.load] == pytest.approx([*by_period.state, by_period.load], abs=1e-8)
        assert by_run.ahead() == pytest.approx(by_period.ahead(), abs=1e-8)


@pytest.mark.parametrize("method", ["kalman", "lq", "mpc"])
def test_it_reports_the_load(method):
    rig = Rig(tuned("kettle", method), "kettle", 50)
    rig.run(10)
    rig.plant.load = -80
    rig.run(1500)
    assert rig.law.report() == {"load": pytest.approx(-80, abs=3), "estimate": pytest.approx(50, abs=0.1)}


@pytest.mark.parametrize("method", ["kalman", "lq", "mpc"])
def test_it_bridges_missing_readings_for_a_bounded_time(method):
    def blind_run(bridge):
        spec = tuned("air-heater", method, plain=True).model_copy(update={"bridge": bridge})
        rig = Rig(spec, "air-heater", 30, gain=1.2)
        rig.run(1)
        rig.run(8, 33)
        assert rig.law.bridge == bridge
        return rig.run(60, blind=True)

    (bridged, inputs), (held, _) = blind_run(40), blind_run(0)
    assert abs(bridged[-1] - 33) < 0.3 * abs(held[-1] - 33)
    assert np.ptp(inputs[:80]) > 0.1
    assert np.ptp(inputs[79:]) == 0


def test_the_filter_quietens_the_reading():
    rig = Rig(tuned("tclab", "kalman"), "tclab", 40, noise=0.3)
    errors = []
    for _ in range(600):
        truth = rig.plant.temperature
        rig.run(1)
        errors.append((rig.law.report()["estimate"] - truth, rig.tick.measurement - truth))
    filtered, raw = np.std(errors, axis=0)
    assert filtered < 0.7 * raw


@pytest.mark.parametrize(("gain", "lags"), [(1.2, 1.0), (0.8, 1.2)])
@pytest.mark.slow
def test_the_extended_filter_finds_gain_and_lag(gain, lags):
    rig = Rig(tuned("air-heater", "kalman", drift=0.3), "air-heater", 30, gain=gain, lags=lags)
    rig.run(900, lambda time: 30 + 5 * (time % 100 > 50))
    learnt = rig.law.report()
    assert (learnt["gain"], learnt["lag"]) == pytest.approx((3.5 * gain, 23 * lags), rel=0.06)


@pytest.mark.slow
def test_the_extended_filter_stays_sane_when_nothing_moves():
    rig = Rig(tuned("air-heater", "kalman", drift=0.3), "air-heater", 33)
    outputs, _ = rig.run(5000)
    assert np.abs(outputs - 33).max() < 0.1
    assert rig.law.report()["gain"] == pytest.approx(3.5, rel=0.4)


@pytest.fixture(scope="module")
def example():
    return scenarios.air_heater_mpc()


@pytest.mark.parametrize("preview", [True, False])
def test_the_air_heater_example_keeps_its_limits(example, preview):
    rig = Rig(example, "air-heater", 28, rate=scenarios.MPC_RATE, noise=0, quantisation=0)
    outputs, inputs = rig.run(450, scenarios.air_heater_setpoint, preview=preview)
    assert 27 <= outputs.min() <= outputs.max() <= 31.005
    assert outputs[700] == pytest.approx(31, abs=0.01)
    assert outputs[-1] == pytest.approx(28, abs=0.01)
    assert np.abs(np.diff(inputs)).max() == pytest.approx(0.125)
    assert rig.law.alarm is None


def test_a_soft_limit_holds_back_an_overshoot_and_may_be_broken_at_the_start(example):
    def peak(soft_max):
        rig = Rig(example.model_copy(update={"soft_max": soft_max}), "air-heater", 25, rate=0.25)
        outputs, _ = rig.run(100, 31)
        assert rig.law.alarm is None
        return outputs.max() - 31

    assert peak(31) < 0.5 * peak(None)


def test_the_solve_agrees_with_slsqp(example):
    for index, planner in enumerate(scenarios.air_heater_problems(example)):
        if index % 10 == 0:
            peer = scenarios.solve_by_slsqp(planner, gradients=True)
            assert planner.first_move(planner.solve()) == pytest.approx(planner.first_move(peer), abs=1e-4)


def test_a_failed_solve_falls_back_to_the_pid():
    rig = Rig(tuned("kettle", "mpc").model_copy(update={"max_iterations": 1}), "kettle", 20)
    rig.run(20, 80)
    assert "failed" in rig.law.alarm
    assert rig.run(2000)[0][-1] == pytest.approx(80, abs=0.1)


def test_a_late_solve_falls_back_without_a_bump_and_recovers():
    rig = Rig(tuned("kettle", "mpc"), "kettle", 40)
    before = rig.run(30, 45)[1][-1]
    rig.tick.is_late = lambda: True
    outputs, inputs = rig.run(900)
    assert inputs[0] == pytest.approx(before)
    assert "late" in rig.law.alarm
    assert outputs[-1] == pytest.approx(45, abs=0.1)
    rig.tick.is_late = lambda: False
    assert np.abs(rig.run(600)[0] - 45).max() < 0.1
    assert rig.law.alarm is None
