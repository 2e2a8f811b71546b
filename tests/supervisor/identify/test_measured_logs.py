import numpy as np
import pytest

from heatloop.identify import NoInformation, identify, validate
from heatloop.logs import read_log
from tests.support.plant_logs import MEASURED, PREDICTION_TARGETS
from tests.support.services import shared_log

pytestmark = pytest.mark.slow


def measured(name, **changes):
    return read_log(shared_log(name), **MEASURED[name][0] | changes)


AT_REST = [
    name
    for name in MEASURED
    if name.startswith(("reflow", "tclab_apm", "incubator_lid", "kettle", "klipper"))
]


@pytest.mark.parametrize("name", AT_REST)
@pytest.mark.parametrize("model", ["auto", "fopdt", "sopdt", "topdt-zero", "thermal"])
def test_a_plant_that_is_logged_from_cold_is_modelled_from_rest(name, model):
    log = measured(name)
    result = identify(log, model)
    close = 0.5 + 0.01 * np.ptp(log.output)
    assert result.model.gain > 0
    assert result.predicted[0][0] == pytest.approx(log.output[0], abs=close)
    assert result.model.integrators or result.model.steady_output(0) == pytest.approx(
        log.output[0], abs=close
    )


@pytest.mark.parametrize("name", [name for name in MEASURED if name not in AT_REST])
def test_one_lag_and_two_reach_the_reference_rmse(name):
    log = measured(name)
    for model, reference in zip(("fopdt", "sopdt"), MEASURED[name][1:], strict=True):
        fit = identify(log, model).fit
        assert fit.rmse <= 1.02 * reference if reference else fit.percent > 85


@pytest.mark.parametrize("model", ["auto", "fopdt", "sopdt"])
def test_the_opened_lid_is_an_unlogged_disturbance(model):
    result = identify(measured("incubator_lid_opening.csv"), model)
    assert "unlogged_disturbance" in [each.code for each in result.warnings]
    assert not result.good_enough


def test_a_step_before_the_first_row_needs_the_earlier_input():
    with pytest.raises(NoInformation, match="--input-before"):
        identify(measured("tclab_nd_step.csv", input_before=None))
    step, sine = identify(measured("tclab_nd_step.csv")), identify(measured("tclab_nd_sine.csv"))
    assert step.model.gain == pytest.approx(sine.model.gain, rel=0.15)
    assert step.good_enough and sine.good_enough


def test_the_weather_explains_much_of_the_building():
    result = identify(measured("building_armadillo.csv", disturbances=["T_ext", "I_sol"]), "sopdt")
    assert result.fit.rmse < 0.7 * MEASURED["building_armadillo.csv"][2]
    assert set(result.model.disturbances) == {"T_ext", "I_sol"}


def test_the_closed_incubator_is_not_blamed_and_the_opened_one_keeps_a_plain_model():
    assert not identify(measured("incubator_calibration.csv")).warnings
    assert identify(measured("incubator_lid_opening.csv")).structure in ("fopdt", "sopdt")


def test_the_lamp_settles_and_is_nonlinear():
    result = identify(measured("daisy_lamp_plate.dat", input_before=6))
    assert not result.model.integrators and 17 < result.model.gain < 23
    assert "nonlinear" in [each.code for each in result.warnings]


@pytest.mark.parametrize(("fitted", "other"), PREDICTION_TARGETS)
def test_one_pulse_of_the_reflow_oven_predicts_its_other_runs_from_rest(fitted, other):
    result, log = identify(measured(fitted)), measured(other)
    tried = validate(result.model, log)
    assert result.structure == "thermal"
    assert tried.predicted[0] == pytest.approx(log.output[0], abs=0.5)
    assert tried.fit.rmse <= PREDICTION_TARGETS[fitted, other]


def test_the_sudden_fall_at_the_end_of_the_kiln_log_is_a_disturbance_and_leaves_the_model_alone():
    result = identify(
        measured("kiln_dental_fit.csv"), "thermal", validation=[measured("kiln_dental_validate.csv")]
    )
    assert "unlogged_disturbance" in [each.code for each in result.warnings]
    assert result.validations[0].fit.rmse < 10


def test_a_glimpse_of_a_hot_kiln_is_not_taken_for_rest_in_validation():
    log = measured("kiln_dental_fit.csv")
    result = identify(log, "sopdt")
    assert validate(result.model, log).fit.rmse == pytest.approx(result.fit.rmse, rel=0.01)
