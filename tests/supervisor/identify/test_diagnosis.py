from dataclasses import replace

import numpy as np
import pytest

from heatloop.identify import NoInformation, identify
from heatloop.logs import Log
from heatloop_edge.protocol.models import Dynamics, PlantModel
from tests.support.plant_logs import (
    closed_loop,
    coloured,
    covered,
    held,
    open_loop,
    part,
    prbs,
    random_case,
    response,
)

PLANT = PlantModel(gain=1.5, lags=(80, 15), delay=6, offset=20)
STEP = held([40, 60], [80, 700])


def codes(result):
    return [each.code for each in result.warnings]


def trusted(log):
    try:
        return identify(log, "sopdt").good_enough
    except NoInformation:
        return False


@pytest.mark.slow
def test_intervals_cover_the_truth_in_open_and_closed_loop():
    cases = [random_case(seed) for seed in range(1000, 1048)]
    hits = [hit for model, log in cases for hit in covered(model, identify(log, model).intervals).values()]
    assert 0.88 <= np.mean(hits) <= 0.99


def test_coloured_noise_widens_the_intervals_and_the_corners():
    white, red = (identify(open_loop(PLANT, prbs(2000, 90), noise=0.5, memory=m), "sopdt") for m in (0, 0.95))
    assert np.ptp(red.intervals["gain"]) > 3 * np.ptp(white.intervals["gain"])
    gains = [corner.gain for corner in red.model.corners]
    assert 3 <= len(gains) <= 6
    assert (min(gains), max(gains)) == pytest.approx(red.intervals["gain"], rel=0.003)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (open_loop(PLANT, np.full(300, 50.0), noise=0.1), "--input-before"),
        (Log(np.arange(780), STEP, np.full(780, 21.0)), "temperature never changes"),
        (open_loop(PLANT, held([0, 50], [4, 5])), "at least 12"),
        (Log(np.arange(900), prbs(900, 20), coloured(np.random.default_rng(0), 900, 1)), "no response"),
    ],
)
def test_no_information_is_a_refusal(log, cause):
    with pytest.raises(NoInformation, match=cause):
        identify(log)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.slow
def test_junk_is_never_good_enough(seed):
    rng = np.random.default_rng(seed)
    walk = 20 + np.cumsum(rng.normal(size=780))
    assert not trusted(Log(np.arange(780), STEP, walk))
    assert not trusted(Log(np.arange(780), prbs(780, 60, seed), walk))
    errors = coloured(rng, 2000, 0.3, (0.0, 0.9, 0.995)[seed % 3])
    assert not trusted(closed_loop(PLANT, np.zeros(2000), errors, 1.5, 80))


def test_a_step_test_is_good_enough_before_it_settles_but_not_at_once():
    log = open_loop(PLANT, STEP, noise=0.05)
    assert [trusted(part(log, slice(80 + rows))) for rows in (10, 40, 300, 700)] == [False, False, True, True]


def test_ordinary_closed_loop_history_with_a_setpoint_change_is_good_enough():
    errors = coloured(np.random.default_rng(0), 3000, 0.05, 0.5)
    result = identify(closed_loop(PLANT, held([0, 5], [1000, 2000]), errors, 1.5, 80))
    assert result.good_enough and not result.warnings
    assert result.model.gain == pytest.approx(1.5, rel=0.02)


def test_a_short_step_cannot_tell_gain_from_lag():
    log = open_loop(PlantModel(gain=2, lags=(2000,), delay=5), held([0, 50], [60, 200]), noise=0.1)
    assert all("too_short" in codes(identify(log, model)) for model in ("auto", "fopdt"))
    assert "too_short" not in codes(identify(log, "ipdt"))


def test_a_step_that_barely_clears_the_noise_is_too_little_excitation():
    result = identify(open_loop(PLANT, held([50, 51], [300, 700]), noise=0.6), "sopdt")
    assert codes(result) == ["little_excitation"] and not result.good_enough
    assert "PRBS" in result.warnings[0].cure


