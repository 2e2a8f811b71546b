from dataclasses import replace

import numpy as np
import pytest

from benchmarks.proving.rig import Rig
from heatloop.identify import NoInformation
from heatloop.identify.thermal import fit_thermal, run_thermal
from heatloop.logs import Log
from heatloop_edge.errors import InputError
from heatloop_edge.plants import HEATER_NAMES, build_plant, find_heater, network


def pulses(heater, shares=(0.5, 1.0), start=None, seed=0):
    """Full power to each share of the rise, and off for a third as long."""
    plant = build_plant(heater, heater.period, seed=seed)
    if start is not None:
        plant.settle(start)
    rows = []

    def hold(input):
        rows.append((len(rows) * heater.period, input, plant.measure()))
        plant.step(input)

    for _ in range(8):
        hold(0)
    for share in shares:
        before, rise = len(rows), heater.job.target - heater.ambient
        while (plant.temperature - heater.ambient) / rise < share:
            hold(100)
        for _ in range(max((len(rows) - before) // 3, 200)):
            hold(0)
    return Log(*np.transpose(rows), input_unit="%", input_range=(0, 100))


@pytest.mark.slow
@pytest.mark.parametrize("name", [*HEATER_NAMES, "chiller-1", "duct-1"])
def test_the_model_of_one_heat_up_predicts_another_from_rest(name):
    heater = find_heater(name)
    fit = fit_thermal([pulses(heater)])
    other = pulses(heater, (0.3, 0.6, 0.9), seed=1)
    error = run_thermal(fit.model.thermal, other) - other.output
    assert fit.starts_at_rest == (True,)
    assert fit.model.thermal.ambient == pytest.approx(heater.ambient, abs=0.4)
    assert fit.model.gain * heater.watts > 0
    assert np.sqrt(np.mean(error**2)) < 0.04 * abs(heater.job.target - heater.ambient)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pottery-kiln", "hotend"])
@pytest.mark.parametrize("start", [None, 0.3])
def test_it_knows_the_output_that_holds_the_target(name, start):
    heater = find_heater(name)
    target = heater.job.target
    fit = fit_thermal([pulses(heater, start=start and start * target)], at=target)
    truth = 100 * network.steady(heater, target)[1]
    low, high = fit.interval(lambda model: model.steady_input(target))
    assert fit.starts_at_rest == (start is None,)
    assert low < fit.model.steady_input(target) < high < 1.5 * low
    # The walls of a kiln have not soaked after one heat-up, so their heat is hard to tell from a loss.
    assert fit.model.steady_input(target) == pytest.approx(truth, rel=0.15 if "kiln" in name else 0.08)


def model_of_heat_up(heater, start=None):
    return fit_thermal([Rig(heater, start=start).heat_up_test().log()], at=heater.job.target).model.thermal


@pytest.mark.parametrize("name", ["duct-2006", "duct-10"])
@pytest.mark.slow
def test_a_relay_that_switches_late_does_not_misorder_the_lags(name):
    heater = find_heater(name)
    assert heater.is_latched and heater.cycle
    model = model_of_heat_up(heater)
    assert model.sensor_lag == pytest.approx(heater.sensor.lag, rel=0.4)
    assert model.sensor_lag < model.element_lag(heater.job.target)


@pytest.mark.parametrize("name", ["duct-2006", "chamber-2", "boiler-4", "espresso-boiler", "barrel-4"])
@pytest.mark.slow
def test_a_short_heat_up_does_not_take_the_loss_for_soak(name):
    heater = find_heater(name)
    truth = 100 * network.steady(heater, heater.job.target)[1]
    assert model_of_heat_up(heater).steady_input(heater.job.target) == pytest.approx(truth, rel=0.3)


@pytest.mark.slow
def test_a_log_that_shows_an_oversized_heater_overrules_the_usual_sizing():
    heater = replace(find_heater("hotend"), watts=400)
    target, truth = heater.job.target, 100 * network.steady(heater, heater.job.target)[1]
    assert truth < 5
    assert fit_thermal([pulses(heater)]).model.steady_input(target) == pytest.approx(truth, rel=0.2)


@pytest.mark.parametrize(("name", "reading"), [("mash-tun", 36), ("reflow-oven", 36), ("duct-1", 45)])
@pytest.mark.slow
def test_a_hot_room_is_told_from_a_warm_heater(name, reading):
    heater = find_heater(name)
    assert model_of_heat_up(replace(heater, ambient=reading)).ambient == pytest.approx(reading, abs=0.5)
    assert model_of_heat_up(heater, start=reading).ambient == pytest.approx(heater.ambient, abs=5)


@pytest.mark.slow
def test_a_model_from_a_hot_room_runs_from_rest_on_another_log_there():
    heater = replace(find_heater("reflow-oven"), ambient=38)
    other = pulses(heater, (0.3, 0.6), seed=1)
    assert np.abs(run_thermal(model_of_heat_up(heater), other) - other.output)[:8].max() < 0.4


def test_a_log_with_no_heat_in_it_is_refused():
    with pytest.raises(NoInformation, match="has not answered"):
        fit_thermal([Log(np.arange(100), np.zeros(100), np.full(100, 21.0))])


def test_readings_that_are_no_temperatures_are_refused():
    with pytest.raises(InputError, match="°C"):
        fit_thermal([Log(np.arange(100), np.arange(100) > 9, np.linspace(0, 9000, 100))])
