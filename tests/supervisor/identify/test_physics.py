"""What holds for every structure on physical heaters, which none of them can express."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.bench_identify_heaters import MOST_GAIN_ERROR, MOST_MS, outcome, working_temperature
from heatloop.identify import MODELS, NoInformation, fit_arx, identify, validate
from heatloop.logs import Log
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol.models import PlantModel
from tests.support.heater_logs import Recorder, heater_log, miss_at
from tests.support.plant_logs import held, open_loop, part
from tests.support.sharing import once_a_run


@once_a_run
def logged(name, test):
    return heater_log(find_heater(name), test)


def codes(result):
    return [each.code for each in result.warnings]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", ["curing-oven", "mash-tun", "chiller-1"])
def test_a_warm_up_after_a_short_rest_starts_at_rest_and_has_the_heaters_sign(name, model):
    heater, log = find_heater(name), logged(name, "short step")
    result = identify(log, model)
    close = 0.3 + 0.01 * np.ptp(log.output)
    assert result.model.gain * heater.watts > 0
    assert result.predicted[0][:12] == pytest.approx(heater.ambient, abs=close)
    assert result.model.steady_input(result.predicted[0][0]) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("name", ["curing-oven", "mash-tun"])
def test_an_arx_model_of_a_warm_up_has_the_heaters_sign(name):
    assert sum(fit_arx(logged(name, "short step")).b) > 0


@pytest.mark.parametrize("model", ["auto", "fopdt", "sopdt", "topdt-zero"])
@pytest.mark.slow
def test_the_response_is_the_inputs_doing_and_not_the_initial_states(model):
    log = logged("curing-oven", "long step")
    result = identify(log, model)
    rise = result.model.steady_output(log.input[-1]) - result.model.steady_output(0)
    assert 0.8 * np.ptp(log.output) < rise < 2 * np.ptp(log.output)
    assert validate(result.model, log).fit.rmse < 1.1 * result.fit.rmse


@pytest.mark.parametrize("model", ["auto", "thermal", "fopdt", "sopdt"])
@pytest.mark.slow
def test_a_warm_up_that_has_not_levelled_is_not_good_enough(model):
    result = identify(logged("curing-oven", "full power"), model)
    assert not result.good_enough and "too_short" in codes(result)


def test_a_line_through_a_kilns_whole_climb_is_not_good_enough_and_the_cure_names_the_thermal_model():
    result = identify(logged("furnace-1", "pulse"), "sopdt")
    assert not result.good_enough
    assert "--model thermal" in next(each.cure for each in result.warnings if each.code == "nonlinear")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["auto", "sopdt"])
@pytest.mark.parametrize(
    ("name", "test"), [("hotend", "closed loop"), ("reflow-oven", "pulse"), ("hotend", "at the target")]
)
def test_a_model_that_is_good_enough_tunes_the_true_heater(name, test, model):
    found = outcome(find_heater(name), logged(name, test), model)
    assert found.is_good_enough
    assert found.ms < MOST_MS and found.gain_error < MOST_GAIN_ERROR


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "test", "model", "seed"),
    [
        ("bath-1000", "at the target", "auto", 1000),  # The sensor's steps hide the short lags.
        ("bath-1000", "at the target", "topdt-zero", 1000),
        ("chiller-1001", "long step", "sopdt", 1001),  # The fit gives them up for the walls.
        ("hotend", "still cooling", "integrating", 1001),  # The first state stands in for them.
    ],
)
def test_a_transfer_function_whose_short_lags_are_wrong_is_not_good_enough(name, test, model, seed):
    heater = find_heater(name)
    log = heater_log(heater, test, seed)
    found = identify(log, model)
    assert miss_at(heater, working_temperature(heater, log), found.model, log.time[1]).ms > MOST_MS
    assert not found.good_enough
    assert {"little_excitation", "not_at_rest"} & {each.code for each in found.warnings}


@pytest.mark.parametrize("model", ["thermal", "sopdt"])
@pytest.mark.slow
def test_no_model_is_good_enough_far_from_where_the_log_went(model):
    log = logged("hotend", "pulse")
    near, far = (identify(log, model, at=at) for at in (200, 400))
    assert near.good_enough
    assert not far.good_enough and "extrapolated" in codes(far)


@pytest.mark.parametrize(("name", "model"), [("chamber-2", "sopdt-zero"), ("bed-2", "sopdt")])
def test_a_fit_that_gave_up_its_short_lags_to_a_slow_misfit_is_not_good_enough(name, model):
    result = identify(heater_log(find_heater(name), "long step", seed=2), model)
    assert not result.good_enough and "little_excitation" in codes(result)


@pytest.mark.parametrize("model", ["auto", "underdamped"])
def test_a_flicker_of_the_last_digit_before_the_step_is_no_trend(model):
    heater = find_heater("boiler-2")
    result = identify(heater_log(heater, "long step", seed=2), model)
    assert "not_at_rest" not in codes(result)
    assert result.model.steady_output(0) == pytest.approx(heater.ambient, abs=0.5)
    assert result.model.gain > 0


def test_a_log_that_is_too_brief_for_its_verdict_says_so():
    result = identify(logged("duct-1", "pulse"), "topdt")
    assert not result.good_enough and "too_brief" in codes(result)


def test_a_plant_that_is_still_cooling_is_not_taken_to_rest():
    log = logged("hotend", "still cooling")
    result = identify(log, "sopdt")
    lead_in = int(np.argmax(log.input > 0))
    assert "not_at_rest" in codes(result)
    assert result.predicted[0][lead_in] - result.predicted[0][0] == pytest.approx(
        log.output[lead_in] - log.output[0], rel=0.3
    )


def test_a_log_that_begins_as_the_heater_comes_on_starts_at_rest():
    log = part(logged("reflow-oven", "pulse"), slice(12, None))
    result = identify(log, "sopdt")
    assert log.input[0] == 100 and "taken to have been off" in result.notes[0]
    assert result.model.offset == pytest.approx(21, abs=1)


@pytest.mark.parametrize(("name", "model"), [("duct-1000", "topdt-zero"), ("chamber-1000", "integrating")])
def test_the_cooling_before_a_heat_up_does_not_reverse_the_gain(name, model):
    result = identify(heater_log(find_heater(name), "still cooling", seed=1000), model)
    assert result.model.gain > 0 and "wrong sign" in " ".join(result.notes)


def test_a_lead_in_within_the_dead_time_does_not_show_rest():
    plant = PlantModel(gain=2, lags=(40,), delay=60, offset=20)
    log = open_loop(plant, held([70, 30, 50, 70, 30, 70], [200, 40, 200, 200, 200, 200]), noise=0.1)
    model = identify(part(log, slice(210, None)), "fopdt").model
    assert (model.gain, model.delay) == pytest.approx((2, 60), rel=0.02)


def test_a_true_inverse_response_keeps_its_sign():
    plant = PlantModel(gain=2, lags=(60, 15), lead=-40, offset=20)
    result = identify(open_loop(plant, held([0, 30], [20, 500]), noise=0.05))
    assert (result.model.gain, result.model.lead) == pytest.approx((2, -40), rel=0.05)


@pytest.mark.parametrize("model", ["auto", "thermal", "sopdt", "integrating"])
def test_a_temperature_that_has_not_moved_yet_is_refused(model):
    recorder = Recorder(find_heater("mash-tun"))
    recorder.samples, recorder.period = 1, recorder.heater.period
    log = part(recorder.hold(0, 60).hold(20, 24).log(), slice(None, 38))
    flicker = Log(log.time, log.input, np.where(np.arange(38) == 7, 21.25, 21.0))
    for each in (replace(log, output=log.output + np.random.default_rng(0).normal(0, 0.02, 38)), flicker):
        with pytest.raises(NoInformation, match="has not answered yet"):
            identify(each, model)
