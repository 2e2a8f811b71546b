import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.baselines.multi_start import multi_start_rmse
from heatloop import InputError
from heatloop.identify import MODELS, identify, structure_of, validate
from heatloop.identify.lead_in import LeadIn
from heatloop.logs import Log
from heatloop_edge.plants.catalogue import build_plant
from heatloop_edge.protocol.models import Dynamics, PlantModel
from tests.support.plant_logs import (
    hard_case,
    held,
    open_loop,
    part,
    prbs,
    random_case,
    response,
    rmse_near_truth,
)

HEATER = PlantModel(gain=1.7, lags=(60, 12), delay=4.6, offset=20)
SWING = {"time_constant": 20, "damping": 0.3}
PLANTS = [
    PlantModel(gain=-0.4, lags=(40,), delay=90.3, offset=80),
    HEATER,
    PlantModel(gain=2, lags=(70, 30, 12), delay=3),
    PlantModel(gain=2, resonance=SWING, delay=6.5),
    PlantModel(gain=2, lags=(50, 10), lead=-25, delay=2),
    PlantModel(gain=2, lags=(90, 25, 6), lead=55, delay=2),
    PlantModel(gain=2, resonance=SWING, lead=30, delay=6.5),
    PlantModel(gain=0.01, integrators=1, delay=12.5),
    PlantModel(gain=0.01, integrators=1, lags=(25,), delay=5),
]


def lively(model=HEATER, noise=0.1, seed=0):
    return open_loop(model, np.append(np.full(100, 50.0), prbs(1400, 50, seed)), noise=noise, seed=seed)


def assert_close(found, truth, tolerance=0.05):
    assert found.gain == pytest.approx(truth.gain, rel=tolerance)
    assert found.lags == pytest.approx(truth.lags, rel=2 * tolerance)
    assert found.lead == pytest.approx(truth.lead, rel=2 * tolerance)
    assert found.delay == pytest.approx(truth.delay, abs=15 * tolerance)
    assert found.response_time == pytest.approx(truth.response_time, rel=tolerance)


@pytest.mark.parametrize("plant", PLANTS, ids=structure_of)
def test_auto_finds_each_structure_and_its_figures(plant):
    result = identify(lively(plant, noise=0.01))
    assert result.structure == structure_of(plant)
    assert_close(result.model, plant)
    assert result.fit.rmse < 0.0105
    assert result.good_enough


@pytest.mark.parametrize("seed", range(4))
def test_auto_does_not_take_coloured_noise_for_dynamics(seed):
    plant = PlantModel(gain=1, lags=(40,), delay=6)
    assert (
        identify(open_loop(plant, prbs(1500, 60, seed), noise=0.8, memory=0.9, seed=seed)).structure
        == "fopdt"
    )


def test_the_laboratory_heater_comes_out_of_its_step_test():
    plant, input = build_plant("lab-heater", 1.0), held([50, 70], [60, 600])
    plant.settle(plant.model.steady_output(50))
    output = [(plant.measure(), plant.step(each))[0] for each in input]
    result = identify(Log(np.arange(660), input, output, input_unit="%"), "sopdt")
    assert result.model.gain == pytest.approx(1.709, rel=0.005)
    assert result.model.lags == pytest.approx((100.06, 4.488), abs=0.4)
    assert (result.unit("gain"), result.warnings, result.good_enough) == ("K/%", (), True)
    assert (result.model.noise, result.model.quantisation) == pytest.approx((0.02, 0.01), rel=0.1)


def test_data_without_noise_gives_the_exact_plant():
    result = identify(lively(noise=0.0))
    assert_close(result.model, HEATER, 1e-5)
    assert result.model.offset == pytest.approx(20, abs=1e-3)
    assert result.good_enough and not result.warnings


def test_a_model_asks_for_its_own_structure():
    assert identify(lively(), Dynamics(gain=1, lags=(5,))).structure == "fopdt"


def test_a_log_need_not_start_at_rest():
    result = identify(part(lively(), slice(330, None)), "sopdt")
    assert_close(result.model, HEATER)
    assert result.model.offset == pytest.approx(20, abs=0.3)


def test_input_that_is_still_within_a_long_delay_does_not_bias_the_fit():
    plant = PlantModel(gain=1, lags=(30,), delay=150)
    result = identify(part(lively(plant), slice(500, None)))
    assert_close(result.model, plant)
    assert not result.warnings


def test_an_integrating_plant_gets_its_balance():
    log = lively(PLANTS[-1])
    assert identify(part(log, slice(420, None)), "integrating").model.balance == pytest.approx(50, abs=0.1)


def test_spikes_move_the_rmse_but_not_the_model():
    log = lively()
    output = log.output.copy()
    output[[0, 200, 201, 777, 1499]], output[900:912], output[50::97] = -127, 850, output[50::97] + 4
    result = identify(replace(log, output=output))
    assert_close(result.model, HEATER)
    assert result.fit.rmse == pytest.approx(np.sqrt(np.mean((output - result.predicted[0]) ** 2)))
    assert result.fit.rmse > 50 and result.model.noise == pytest.approx(0.1, rel=0.1)


