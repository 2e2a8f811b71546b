"""ARX, the oven's methods, and models from physical data."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from heatloop import InputError
from heatloop.identify import (
    CorrectionModel,
    NoInformation,
    fit_arx,
    fit_correction_model,
    maximum_reduced_error,
    step_methods,
    tanks_model,
    vessel_model,
)
from heatloop.identify.methods.step_response import second_order_model
from heatloop.logs import Log
from heatloop_edge.plants.catalogue import reference_model
from heatloop_edge.plants.oven import ValveChannel
from heatloop_edge.protocol.models import PlantModel
from tests.support.plant_logs import coloured, held, open_loop, part, prbs, response

OVEN = reference_model("oven")
VALVE = held([100, 50, 100], [60, 1000, 1000])  # a row every 3 s
PUBLISHED = CorrectionModel(90.46, 10.91, -0.2320, 0.8494, 0.6913, -0.1339, 282.66, 282.66, 35)


def valve_rise(valve):
    channel = ValveChannel(3.0)
    return np.array([0.0, *(channel.step(each - 100) for each in valve[:-1])])


def test_arx_gives_the_laboratory_heaters_difference_equation():
    arx = fit_arx(open_loop(PlantModel(gain=1.7, lags=(100, 4.5), offset=20), prbs(300, 3), period=12.5))
    assert arx.a == pytest.approx((1, -0.944673, 0.054871), abs=1e-6)
    assert arx.b == pytest.approx((0, 0.134044, 0.053291), abs=1e-6)
    assert (arx.model.gain, *arx.model.lags, arx.model.offset) == pytest.approx((1.7, 100, 4.5, 20), rel=0.01)


def test_arx_finds_its_delay_and_covers_the_truth():
    input, noise = prbs(2000, 4), np.random.default_rng(0).normal(0, 0.3, 2000)
    output = lfilter([1], [1, -0.9], lfilter([0, 0, 0, 0, 0.2], [1], input) + 3 + noise)
    arx = fit_arx(Log(np.arange(1800), input[200:], output[200:]), 1, 1)
    assert arx.intervals["a1"][0] < -0.9 < arx.intervals["a1"][1]
    assert arx.intervals["b4"][0] < 0.2 < arx.intervals["b4"][1]
    assert (arx.constant, arx.one_step_rmse) == pytest.approx((3, 0.3), rel=0.15)


def test_arx_refuses_wrong_orders():
    with pytest.raises(InputError, match="na and nb"):
        fit_arx(open_loop(OVEN, prbs(300, 3)), 0, 2)


def test_the_ovens_combined_figures_give_its_lags():
    assert second_order_model(0.5446, 524.77, 112.24).lags == pytest.approx((499.55, 25.22), abs=0.01)
    assert second_order_model(0.5446, 524.77, 0).lags == (524.77,)


@pytest.mark.parametrize(("noise", "tolerance"), [(0.0, 0.02), (0.03, 0.12)])
def test_each_step_method_finds_the_ovens_figures(noise, tolerance):
    methods = step_methods(open_loop(OVEN, held([20, 60, 20], [50, 2000, 2000]), period=2.0, noise=noise))
    for fit in methods.fits.values():
        assert (fit.t1, fit.t2) == pytest.approx((524.77, 112.24), rel=tolerance)
        assert (fit.model.gain, fit.model.offset) == pytest.approx((0.5446, 32.54), rel=0.005)
        assert fit.error < 3


def test_on_a_plant_with_a_slow_tail_the_methods_rank_as_published():
    tailed = PlantModel(gain=0.5, lags=(900, 250, 40), lead=620)
    fits = step_methods(open_loop(tailed, held([20, 60, 20], [50, 3000, 3000]), period=2.0)).fits
    numerical, graphic, combined = fits.values()
    assert numerical.error < combined.error < graphic.error
    assert (combined.t1, combined.t2) == (numerical.t1, graphic.t2)


def test_the_step_methods_refuse_what_is_no_settled_step():
    with pytest.raises(NoInformation, match="has not settled"):
        step_methods(open_loop(OVEN, held([20, 60], [50, 400])))
    with pytest.raises(InputError, match="steps, each held"):
        step_methods(open_loop(OVEN, prbs(900, 3)))


def test_the_published_correction_model_equals_the_simulated_ovens_valve():
    rise = PUBLISHED.response(3.0 * np.arange(len(VALVE)), VALVE - 100)
    assert rise == pytest.approx(valve_rise(VALVE), abs=0.02)
    assert rise[1059] == pytest.approx(11.6, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("heater_moves", [False, True])
def test_the_correction_model_is_recovered_from_noisy_data(heater_moves):
    heater = prbs(len(VALVE), 230, 2) if heater_moves else np.full(len(VALVE), 24.0)
    output = 32.54 + response(OVEN, heater, 3.0) + valve_rise(VALVE)
    output += coloured(np.random.default_rng(0), len(VALVE), 0.1)
    time = 3.0 * np.arange(len(VALVE))
    result = fit_correction_model(Log(time, heater, output, {"valve": VALVE}))
    for valve in (VALVE, held([100, 60, 80, 50], [60, 600, 700, 700])):
        assert maximum_reduced_error(valve_rise(valve), result.model.response(time, valve - 100)) < 3
    assert (result.model.kz, result.model.n) == pytest.approx((-0.2320, 0.8494), rel=0.05)
    assert result.fit.rmse < 0.105


def test_the_correction_model_refuses_noise():
    log = part(open_loop(OVEN, VALVE), slice(600))
    with pytest.raises(NoInformation):
        fit_correction_model(replace(log, output=coloured(np.random.default_rng(0), 600, 1.0)))


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("two-tanks", tanks_model([0.010, 0.014], 0.002, pipe=0.004)),
        ("kettle", vessel_model(2101, 2.34, delay=20)),
        ("heated-tank", vessel_model(4200 * 200, 100, delay=60, mass_flow=0.25, specific_heat=4200)),
    ],
)
def test_physical_data_give_the_reference_plants(name, model):
    reference = reference_model(name)
    for ours, theirs in [
        (model, reference),
        *((each, reference.disturbances[key]) for key, each in model.disturbances.items()),
    ]:
        assert (ours.gain, ours.delay, *ours.lags) == pytest.approx((theirs.gain, theirs.delay, *theirs.lags))
    assert model.offset == pytest.approx(20)


def test_a_vessel_without_loss_integrates_and_one_without_capacity_is_refused():
    assert (vessel_model(2000, 0).gain, vessel_model(2000, 0).integrators) == (1 / 2000, 1)
    with pytest.raises(InputError, match="capacity must be above 0"):
        vessel_model(0, 1)
