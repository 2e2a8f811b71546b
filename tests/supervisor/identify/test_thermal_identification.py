import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from heatloop import InputError
from heatloop.identify import identify, load_model, structure_of, validate
from heatloop_edge.plants import find_heater, network
from heatloop_edge.protocol.models import PlantModel
from tests.support.heater_logs import Recorder, heater_log, miss_at, true_response
from tests.support.plant_logs import held, open_loop, prbs

OVEN = find_heater("reflow-oven")


@cache
def pulse():
    return heater_log(OVEN, "pulse")


@cache
def fitted():
    return identify(pulse(), "thermal", at=200)


def write(path, log):
    table = np.column_stack([log.time, log.input, log.output])
    np.savetxt(path, table, "%.3f", ",", header="time (s),heater (%),temperature (C)", comments="")
    return path


@pytest.mark.slow
def test_the_intervals_hold_the_true_holding_output_and_gain():
    result = fitted()
    truth = {
        "holding_output": 100 * network.steady(OVEN, 200)[1],
        "gain": true_response(OVEN, 200, [0])[0].real,
    }
    assert result.good_enough
    for name, value in truth.items():
        assert result.intervals[name][0] < value < result.intervals[name][1] < 3 * value
    for name, value in result.figures.items():
        assert result.intervals[name][0] <= value <= result.intervals[name][1]


@pytest.mark.slow
def test_gain_lags_and_delay_are_those_at_the_working_temperature():
    hot, cool = fitted(), identify(pulse(), "thermal", at=80)
    assert (hot.model.thermal.temperature, cool.model.thermal.temperature) == (200, 80)
    assert cool.model.gain == pytest.approx(hot.model.at(80).gain)
    assert (cool.figures["gain"], cool.figures["lag1"]) == (cool.model.gain, cool.model.lags[0])
    assert cool.figures["holding_output"] < 0.4 * hot.figures["holding_output"]


@pytest.mark.slow
def test_a_thermal_model_is_fitted_again_as_one_and_at_its_own_temperature():
    again = identify(heater_log(OVEN, "closed loop"), fitted().model.at(150))
    assert structure_of(fitted().model) == again.structure == "thermal"
    assert again.model.thermal.temperature == 150


@pytest.mark.slow
def test_validation_passes_the_same_heater_and_fails_another():
    other = heater_log(OVEN, "closed loop", seed=1)
    weaker = replace(other, output=21 + 0.5 * (other.output - 21))
    result = identify(pulse(), "thermal", validation=[other, weaker])
    assert result.validations[0].fit.rmse == validate(result.model, other).fit.rmse < 6
    assert [each.code for each in result.warnings].count("poor_validation") == 1
    assert not result.good_enough


@pytest.mark.slow
@pytest.mark.parametrize("name", ["reflow-oven", "furnace-1", "chamber-1", "hotend"])
def test_the_automatic_choice_is_thermal_for_a_heat_up_that_no_line_explains(name):
    heater = find_heater(name)
    log = heater_log(heater, "pulse")
    result = identify(log, at=heater.job.target)
    miss = miss_at(heater, heater.job.target, result.model, log.time[1])
    assert result.structure == "thermal" and result.good_enough
    assert miss.ms < 1.8 and miss.gain == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("memory", [0.0, 0.9])
def test_the_automatic_choice_stays_linear_for_a_linear_plant_from_cold(memory, seed):
    plant = PlantModel(gain=2, lags=(60,), delay=5, offset=20)
    input = [
        held([0, 50], [30, 400]),
        held([0, 100, 0], [20, 60, 300]),
        np.append(np.zeros(20), prbs(600, 40)),
    ]
    result = identify(open_loop(plant, input[seed], noise=0.2, memory=memory, seed=seed))
    assert result.structure != "thermal"
    assert result.model.gain == pytest.approx(2, rel=0.02)


@pytest.mark.slow
def test_a_door_that_opens_during_the_heat_up_is_named_and_leaves_the_tuning_sound():
    heater = find_heater("mash-tun")
    run = Recorder(heater).hold(0).heat(0.5)
    run.hold(0, 0.15 * run.warm_up).heat(0.8).plant.door = 3 * heater.job.upset
    run.hold(100, heater.job.upset_time).plant.door = 0
    log = run.heat().hold(0, 0.3 * run.warm_up).log()
    result = identify(log, "thermal")
    assert "unlogged_disturbance" in [each.code for each in result.warnings]
    assert miss_at(heater, heater.job.target, result.model, log.time[1]).ms < 1.8


@pytest.mark.slow
@pytest.mark.parametrize("test", ["still cooling", "at the target"])
def test_a_warm_start_is_not_taken_for_the_ambient(test):
    result = identify(heater_log(find_heater("hotend"), test), "thermal")
    assert "does not start cold" in result.notes[0]
    assert result.model.thermal.ambient == pytest.approx(21, abs=15)


@pytest.mark.slow
def test_a_plant_that_its_heater_holds_at_room_temperature_is_not_taken_to_be_unheated():
    plant = PlantModel(gain=0.5, lags=(200, 20), delay=5, offset=15)
    result = identify(open_loop(plant, held([20, 60, 20], [100, 600, 600]), noise=0.02), "thermal")
    assert result.model.steady_output(20) == pytest.approx(25, abs=1)


@pytest.mark.parametrize(
    ("has_fan", "options", "cause"),
    [
        (False, {"curve": True}, "neither --curve nor --disturbance"),
        (True, {}, "neither --curve nor --disturbance"),
        (False, {"at": float("nan")}, "working temperature"),
        (False, {"at": -300}, "working temperature"),
        (False, {"at": 1e9}, "working temperature"),
    ],
)
def test_wrong_arguments_name_their_cause(has_fan, options, cause):
    log = pulse()
    if has_fan:
        log = replace(log, disturbances={"fan": log.time})
    with pytest.raises(InputError, match=cause):
        identify(log, "thermal", **options)


@pytest.mark.slow
def test_the_command_prints_saves_validates_and_reports(cli, tmp_path):
    log, other = (
        write(tmp_path / "a.csv", pulse()),
        write(tmp_path / "b.csv", heater_log(OVEN, "closed loop")),
    )
    saved, report = tmp_path / "model.json", tmp_path / "fit.html"
    flags = "--model", "thermal", "--at", 180, "--validate", other, "--save", saved, "--report", report
    outcome = cli("identify", log, *flags)
    for words in ("working temperature of 180 °C", "heating rate", "holding output", "soak time", "b.csv"):
        assert words in outcome.out and words in report.read_text()
    content = json.loads(saved.read_text())
    assert (content["version"], content["good_enough"]) == (2, True)
    assert content["figures"]["holding_output"] == {
        "value": pytest.approx(load_model(saved).steady_input(180)),
        "unit": "%",
    }
    assert {"gain", "lags", "delay"} <= content["model"].keys()
    assert "not good enough" not in cli("tune", "--model-file", saved, "--period", 1).err


@pytest.mark.slow
@pytest.mark.parametrize("model", ["thermal", "sopdt"])
def test_tune_warns_of_a_saved_model_that_is_not_good_enough(cli, tmp_path, model):
    log, saved = write(tmp_path / "a.csv", heater_log(OVEN, "full power")), tmp_path / "model.json"
    assert "Not good enough" in cli("identify", log, "--model", model, "--save", saved).out
    assert "not good enough to tune from" in cli("tune", "--model-file", saved, "--period", 1).err
