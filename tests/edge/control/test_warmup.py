import math

import numpy as np
import pytest

from benchmarks.baselines.least_time import can_settle, warmup_figures
from heatloop.design import tune
from heatloop_edge.control import Tick, build_law
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig, tuned

FROM_AMBIENT = [("kettle", 80), ("heated-tank", 50), ("air-heater", 35), ("oven", 70), ("lab-heater", 60)]


def model_of(**settings):
    return PlantModel(**{"offset": 20, "input_range": (0, 100), "noise": 0.02} | settings)


def warm(spec, plant, start, target, seconds, **differences):
    rig = Rig(spec, plant, start, **differences)
    rig.run(spec.period)
    return warmup_figures(rig.run(seconds, target)[0], spec.period, start, target)


@pytest.mark.parametrize(("plant", "target"), FROM_AMBIENT)
def test_it_is_within_15_percent_of_the_least_time_and_does_not_overshoot(plant, target):
    model, spec = reference_model(plant), tuned(plant)
    time, overshoot = warm(spec, plant, model.offset, target, 4 * model.response_time)
    assert overshoot <= 1
    assert can_settle(model, spec.period, model.offset, target, time)
    assert not can_settle(model, spec.period, model.offset, target, time / 1.15)


@pytest.mark.parametrize(("plant", "target"), FROM_AMBIENT)
@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_it_learns_a_gain_that_is_20_percent_off(plant, target, gain):
    model = reference_model(plant)
    rig = Rig(tuned(plant), plant, model.offset, gain=gain)
    outputs, learnt = [], []
    while rig.now < 4 * model.response_time:
        outputs.extend(rig.run(rig.period, target)[0])
        learnt.extend(rig.law.report().values())
    assert learnt[-1] == pytest.approx(gain, abs=0.05)
    assert rig.law.report() == {}
    assert warmup_figures(np.array(outputs), rig.period, model.offset, target)[1] <= 1
    assert outputs[-1] == pytest.approx(target, abs=0.1)


@pytest.mark.parametrize(
    ("settings", "start", "target", "rate"),
    [
        ({"gain": 1, "lags": (40, 50), "delay": 15.3}, 20, 60, math.inf),
        ({"gain": 1, "lags": (20, 20, 20), "delay": 3}, 20, 60, math.inf),
        ({"gain": 1, "lags": (20,), "delay": 40}, 20, 70, math.inf),
        ({"gain": 1, "lags": (60, 10), "lead": 30, "delay": 2}, 20, 70, math.inf),
        ({"gain": 1, "lags": (80, 5), "delay": 4}, 20, 60, 3),
        ({"gain": 1, "lags": (80, 15), "delay": 4}, 90, 50, math.inf),
        ({"gain": -0.4, "lags": (100, 15), "delay": 5}, 20, 0, math.inf),
        ({"gain": 1, "lags": (100, 10), "delay": 8, "noise": 0.1, "quantisation": 0.25}, 20, 70, math.inf),
        ({"gain": 0.005, "lags": (10,), "delay": 5, "integrators": 1, "balance": 30}, 20, 60, math.inf),
        ({"gain": 0.005, "lags": (10,), "delay": 5, "integrators": 1}, 20, 60, math.inf),
    ],
)
@pytest.mark.slow
def test_other_plants_are_as_quick(settings, start, target, rate):
    model = model_of(**settings)
    time, overshoot = warm(tune(model, 1).controller, model, start, target, 600, rate=rate)
    assert overshoot <= 1
    assert not can_settle(model, 1, start, target, time / 1.15, rate)


@pytest.mark.parametrize(
    "settings",
    [
        {"gain": 1, "resonance": {"time_constant": 20, "damping": 0.5}, "delay": 3},
        {"gain": 1, "lags": (60, 10), "lead": -8, "delay": 2},
        {"gain": 1, "lags": (30, 10, 8, 6, 4, 2)},
        {"gain": 1e-4, "integrators": 2, "delay": 2, "balance": 50},
        {"gain": 1, "lags": (100, 10), "delay": 5, "curve": {"points": [(0, 0), (50, 30), (100, 100)]}},
    ],
)
@pytest.mark.slow
def test_odd_plants_settle_sooner_than_under_the_pid_alone(settings):
    model = model_of(**settings)
    spec = tune(model, 1).controller
    time, overshoot = warm(spec, model, 20, 70, 600)
    assert overshoot <= 1.5
    assert time < warm(spec.model_copy(update={"warmup": None}), model, 20, 70, 600)[0]


@pytest.mark.parametrize("difference", [{"lags": 0.8}, {"lags": 1.2}, {"delay": 0.8}, {"delay": 1.2}])
def test_wrong_lags_and_delays_cost_little_overshoot(difference):
    assert warm(tuned("kettle"), "kettle", 20, 60, 1000, **difference)[1] <= 3


@pytest.mark.parametrize(("lags", "delay"), [((20, 20, 20), 3), ((50, 40), 15.3)])
def test_it_learns_that_the_lesser_lags_are_longer_too(lags, delay):
    model = model_of(gain=1, lags=lags, delay=delay)
    assert warm(tune(model, 1).controller, model, 20, 60, 300, lags=1.2)[1] <= 4