@pytest.mark.parametrize("input", [STEP, prbs(780, 70)], ids=["step", "prbs"])
def test_an_unlogged_disturbance_is_named_with_its_time(input):
    log = open_loop(PLANT, input, noise=0.05)
    door = response(Dynamics(gain=-12, lags=(20,)), held([0, 1, 0], [500, 60, 220]))
    result = identify(replace(log, output=log.output + door))
    assert "unlogged_disturbance" in codes(result) and not result.good_enough
    assert any(f"at {time} s" in result.warnings[-1].text for time in range(520, 570))


def test_a_structure_that_is_too_simple_is_not_blamed_on_a_disturbance():
    swinging = PlantModel(gain=1, resonance={"time_constant": 20, "damping": 0.2})
    result = identify(open_loop(swinging, prbs(1500, 150), noise=0.05), "fopdt")
    assert codes(result)[-1] == "too_simple" and "little_excitation" not in codes(result)


def test_rest_is_assumed_and_said_when_the_step_comes_at_once():
    log = open_loop(PLANT, held([40, 60], [2, 600]), noise=0.1)
    result, confirmed = identify(log), identify(replace(log, input_before=40))
    assert codes(result) == ["assumed_rest"] and not confirmed.warnings
    assert (result.model.gain, confirmed.model.gain) == pytest.approx((1.5, 1.5), rel=0.02)


def test_validation_tells_the_same_plant_from_another():
    fitted, same = (open_loop(PLANT, prbs(1500, 90, seed), noise=0.1, seed=seed) for seed in (1, 2))
    other = open_loop(PLANT.scaled(gain=0.6), prbs(1500, 90, 3), noise=0.1)
    passed, failed = (identify(fitted, "sopdt", validation=[each]) for each in (same, other))
    assert passed.validations[0].fit.rmse < 0.11 and passed.good_enough
    assert codes(failed) == ["poor_validation"] and not failed.good_enough


@pytest.mark.parametrize(
    ("input", "ambient"),
    [
        (prbs(1500, 70), lambda time: time / 300),
        (held([40, 60], [300, 900]), lambda time: time / 300),
        (held([20, 60, 30, 70], 500), lambda time: 2 * np.sin(time / 400)),
    ],
    ids=["prbs", "step", "swing"],
)
@pytest.mark.slow
def test_drifting_surroundings_are_named_and_do_not_pass_for_a_slow_lag(input, ambient):
    log = open_loop(PLANT, input, noise=0.1)
    log = replace(log, output=log.output + ambient(log.time))
    chosen, given = identify(log), identify(log, "sopdt")
    assert chosen.structure == "sopdt" and chosen.model.gain == pytest.approx(1.5, rel=0.02)
    assert codes(chosen) == ["unlogged_disturbance"] and "drift" in chosen.warnings[0].text
    assert "drift" in given.warnings[-1].text and "nonlinear" not in codes(given)


def test_drift_is_carried_from_a_view_to_all_the_rows():
    log = open_loop(PLANT, prbs(8000, 500), period=0.2, noise=0.1)
    result = identify(replace(log, output=log.output + log.time / 400))
    assert result.model.gain == pytest.approx(1.5, rel=0.01) and "drift by 4" in result.warnings[0].text


@pytest.mark.parametrize("seed", range(3))
def test_a_move_just_before_the_log_does_not_pass_for_a_second_lag(seed):
    kettle = PlantModel(gain=0.43, lags=(900,), delay=20, offset=20)
    log = open_loop(kettle, held([0, 60, 120], [5, 30, 300]), period=10.0, noise=0.02, seed=seed)
    result = identify(part(log, slice(5, None)))
    assert result.structure == "fopdt" and result.model.delay == pytest.approx(20, abs=1.5)


def test_a_controller_that_answers_the_noise_does_not_pass_for_an_inverse_response():
    model, log = random_case(2005)
    result = identify(log)
    assert result.structure == "fopdt" and all(covered(model, result.intervals).values())