def test_a_short_true_pulse_is_no_spike():
    plant = PlantModel(gain=1, lags=(1.0,), delay=2)
    result = identify(open_loop(plant, held([0, 100, 0], [300, 3, 500]), noise=0.1), "fopdt")
    assert result.fit.rmse < 0.11 and not result.notes


def test_a_gap_that_hides_moves_of_the_input_is_bridged():
    result = identify(part(lively(), np.r_[0:420, 690:1000, 1130:1500]), "sopdt")
    assert_close(result.model, HEATER)
    assert len(result.predicted[0]) == 1100


def test_a_fast_plant_is_found_in_a_long_log():
    plant = PlantModel(gain=1, lags=(4, 1.5), delay=17.3)
    assert_close(identify(open_loop(plant, prbs(60_000, 3), noise=1.0), "sopdt").model, plant)


def test_runs_share_their_dynamics_but_not_their_offsets():
    logs = [lively(seed=1), lively(HEATER.model_copy(update={"offset": 31}), seed=2)]
    together, alone = identify(logs, "sopdt"), identify(logs[0], "sopdt")
    assert_close(together.model, HEATER)
    assert together.fit.rmse < 0.105 and len(together.predicted) == 2
    assert np.ptp(together.intervals["delay"]) < np.ptp(alone.intervals["delay"])


def test_disturbances_get_their_own_dynamics():
    paths = {
        "inlet": Dynamics(gain=3, lags=(150,), delay=20),
        "fan": Dynamics(gain=-0.5, lags=(30, 15), delay=2),
    }
    signals = {"inlet": prbs(1500, 170, 5, 15, 25), "fan": prbs(1500, 80, 6), "still": np.ones(1500)}
    log = lively()
    output = log.output + sum(
        response(path, signals[name] - signals[name][0]) for name, path in paths.items()
    )
    log = replace(log, output=output, disturbances=signals)
    result = identify(log, validation=[log])
    assert_close(result.model, HEATER)
    assert list(result.model.disturbances) == ["inlet", "fan"] and "fan.gain" in result.intervals
    for name, path in paths.items():
        assert_close(result.model.disturbances[name], path)
    assert result.model.offset == pytest.approx(20, abs=0.5)
    assert result.validations[0].fit.rmse == pytest.approx(0.1, rel=0.05)
    with pytest.raises(InputError, match="lacks the disturbance inlet"):
        validate(result.model, lively())


@pytest.mark.parametrize("seed", [2, 3])
def test_with_no_rest_to_keep_to_the_fit_is_as_good_as_multi_start_least_squares(seed):
    model, log = random_case(seed)
    assert not LeadIn.of(log).flat
    assert identify(log, model).fit.rmse <= 1.001 * multi_start_rmse(log, len(model.lags))


@pytest.mark.parametrize("seed", range(16))
def test_the_search_reaches_the_minimum_that_lies_nearest_the_truth(seed):
    model, log = hard_case(seed)
    assert identify(log, model).fit.rmse <= 1.01 * rmse_near_truth(model, log)


@pytest.mark.parametrize("seed", range(60))
def test_tiny_and_degenerate_logs_give_strict_json_or_a_clear_refusal(seed):
    rng = np.random.default_rng(seed)
    rows = np.arange(rng.choice([12, 20, 60]))
    time = np.cumsum([rows >= 0, rng.uniform(0.01, 2, len(rows)), np.where(rows % 9, 1, 1e4)][seed % 3])
    input = 1.0 * [rows > 5, rng.normal(size=len(rows)), rows % 2, rows][seed % 4]
    output = [input, np.cumsum(input), np.roll(input, 1), rows == rows[-1], response(HEATER, input)][seed % 5]
    try:
        result = identify(Log(time, input, output), str(rng.choice(MODELS)), curve=seed % 7 == 0)
    except InputError as error:
        assert any(cause in str(error) for cause in ("no response", "levels", "follows", "a thermal model"))
    else:
        assert json.loads(json.dumps(result.summary(), allow_nan=False))["fit"]["rmse"] >= 0


def test_the_summary_is_strict_json_also_with_an_endless_interval():
    log = open_loop(PlantModel(gain=2, lags=(9000,), delay=3), held([0, 50], [60, 100]), noise=0.05)
    summary = json.loads(json.dumps(identify(log, "fopdt").summary(), allow_nan=False))
    assert summary["intervals"]["gain"][1] is None


@pytest.mark.parametrize(
    ("logs", "model", "cause"),
    [
        ([], "auto", "1 to 32 logs"),
        ([lively()], "pid", "unknown model 'pid'"),
        ([lively(), replace(lively(), input_unit="W")], "auto", "different units"),
        ([lively(), replace(lively(), disturbances={"a": np.ones(1500)})], "auto", "same disturbances"),
        ([replace(lively(), output=np.full(1500, 1e300))], "auto", "no measurement"),
    ],
)
def test_wrong_arguments_name_their_cause(logs, model, cause):
    with pytest.raises(InputError, match=cause):
        identify(logs, model)
