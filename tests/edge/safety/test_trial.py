"""A trial on a real loop: bad tunings are taken back before a trip, and good ones are left alone."""

import math

import pytest

from heatloop_edge.loop import apply
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Tune
from tests.support.faults import DUTIES, Rig, simc

MODELS = pytest.mark.parametrize("error", [(1.2, 0.8, 0.8), None], ids=["model", "no model"])


def holding(plant, error, **settings):
    setpoint = DUTIES[plant].setpoint
    rig = Rig(plant, error, hot=setpoint, **settings)
    rig.operate(mode="manual", input=rig.truth.steady_input(setpoint)).run(rig.time_scale / 2)
    return rig.operate(mode="auto", setpoint=setpoint)


def start_trial(rig, kp=1.0, ti=1.0, band=5.0, controller=None):
    usual = simc(rig.truth, rig.period)
    controller = (controller or usual | {"kp": kp * usual["kp"], "ti": ti * usual["ti"]}) | {
        "period": rig.period
    }
    apply(
        rig.loop, parse(Tune, {"controller": controller, "trial": {"band": band, "confirm_within": 500_000}})
    )


def verdict(rig, seconds):
    end = rig.now + seconds
    while rig.loop.trial and rig.now < end:
        rig.tick()
    return None if rig.loop.trial else rig.loop.last_trial.reason


@MODELS
@pytest.mark.parametrize(
    ("plant", "kp", "ti"),
    [
        *((plant, kp, 1) for plant in ("air-heater", "heated-tank") for kp in (3.6, 20)),
        ("kettle", 5.5, 1),
        ("two-tanks", 12, 1),
        ("oven", 1, 0.04),
        ("lab-heater", 1, 0.06),
        ("lab-heater", 100, 1),
        ("tclab", 1, 0.1),
    ],
)
def test_a_swinging_tuning_is_reverted_before_any_trip(plant, kp, ti, error):
    rig = holding(plant, error)
    start_trial(rig, kp, ti)
    rig.plant.load = 0.03 * rig.full
    assert verdict(rig, 12 * rig.time_scale + 200)
    assert rig.run(3 * rig.time_scale) is None


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize("sensor", [{"noise": 0.3}, {"noise": 0, "quantisation": 0.5}], ids=str)
@pytest.mark.parametrize("plant", DUTIES)
def test_a_good_tuning_outlasts_noise_loads_and_setpoint_changes(plant, sensor, error):
    rig, setpoint = holding(plant, error, sensor=sensor, limit=200), DUTIES[plant].setpoint
    start_trial(rig)
    span = setpoint - rig.truth.offset
    for step, load in ((0, 0), (0, -0.05), (0, 0), (0.3, 0), (-0.4, 0), (-0.38, 0)):
        rig.operate(setpoint=setpoint + step * span).plant.load = load * rig.full
        assert verdict(rig, 2 * rig.time_scale + 60) is None


@MODELS
@pytest.mark.parametrize("plant", DUTIES)
def test_a_trial_may_start_far_away_and_be_turned_round(plant, error):
    rig, setpoint = Rig(plant, error, limit=200), DUTIES[plant].setpoint
    rig.operate(mode="auto", setpoint=setpoint)
    start_trial(rig)
    while rig.plant.temperature < (setpoint + rig.truth.offset) / 2:
        assert verdict(rig, rig.period) is None
    rig.operate(setpoint=rig.truth.offset + 2)
    assert verdict(rig, 3 * rig.time_scale) is None


def test_ringing_that_dies_away_is_no_swing():
    rig = holding("air-heater", None)
    start_trial(rig, kp=2.0)
    rig.operate(setpoint=36)
    assert verdict(rig, 600) is None


def test_a_setpoint_that_swings_is_not_blamed_on_the_tuning():
    rig = holding("air-heater", None)
    start_trial(rig)
    while rig.now < 900:
        rig.operate(setpoint=34 + 2 * math.sin(rig.now / 15))
        assert verdict(rig, rig.period) is None


def test_a_swing_on_a_ramp_is_seen():
    rig = holding("air-heater", None)
    start_trial(rig, kp=4)
    while rig.now < 300 and not verdict(rig, rig.period):
        rig.operate(setpoint=34 - rig.now / 100)
    assert "swings" in rig.loop.last_trial.reason


def test_a_wrong_sign_leaves_the_band():
    rig = holding("oven", None)
    start_trial(rig, kp=-1)
    rig.plant.load = -5
    assert "outside the band" in verdict(rig, 5000)


def test_moving_away_from_a_far_setpoint_leaves_the_band():
    rig = holding("kettle", (1, 1, 1)).operate(setpoint=85)
    start_trial(rig, kp=-1)
    assert "outside the band" in verdict(rig, 5000)
    assert rig.plant.temperature > 55


@MODELS
def test_a_wide_band_does_not_let_it_reach_the_limit(error):
    rig = holding("oven", error, limit=66)
    start_trial(rig, kp=-1, band=30)
    rig.plant.load = 5
    assert "max_temperature" in verdict(rig, 5000)
    assert rig.run(2000) is None


def test_a_trial_that_starts_close_under_the_limit_is_reverted_first():
    rig = holding("oven", None, limit=64).operate(setpoint=45)
    start_trial(rig, kp=-1)
    assert "max_temperature" in verdict(rig, 5000)
    assert rig.run(2000) is None


def test_on_off_control_swings_by_design():
    rig = holding("oven", None)
    start_trial(rig, controller={"kind": "on-off"})
    assert verdict(rig, 4000) is None


def test_a_spell_in_manual_is_not_held_against_the_tuning():
    rig = holding("lab-heater", (1, 1, 1))
    start_trial(rig)
    rig.run(50)
    rig.operate(mode="manual", input=5).run(200)
    rig.operate(mode="auto")
    assert verdict(rig, 600) is None


def test_the_time_to_confirm_runs_down_to_zero():
    rig = holding("oven", None)
    start_trial(rig)
    judge = rig.loop.trial.judge
    assert judge.remaining(rig.loop.now + 100) == pytest.approx(499_900)
    assert judge.remaining(1e9) == 0
