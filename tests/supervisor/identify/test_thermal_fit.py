import numpy as np
import pytest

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


def test_a_log_with_no_heat_in_it_is_refused():
    with pytest.raises(NoInformation, match="has not answered"):
        fit_thermal([Log(np.arange(100), np.zeros(100), np.full(100, 21.0))])


def test_readings_that_are_no_temperatures_are_refused():
    with pytest.raises(InputError, match="°C"):
        fit_thermal([Log(np.arange(100), np.arange(100) > 9, np.linspace(0, 9000, 100))])
