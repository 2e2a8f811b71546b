import math
import random

import control
import numpy as np
import pytest
from pytest import approx

from heatloop.analysis import NoLinearForm, closed_loop_poles, margins, robustness_sweep, sampled_polynomials
from heatloop_edge.control import build_law
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import OnOffSpec, PidSpec, RstSpec, SmithSpec
from heatloop_edge.protocol.models import Curve, PlantModel, Resonance

pytestmark = pytest.mark.filterwarnings("ignore:stability_margins")


def random_loop(seed, whole_delay=True):
    draw = random.Random(seed)
    lags = [draw.uniform(2, 20) for _ in range(draw.randint(1, 3))]
    model = PlantModel(
        gain=draw.choice((1, -1)) * draw.uniform(0.2, 5),
        lags=lags,
        delay=draw.randint(0, 8) if whole_delay else draw.uniform(0, 30),
        integrators=int(draw.random() < 0.25),
        lead=draw.uniform(-2, 1) * (len(lags) > 1),
        resonance=Resonance(time_constant=3, damping=draw.uniform(0.2, 1.5))
        if draw.random() < 0.25
        else None,
    )
    kp = 10 ** draw.uniform(-0.7, 0.8) / (model.gain * (3 * model.response_time) ** model.integrators)
    ti = model.response_time * draw.uniform(0.4, 2) * 6**model.integrators
    return model, PidSpec(period=1, kp=kp, ti=ti, td=draw.choice((0, 1, 2)))


def oracle_plant(model):
    s = control.tf("s")
    plant = model.gain * (model.lead * s + 1) / s**model.integrators
    for lag in model.lags:
        plant /= lag * s + 1
    if swing := model.resonance:
        plant /= (swing.time_constant * s) ** 2 + 2 * swing.damping * swing.time_constant * s + 1
    return plant


def oracle_pid(pid, s):
    return pid.kp * (1 + 1 / (pid.ti * s) + pid.td * s / (pid.tf * s + 1))


def agree(found, gain, phase, clearance):
    assert found.ms == approx(max(1 / clearance, 1), rel=2e-3)
    assert found.phase == approx(abs(phase), abs=0.05)
    assert gain == approx(found.gain if gain > 1 else found.gain_down, rel=2e-3)


@pytest.mark.parametrize("seed", range(30))
def test_sampled_margins_agree_with_python_control(seed):
    model, pid = random_loop(seed)
    z = control.tf([1, 0], [1], 1)
    plant = control.c2d(control.ss(oracle_plant(model)), 1) * control.ss(1 / z ** int(model.delay))
    loop = plant * control.ss(oracle_pid(pid, 1 - 1 / z).minreal())
    found, poles = margins(model, pid), control.feedback(loop).poles()
    assert found.stable == (np.abs(poles).max() < 1)
    assert abs(closed_loop_poles(model, pid)[0]) == approx(np.abs(poles).max(), rel=1e-6)
    if found.stable:
        response = control.frd(loop, np.geomspace(1e-4, 3.14, 700), smooth=True)
        gain, phase, clearance, *_ = control.stability_margins(response)
        agree(found, gain if math.isfinite(gain) else found.gain, phase, clearance)


@pytest.mark.parametrize("seed", range(30))
def test_continuous_margins_agree_with_python_control(seed):
    model, pid = random_loop(seed)
    model = model.scaled(delay=0)
    loop = oracle_plant(model) * oracle_pid(pid, control.tf("s"))
    found, poles = margins(model, pid, continuous=True), control.feedback(loop).poles()
    assert found.stable == (poles.real.max() < 0)
    assert closed_loop_poles(model, pid, continuous=True)[0].real == approx(poles.real.max(), rel=1e-4)
    if found.stable:
        agree(found, *control.stability_margins(loop)[:3])
        if math.isfinite(found.bandwidth):
            assert found.bandwidth == approx(control.bandwidth(control.feedback(loop)), rel=0.01)


