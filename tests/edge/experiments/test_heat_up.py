from dataclasses import replace

import numpy as np
import pytest

from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import full_power_time, sign_of
from heatloop_edge.errors import InputError
from heatloop_edge.plants import find_heater, network
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.experiments import HeatUpSpec


def ended(rig):
    return rig.loop.state().experiment


def with_reach(heater, share):
    """Full power is this share of what holds the target."""
    return replace(heater, watts=share * heater.watts * network.steady(heater, heater.job.target)[1])


@pytest.mark.parametrize(
    "name", ["hotend", "espresso-boiler", "mash-tun", "duct-1", "furnace-1", "chiller-0"]
)
def test_it_goes_half_way_coasts_and_then_peaks_at_the_target(name):
    heater = find_heater(name)
    rig, rise = Rig(heater), heater.job.target - heater.ambient
    run = rig.heat_up_test()
    shares = (run.temperature - heater.ambient) / rise
    assert ended(rig).state == "done" and not rig.alarms
    assert shares[np.argmax(np.diff(run.input) < 0)] < 0.65
    assert 0.93 < shares.max() < 1 + (heater.job.limit - heater.job.target) / abs(rise) / 3
    assert run.input.max() == 100 and rig.loop.input == 0


def test_a_coarse_sensor_on_a_slow_heater_is_not_taken_for_a_long_lag():
    heater = find_heater("bath-3")
    assert Rig(heater).heat_up_test().time[-1] < 1.2 * full_power_time(heater)


@pytest.mark.parametrize("name", ["duct-1", "reflow-oven", "chiller-0"])
@pytest.mark.parametrize("is_rising", [False, True])
def test_it_starts_from_warm(name, is_rising):
    heater = find_heater(name)
    job, sign = heater.job, sign_of(heater)
    rig = Rig(heater, start=None if is_rising else job.target)
    if is_rising:
        rig.do(commands.Operate(mode="manual", input=100))
        rig.run(0.55 * full_power_time(heater))
    run = rig.heat_up_test()
    assert ended(rig).state == "done" and not rig.alarms
    assert (sign * (run.temperature - job.target)).max() < (job.limit - job.target) / 3


@pytest.mark.parametrize(("name", "swing"), [("hotend", 20), ("espresso-boiler", 60)])
def test_a_slow_output_is_kept_to_and_does_not_overshoot(name, swing):
    heater = find_heater(name)
    rig = Rig(heater, max_input=80, input_rate=100 / swing)
    run = rig.heat_up_test()
    assert ended(rig).state == "done"
    assert run.input.max() == 80 and np.diff(run.input).max() <= 100 / swing * heater.period + 1e-9
    assert run.temperature.max() < heater.job.target + 4


@pytest.mark.parametrize(("name", "rate"), [("hotend", 0.5), ("reflow-oven", 0.28), ("mash-tun", 0.008)])
@pytest.mark.slow
def test_it_rises_no_faster_than_the_setpoint_may(name, rate):
    heater = find_heater(name)
    rig, span = Rig(heater, setpoint_rate=rate), round(30 / heater.period)
    temperature = rig.heat_up_test().temperature
    assert ended(rig).state == "done"
    assert 0.6 * rate < (temperature[span:] - temperature[:-span]).max() / 30 <= 1.05 * rate


def test_a_target_out_of_reach_is_given_up_with_where_it_levels_off():
    heater = with_reach(find_heater("hotend"), 0.8)
    rig = Rig(heater)
    run = rig.heat_up_test()
    assert ended(rig).state == "aborted" and "220 °C is out of reach" in ended(rig).reason
    foretold = float(ended(rig).reason.split("levels off near ")[1].split()[0])
    assert 100 * network.steady(heater, foretold)[1] == pytest.approx(100, abs=6)
    assert run.time[-1] < 1200 and rig.loop.input == 0


def test_a_target_above_the_boil_is_given_up():
    rig = Rig(find_heater("mash-tun"), protection={"boiling_point": 100}, max_temperature=130)
    run = rig.heat_up_test(110)
    assert "levels off near 100 °C" in ended(rig).reason
    assert run.time[-1] < 4 * run.time[np.argmax(run.temperature > 99.5)]


@pytest.mark.parametrize("name", ["curing-oven", "duct-0"])
def test_heavy_walls_are_not_taken_for_a_lack_of_power(name):
    rig = Rig(with_reach(find_heater(name), 1.2))
    rig.heat_up_test()
    assert ended(rig).state == "done"


def test_a_heater_that_does_not_answer_is_switched_off():
    rig = Rig(replace(find_heater("hotend"), watts=1e-6))
    assert rig.heat_up_test().time[-1] < 200
    assert "Check that the sensor is in place" in ended(rig).reason and rig.loop.input == 0


def test_a_cooler_that_is_asked_to_heat_is_told_why():
    rig = Rig(find_heater("chiller-0"), max_temperature=80)
    rig.heat_up_test(40)
    assert ended(rig).state == "aborted" and "must be clearly below" in ended(rig).reason


def test_a_cooler_in_a_hot_room_is_found_out():
    chiller = find_heater("chiller-0")
    rig = Rig(replace(chiller, ambient=38), max_temperature=60)
    run = rig.heat_up_test(20)
    assert ended(rig).state == "done" and run.temperature.min() == pytest.approx(20, abs=1)


def test_a_heater_that_is_asked_for_less_than_its_room_soon_stops():
    rig = Rig(replace(find_heater("mash-tun"), ambient=38))
    run = rig.heat_up_test(25)
    assert "must be clearly above" in ended(rig).reason and run.temperature.max() < 42


def test_a_target_just_above_the_room_is_heated_to_at_once():
    run = Rig(find_heater("reflow-oven")).heat_up_test(28)
    assert run.time[np.argmax(run.input > 0)] < 10


@pytest.mark.parametrize("period", [0.25, 1])
def test_a_heater_that_is_far_too_strong_stays_under_the_limit(period):
    rig = Rig(replace(find_heater("hotend"), watts=600, period=period), max_temperature=130)
    run = rig.heat_up_test(100)
    assert ended(rig).state == "done" and 90 < run.temperature.max() < 120


def test_a_least_output_that_passes_the_target_is_named():
    rig = Rig(find_heater("hotend"), min_input=40)
    assert rig.heat_up_test(120).temperature.max() < 135
    assert "even the least output, 40" in ended(rig).reason


def test_a_target_at_the_limit_is_refused():
    with pytest.raises(InputError, match=r"clear of limits\.max_temperature, 280"):
        Rig(find_heater("hotend")).heat_up_test(279)


@pytest.mark.parametrize("name", ["hotend", "mash-tun", "curing-oven", "furnace-2"])
def test_the_time_left_is_about_right_in_the_second_half(name):
    heater = find_heater(name)
    rig, guesses = Rig(heater), []
    rig.do(commands.StartExperiment(experiment=HeatUpSpec(target=heater.job.target)))
    while rig.loop.experiment:
        guesses.append((rig.now, ended(rig).remaining))
        rig.run(20 * heater.period, lambda: rig.loop.experiment is None)
    assert all(abs(now + left - rig.now) < 0.3 * rig.now for now, left in guesses if now > rig.now / 2)
