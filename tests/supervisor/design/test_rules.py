"""The published values of the tuning rules, the two tanks and the laboratory heater."""

import math

import pytest
from pytest import approx

from heatloop.analysis import margins, sampled_polynomials, simulate, step_figures, unit_steps
from heatloop.design import TuneOptions, from_form, readoff, to_form, tune
from heatloop_edge.errors import InputError
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel

TANKS = reference_model("two-tanks")
HEATER = PlantModel(gain=1.7, lags=(100, 4.5))
RAMP = PlantModel(gain=1 / 1943, integrators=1, delay=250)
ULTIMATE = {"ultimate_gain": 26.5, "ultimate_period": 300}
GOOD = {"good_gain": 8, "undershoot_time": 240}


def gains(model, period, method, **options):
    pid = tune(model, period, TuneOptions(method=method, **options)).controller
    return pid.kp, pid.ti or math.inf, pid.td


@pytest.mark.parametrize(
    ("method", "options", "expected"),
    [
        ("ziegler-nichols", {**ULTIMATE, "terms": "p"}, (13.25, math.inf, 0)),
        ("ziegler-nichols", {**ULTIMATE, "terms": "pi"}, (11.9, 250, 0)),
        ("ziegler-nichols", ULTIMATE, (15.9, 150, 37.5)),
        ("relaxed-ziegler-nichols", ULTIMATE, (6.63, 375, 0)),
        ("quasi-ziegler-nichols", {"swinging_gain": 11.9, "ultimate_period": 480}, (5.36, 400, 0)),
        ("relay", {"relay_input": 40, "relay_output": 2.1, "ultimate_period": 312}, (10.9, 260, 0)),
        (
            "relay",
            {"relay_input": 40, "relay_output": 2.1, "ultimate_period": 312, "terms": "p"},
            (24.3 / 2, math.inf, 0),
        ),
        ("good-gain", GOOD, (6.4, 360, 0)),
        ("good-gain", {**GOOD, "terms": "pid"}, (6.4, 360, 90)),
    ],
)
def test_rules_on_figures_read_off(method, options, expected):
    assert gains(None, 1, method, **options) == approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("model", "method", "options", "expected"),
    [
        (RAMP, "ziegler-nichols-open-loop", {}, (0.9 * 1943 / 250, 825, 0)),
        (RAMP, "simc", {"integral_factor": 2}, (3.89, 1000, 0)),
        (RAMP, "simc", {}, (3.89, 2000, 0)),
        (PlantModel(gain=1, lags=(1,), delay=0.5), "simc", {}, (1, 1, 0)),
        (PlantModel(gain=1 / 7.1164e7, integrators=2), "simc", {"response": 100}, (3558, 800, 200)),
        (TANKS, "simc", {"terms": "pid"}, (8360 * 12 / 4, 12, 35 / 12)),
        (PlantModel(gain=2, lags=(10,), delay=2), "amigo", {}, (1.225, 2 * 8.8 / 3, 10 / 10.6)),
        (PlantModel(gain=2, lags=(10,), delay=2), "amigo", {"terms": "pi"}, (0.6028, 7.765, 0)),
        (RAMP, "amigo", {}, (0.45 * 1943 / 250, 2000, 125)),
        (PlantModel(gain=2, lags=(10,), delay=2), "lambda", {"response": 18}, (0.25, 10, 0)),
    ],
)
def test_rules_on_a_model(model, method, options, expected):
    assert gains(model, 0.001 * (model.delay or 1) * 2, method, **options) == approx(expected, rel=3e-3)


def test_the_margins_of_the_integrator_example():
    found = margins(RAMP, PidSpec(period=1, kp=1943 / 500, ti=1000), continuous=True)
    assert (found.gain, found.phase, found.ms) == approx((2.74, 34.05, 1.96), rel=3e-3)


def test_the_ultimate_gain_of_two_tanks():
    gain, period = readoff.ultimate(TANKS, 0.25)
    assert (gain, 20 * math.log10(gain), math.tau / period) == approx((55997, 94.96, 0.4018), rel=2e-4)
    kp, ti, td = gains(TANKS, 0.25, "ziegler-nichols")
    assert (kp, kp / ti, kp * td) == approx((33740, 4317.5, 65920), rel=6e-3)  # published from 95 dB