@pytest.mark.parametrize("seed", range(30))
def test_stability_agrees_with_roots_for_fractional_delays(seed):
    model, pid = random_loop(seed, whole_delay=False)
    (b, a), (form,) = sampled_polynomials(model, 1), build_law(pid).linearise()
    closed = np.polynomial.polynomial.polyadd(np.convolve(a, form.r), np.convolve(b, form.s))
    assert margins(model, pid).stable == (np.abs(np.roots(closed)).max() < 1)


@pytest.mark.parametrize("period", [0.1, 0.01, 0.002])
def test_stability_holds_at_a_period_far_below_the_lags(period):
    model = PlantModel(gain=2, lags=(900, 400, 150, 60), delay=120)
    pid = PidSpec(period=period, kp=0.8, ti=1000, td=200, filter=5)
    limit = margins(model, pid, continuous=True)
    assert margins(model, pid).ms == approx(limit.ms, rel=2e-3)
    assert margins(model.scaled(gain=0.99 * limit.gain), pid).stable
    assert not margins(model.scaled(gain=1.01 * limit.gain), pid).stable
    slowest = closed_loop_poles(model, pid, continuous=True)[0]
    assert np.log(closed_loop_poles(model, pid)[0]) / period == approx(slowest, rel=2e-3)


def test_the_delay_margin_is_the_delay_that_makes_the_loop_unstable():
    model, pid = reference_model("air-heater"), PidSpec(period=0.25, kp=1.2, ti=7, td=1.2)
    edge = 1 + margins(model, pid).delay / model.delay
    assert margins(model.scaled(delay=0.99 * edge), pid).stable
    assert not margins(model.scaled(delay=1.01 * edge), pid).stable


def test_a_double_integrator_needs_enough_gain():
    model, pid = PlantModel(gain=1 / 7.1164e7, integrators=2), PidSpec(period=1, kp=3558, ti=800, td=200)
    down = margins(model, pid).gain_down
    assert margins(model.scaled(gain=1.02 * down), pid).stable
    assert not margins(model.scaled(gain=0.98 * down), pid).stable


@pytest.mark.parametrize("ti", [None, 1e6])
def test_the_wrong_sign_is_unstable(ti):
    kp = -1e-4 if ti else -0.3
    assert not margins(reference_model("air-heater"), PidSpec(period=1, kp=kp, ti=ti)).stable


def test_a_controller_that_hides_an_unstable_pole_is_unstable():
    hidden = RstSpec(period=1, r=(1, -1.2), s=(0.1, -0.12), t=(0.1,))
    assert not margins(reference_model("air-heater"), hidden).stable


def test_a_smith_predictor_with_a_long_delay():
    model = PlantModel(gain=1, lags=(10,), delay=100)
    smith = SmithSpec(period=0.1, model=model, controller=PidSpec(period=0.1, kp=2, ti=10))
    assert margins(model, smith).stable
    assert not margins(model.scaled(delay=1.25), smith).stable


def test_a_curve_is_judged_where_it_is_steepest():
    straight, pid = PlantModel(gain=1, lags=(20,), delay=4), PidSpec(period=1, kp=2, ti=20)
    bent = straight.model_copy(update={"curve": Curve(points=((0, 0), (10, 0), (60, 25), (100, 105)))})
    assert margins(bent, pid).gain == approx(margins(straight, pid).gain / 2)


def test_on_off_has_no_margins():
    with pytest.raises(NoLinearForm):
        margins(reference_model("kettle"), OnOffSpec(period=1))


def test_the_sweep_finds_the_corner_that_is_unstable():
    sweep = robustness_sweep(reference_model("air-heater"), PidSpec(period=1, kp=1.8, ti=20), 0.3)
    assert (len(sweep), sweep[0].gain, sweep[0].lags, sweep[0].delay) == (15, 1, 1, 1)
    assert [(each.gain, each.lags, each.delay) for each in sweep if not each.steps] == [(1.3, 0.7, 1.3)]