def test_a_late_answer_is_not_taken_for_a_weak_one():
    model = model_of(gain=1, lags=(20,), delay=40)
    assert warm(tune(model, 1).controller, model, 20, 70, 600, delay=1.2)[1] <= 20
    assert warm(tuned("kettle"), "kettle", 20, 30, 600, delay=1.2)[1] <= 6


def test_switched_on_far_away_it_goes_to_full_power_after_one_bumpless_step():
    outputs, inputs = Rig(tuned("kettle"), "kettle", 20).run(900, 80)
    assert inputs[:3] == pytest.approx([0, 700, 700])
    assert outputs.max() < 80.6


@pytest.mark.parametrize("plant", ["kettle", "oven", "lab-heater"])
@pytest.mark.parametrize("history", ["cooling", "offset", "load"])
def test_it_needs_neither_rest_nor_the_right_offset(plant, history):
    model = reference_model(plant)
    actual = model.model_copy(update={"offset": model.offset + 6}) if history == "offset" else plant
    rig = Rig(tuned(plant), actual, 50, gain=1.2)
    if history == "cooling":
        rig.idle(model.response_time / 4, 0)
    elif history == "load":
        rig.plant.load = -0.1 * model.input_range[1]
        rig.run(model.response_time / 3)
    outputs, _ = rig.run(2 * model.response_time, 75)
    assert outputs.max() < 75.5
    assert outputs[-1] == pytest.approx(75, abs=0.1)


@pytest.mark.parametrize("second", [90, 55, 69.5, 30])
def test_the_setpoint_may_change_midway(second):
    rig = Rig(tuned("kettle"), "kettle", 20, gain=1.2)
    rig.run(70, 70)
    outputs, _ = rig.run(1500, second)
    assert (outputs.max() - second if second > 50 else second - outputs.min()) < 0.5
    assert outputs[-1] == pytest.approx(second, abs=0.1)


def test_the_pid_takes_over_with_its_integral_right():
    rig = Rig(tuned("kettle"), "kettle", 20, gain=1.2, noise=0, quantisation=0)
    rig.run(10, 80)
    while rig.law.report():
        rig.run(rig.period)
    outputs, inputs = rig.run(300)
    assert outputs == pytest.approx(80, abs=0.12)
    # The model's own holding input is 20 % too high.
    assert inputs == pytest.approx(rig.plant.model.steady_input(80), rel=0.05)


def test_it_cuts_back_on_time_without_readings():
    rig = Rig(tuned("kettle"), "kettle", 20)
    rig.run(180, 80)
    outputs, _ = rig.run(60, blind=True)
    assert outputs[-1] == pytest.approx(80, abs=0.5)


def test_small_steps_unforeseen_ramps_and_loads_are_left_to_the_pid():
    def inputs(spec):
        rig = Rig(spec, "kettle", 50)
        rig.plant.load = -300
        return rig.run(900, lambda time: 50 + (time > 300) + max(time - 500, 0) / 20, preview=False)[1]

    spec = tuned("kettle")
    assert list(inputs(spec)) == list(inputs(spec.model_copy(update={"warmup": None})))


@pytest.mark.parametrize("plant", ["kettle", "oven", "air-heater"])
def test_the_short_cuts_while_it_holds_change_nothing(plant, monkeypatch):
    def inputs():
        start, response = reference_model(plant).offset + 3, reference_model(plant).response_time
        rig = Rig(tuned(plant), plant, start, gain=1.1)
        rig.run(150 * rig.period)
        rig.run(2 * rig.period, blind=True)
        rig.run(37 * rig.period)
        warming = rig.run(4 * response, start + 12)[1]
        ramp_start = rig.now + 20 * rig.period
        ramping = rig.run(response, lambda now: start + 12 - 2 * max(now - ramp_start, 0) / response)[1]
        return [*warming, *ramping, *rig.run(response, start + 10)[1], *rig.run(response, start + 2)[1]]

    with_short_cuts = inputs()
    monkeypatch.setattr("heatloop_edge.control.warmup.LONGEST_RUN", 1)
    monkeypatch.setattr("heatloop_edge.control.ramps.Ramps.is_idle", False)
    assert with_short_cuts == pytest.approx(inputs(), abs=1e-4)


def test_it_stays_a_pid_without_limits_or_below_its_threshold():
    spec = tuned("kettle")
    patient = spec.model_copy(update={"warmup": spec.warmup.model_copy(update={"threshold": 70})})
    for law, tick in [(build_law(spec), Tick(80, 20)), (build_law(patient), Tick(80, 20, 0, 0, 700, 0, 700))]:
        law.start(tick)
        assert all(math.isfinite(law.step(tick)) and not law.report() for _ in range(5))


@pytest.mark.parametrize("differences", [{"gain": 0.45}, {"gain": 2}, {"lags": 3}, {"delay": 0}])
def test_on_a_very_wrong_model_it_still_hands_over(differences):
    rig = Rig(tuned("kettle"), "kettle", 20, **differences)
    outputs, _ = rig.run(3000, 60)
    assert rig.law.report() == {}
    assert outputs.max() < 64
    assert outputs[-1] == pytest.approx(60, abs=0.3)
