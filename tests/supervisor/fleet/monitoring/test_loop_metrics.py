import json

import numpy as np
import pytest
from scipy.signal import lfilter

from heatloop.fleet.monitoring.metrics import measure, minimum_variance
from heatloop.fleet.monitoring.oscillation import find_oscillation
from heatloop.history import Series
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.state import LoopState
from tests.support.plant_lives import series_of
from tests.support.rigs import Rig

TIME = np.arange(3600.0)
AUTO = {"mode": "auto", "setpoint": 55}


def noise(seed=0):
    return np.random.default_rng(seed).normal(size=len(TIME))


def after_an_hour(**table):
    rig = Rig(**{"start": AUTO} | table)
    return measure(series_of(rig.run(3600)), rig.loop.state(), 1.0)


def test_figures_are_in_plant_time_and_leave_out_gaps():
    elapsed = TIME + 5000 * (TIME >= 1800)
    mode = np.where(TIME < 2700, "auto", "manual")
    input = np.where(TIME < 900, 100.0, 50.0)
    series = Series.from_columns([elapsed * 1e7, elapsed, mode, 0 * TIME + 48, input, 0 * TIME + 50], {})
    metrics = measure(series, Rig().loop.state(), 1.0)
    assert (metrics.window, metrics.auto_share, metrics.iae, metrics.mean_error) == (3600, 0.75, 5400, 2)
    assert (metrics.saturation, metrics.travel) == pytest.approx((1 / 3, 0.5 / 0.75))


def test_a_zone_is_not_blamed_for_the_time_that_its_machine_holds_it_back():
    output = np.minimum(20 + TIME / 100, 50)
    columns = [TIME * 1e9, TIME, ["auto"] * len(TIME), output, 0 * TIME + 40, 0 * TIME + 50]
    held_back = {"held_back": np.where(output < 49, 1, np.nan)}
    state = Rig().loop.state()
    alone, zone = (measure(Series.from_columns(columns, extras), state, 1.0) for extras in ({}, held_back))
    assert alone.settled_error > 3 and zone.settled_error < 0.1


def test_an_experiment_is_not_time_in_manual():
    mode = np.where(TIME < 2700, "manual", "off")
    series = Series.from_columns([TIME * 1e9, TIME, mode, 0 * TIME + 48, 0 * TIME, TIME * np.nan], {})
    state = Rig().loop.state()
    assert measure(series, state, 1.0).reason == "in manual 100% of the time"
    test = ExperimentStatus.model_construct(state="done", started=0, ended=2699 * 10**9)
    metrics = measure(series, state.model_copy(update={"experiment": test}), 1.0)
    assert (metrics.score, metrics.reason) == (0, "off")


@pytest.mark.parametrize("period", [4, 30, 300, 1200])
def test_a_swing_is_found_in_noise_with_its_period(period):
    swing = find_oscillation(np.sin(2 * np.pi * TIME / period) + 0.2 * noise(), 0 * TIME, 1.0, 0.02)
    assert swing.period == pytest.approx(period, rel=0.05)
    assert swing.amplitude == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("poles", [[0], [0.99], [0.97, 0.97]])
def test_noise_of_any_colour_is_no_swing(poles):
    errors = (lfilter([1], np.poly(poles), noise(seed)) for seed in range(20))
    assert not any(find_oscillation(error, 0 * TIME, 1.0, 0.02) for error in errors)


def test_a_swing_that_has_died_away_is_none():
    assert not find_oscillation(np.sin(TIME / 20) * np.exp(-TIME / 400), 0 * TIME, 1.0, 0.02)


@pytest.mark.parametrize("delay", [1, 3, 10])
def test_the_harris_index_of_a_first_order_error(delay):
    index = minimum_variance(lfilter([1], [1, -0.9], noise()), TIME >= 0, delay)
    assert index == pytest.approx(1 - 0.81**delay, abs=0.06)


@pytest.mark.slow
def test_the_score_puts_a_swinging_or_starved_loop_before_a_sound_one():
    sound, off = after_an_hour(), after_an_hour(start={"mode": "off"})
    swinging = after_an_hour(controller={"kind": "pid", "kp": 30, "ti": 3})
    starved = after_an_hour(limits={"max_input": 15}, protection={"heater_checks": False})
    assert (sound.reason, off.reason, off.iae) == ("in good order", "off", None)
    assert swinging.reason.startswith("oscillates")
    assert "at a limit" in starved.reason
    assert min(swinging.score, starved.score) > 50 > 10 > sound.score


@pytest.mark.parametrize(
    ("controller", "oscillates"), [({"kind": "on-off"}, False), ({"kind": "pid", "kp": 60, "ti": 5}, True)]
)
def test_a_law_whose_plug_in_is_missing_here_is_judged_as_its_agent_declares(controller, oscillates):
    rig = Rig(start=AUTO, controller=controller)
    series, report = series_of(rig.run(3600)), json.loads(rig.loop.state().model_dump_json())
    report["controller"]["kind"] = "another-makers"
    metrics = measure(series, LoopState.model_validate_json(json.dumps(report), extra="ignore"), 1.0)
    assert metrics.oscillation_period > 0
    assert (metrics.oscillation > 0) == oscillates


def test_an_agent_of_the_first_release_need_not_say_that_its_law_switches():
    report = Rig(controller={"kind": "on-off"}).loop.state().model_dump_json(exclude={"is_switching"})
    assert LoopState.model_validate_json(report).is_switching


def test_on_off_control_and_a_repeating_program_do_not_oscillate():
    switching = after_an_hour(controller={"kind": "on-off"})
    assert switching.oscillation == 0
    assert switching.oscillation_period == pytest.approx(23, abs=3)
    steps = [
        {"target": 50, "rate_per_hour": 300},
        {"target": 40, "rate_per_hour": 300, "repeat": {"from_step": 1, "times": 100}},
    ]
    programmed = after_an_hour(programs={"saw": {"unit": "C", "steps": steps}}, start={"program": "saw"})
    assert programmed.mean_error > 0.2
    assert programmed.oscillation == 0