@pytest.mark.parametrize(
    ("parallel", "n", "step", "robustness"),
    [
        ((33740, 4317.5, 65920), 100, (2.96, 31.1, 39.6), (8.79, 34.3, 2.07)),
        ((25194.1, 1956.15, 68803.1), 28.62, (3.87, 12.4, 5), (10.0, 60.0, 1.60)),
    ],
)
def test_the_published_continuous_loops_on_two_tanks(parallel, n, step, robustness):
    ideal = from_form("parallel", dict(zip(("kp", "ki", "kd"), parallel, strict=True)))
    pid = PidSpec(period=1, **ideal._asdict(), tf=1 / n, c=1)
    found, figures = (
        margins(TANKS, pid, continuous=True),
        unit_steps(TANKS, pid, continuous=True).setpoint_figures,
    )
    assert (20 * math.log10(found.gain), found.phase, found.ms) == approx(robustness, rel=4e-3)
    assert (figures.rise, figures.settling, figures.overshoot) == approx(step, rel=4e-3, abs=0.02)
    assert figures.peak_input == approx(parallel[0] + parallel[2] * n)


def test_the_sampled_models():
    b, a = sampled_polynomials(TANKS, 1)
    assert b == approx((0, 0, 0, 1.5256e-6, 1.3609e-6), rel=1e-4)
    assert a == approx((1, -1.685609, 0.709740), abs=1e-6)
    b, a = sampled_polynomials(HEATER, 12.5)
    assert (*b, *a) == approx((0, 0.134044, 0.053291, 1, -0.944673, 0.054871), abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"response": 44}])
def test_the_desired_model_of_the_laboratory_heater(options):
    pid = tune(HEATER, 12.5, TuneOptions(method="desired-model", **options)).controller
    assert (pid.kp, pid.ti, pid.td, pid.tf) == approx((1.1022, 94.709, 0.8215, 0), rel=1e-4)
    q = to_form("incremental", pid.kp, pid.ti, pid.td, period=12.5)
    assert list(q.values()) == approx([1.3201, -1.2471, 0.0724], abs=1e-4)
    assert step_figures(simulate(HEATER, pid, start=40, target=60)).overshoot < 0.01


def test_the_published_coefficients_overshoot_at_another_period():
    ideal = from_form("incremental", {"q0": 1.39, "q1": -1.31, "q2": 0.073}, period=1)
    pid = PidSpec(period=1, **ideal._asdict(), tf=0, c=1)
    assert unit_steps(HEATER, pid).setpoint_figures.overshoot == approx(60, abs=1)


def test_the_desired_model_with_a_delay():
    kp, ti, _ = gains(TANKS, 0.5, "desired-model")
    assert kp == approx(ti * 8360 / (1.282 * 0.5 + 2.718 * 2))


def test_good_gain_from_a_model_leaves_a_barely_visible_undershoot():
    gain, time = readoff.good_gain(TANKS, 0.25)
    output = simulate(TANKS, PidSpec(period=0.1, kp=gain), start=20, target=21, duration=200).output - 20
    peak = output.argmax()
    assert 1 - output[peak:].min() / output[-1] == approx(0.02, abs=0.003)
    assert 0.1 * output[peak:].argmin() == approx(time, rel=0.03)


@pytest.mark.parametrize(
    "method", ["simc", "amigo", "lambda", "desired-model", "ziegler-nichols", "good-gain"]
)
def test_a_cooler_gets_the_gains_of_a_heater_with_the_other_sign(method):
    kp, *times = gains(TANKS, 0.25, method)
    assert gains(TANKS.scaled(gain=-1), 0.25, method) == approx((-kp, *times))


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (None, {"method": "simc"}, "needs a model"),
        (None, {"method": "ziegler-nichols", "ultimate_gain": 3}, "needs ultimate_period"),
        (None, {"method": "ziegler-nichols", "ultimate_gain": 0, "ultimate_period": 3}, "kp must not be 0"),
        (RAMP, {"method": "desired-model"}, "integrat"),
        (HEATER, {"method": "desired-model", "response": 20}, "at least 43.71 s"),
        (HEATER, {"method": "lambda", "terms": "pid"}, "gives pi"),
    ],
)
def test_a_rule_says_what_it_lacks(model, options, cause):
    with pytest.raises(InputError, match=cause):
        tune(model, 12.5, TuneOptions(**options))
