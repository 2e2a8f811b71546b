from collections import Counter

import pytest

from heatloop.fleet.monitoring.adaptation import behaves, towards
from heatloop.fleet.monitoring.metrics import measure
from heatloop_edge.protocol.controllers import PidSpec
from heatloop_edge.protocol.models import PlantModel
from tests.support.plant_lives import Life, series_of


def drifted(life):
    return next(finding.fit.model for _, finding in life.findings() if finding.verdict == "drifted")


@pytest.mark.slow
@pytest.mark.parametrize("plant", ["lab-heater", "kettle", "tclab"])
def test_a_doubled_gain_is_found(plant):
    life = Life(plant, seed=1)
    life.gain = 2
    life.operate(80 * life.scale)
    assert drifted(life).gain == pytest.approx(2 * life.model.gain, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(("plant", "seed"), [("kettle", 401), ("oven", 5108)])
def test_two_loads_in_a_stretch_do_not_bend_the_new_gain(plant, seed):
    life = Life(plant, seed=seed)
    life.operate(10 * life.scale)
    life.gain = 2
    life.operate(120 * life.scale)
    assert drifted(life).gain == pytest.approx(2 * life.model.gain, rel=0.15)


@pytest.mark.slow
def test_other_lags_are_found_at_the_same_gain():
    life = Life("oven", seed=6, lags=0.5)
    life.operate(80 * life.scale)
    model = drifted(life)
    assert model.response_time == pytest.approx(life.model.response_time / 2, rel=0.1)
    assert model.disturbances == life.model.disturbances


def test_manual_moves_need_two_stretches_since_a_load_could_fake_one():
    life = Life("lab-heater", gain=0.5)
    life.run(2000)
    for input in (40, 60):
        life.rig.do("operate", mode="manual", input=input)
        life.run(1000)
    assert [finding.verdict for _, finding in life.findings()][-2:] == ["suspect", "drifted"]


@pytest.mark.slow
def test_a_hundred_hours_of_an_unchanged_plant_raise_nothing():
    life = Life("heated-tank", seed=2)
    life.operate(100 * 3600)
    verdicts = Counter(finding.verdict for _, finding in life.findings())
    assert verdicts["matches"] > 20
    assert verdicts["drifted"] == 0


@pytest.mark.slow
def test_a_wandering_load_does_not_pass_for_a_lower_gain():
    life = Life("oven", seed=6)
    life.wander = 0.02
    life.operate(80 * life.scale)
    assert {finding.verdict for _, finding in life.findings()} in ({"unclear"}, {"unclear", "matches"})


@pytest.mark.parametrize("upset", ["loads", "gap", "off"])
def test_what_is_no_stretch(upset):
    life = Life("lab-heater")
    life.run(1000)
    if upset == "loads":
        life.move_load()
    else:
        life.move_setpoint()
    life.run(100)
    if upset == "off":
        life.rig.do("operate", mode="off")
    life.run(1000)
    if upset == "gap":
        del life.rig.samples[1050:1200]
    assert not list(life.findings())


def test_bounds_hold_each_gain_and_add_no_term():
    old, new = PidSpec(period=1, kp=4, ti=100), PidSpec(period=1, kp=1, ti=80, td=5)
    bounded = towards(old, new, 2)
    assert (bounded.kp, bounded.ti, bounded.td, bounded.tf) == (2, 80, 0, 0)


@pytest.mark.parametrize(
    ("gain", "mode", "good"), [(1, "auto", True), (8, "auto", False), (1, "manual", False)]
)
def test_only_calm_control_is_evidence_for_a_trial(gain, mode, good):
    life = Life("air-heater", gain=gain)
    life.rig.do("operate", mode=mode)
    life.run(300)
    assert behaves(measure(series_of(life.rig.samples[-300:]), life.state, 1.0), 150, 1.0) == good


@pytest.mark.parametrize(("first", "seed"), [(78, 1), (78, 2), (80, 5), (83, 0)])
@pytest.mark.slow
def test_loads_that_come_with_the_moves_do_not_prove_a_lower_gain(first, seed):
    plant = PlantModel(
        gain=2, lags=(300, 20), delay=10, input_range=(0, 100), offset=20, noise=0.4, quantisation=0.25
    )
    life = Life(plant, seed=seed)
    moves = [(first, -2.1, 3000), (93.5, -7.1, 618), (78.9, -2.8, 153), (89.8, 1.3, 18), (89.8, -5, 1500)]
    for setpoint, load, seconds in moves:
        life.rig.do("operate", setpoint=setpoint)
        life.plant.load = load
        life.run(seconds)
    verdicts = [finding.verdict for _, finding in life.findings()]
    assert verdicts and "drifted" not in verdicts
