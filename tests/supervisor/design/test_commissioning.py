"""A sample of the proving ground, and designs for the models that it gives."""

import math
from dataclasses import replace

import pytest

from benchmarks.proving.commissioning import commission, prove, tuned_rig
from benchmarks.proving.faults import fall_off, harm
from benchmarks.proving.rig import Rig
from benchmarks.proving.truth import true_ms
from heatloop.analysis import margins, unit_steps
from heatloop.design import METHODS, TuneOptions, guard, tune
from heatloop.design.thermal import with_one_main_lag
from heatloop_edge.errors import InputError
from heatloop_edge.plants import find_heater, reference_model
from heatloop_edge.plants.heaters import AIR, Link, SensorModel
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.controllers import PidSpec, ScheduleSpec, ThermalSpec
from heatloop_edge.protocol.trials import TrialSpec
from tests.support.commissioned import tuning_of


@pytest.mark.slow
def test_one_heat_up_tunes_physical_heaters():
    outcomes = [prove(find_heater(name)) for name in ("espresso-boiler", "chamber-0", "duct-0", "chiller-3")]
    for found in outcomes:
        assert found.alarms <= {"sudden-fall"} and found.ms <= 1.8
        assert found.test_time <= found.relay_time
        assert found.service.overshoot <= found.heater.job.band
        assert found.service.in_band_after <= found.relay_service.in_band_after
    assert math.prod(each.service.upset_iae / each.relay_service.upset_iae for each in outcomes) <= 1


@pytest.mark.slow
def test_three_like_lags_behind_a_relay_do_not_overshoot_from_cold():
    heater = find_heater("duct-2006")
    run = tuned_rig(heater, tuning_of(heater.name)).hold(heater.job.target, 300)
    assert run.temperature.max() < heater.job.target + heater.job.band
    assert run.temperature[run.time > 100].min() > heater.job.target - 2 * heater.job.band


@pytest.mark.slow
def test_the_gains_hold_from_the_ambient_to_the_target():
    heater, controller = find_heater("furnace-2"), tuning_of("furnace-2").controller
    assert all(true_ms(heater, controller, at) <= 1.8 for at in range(50, 926, 125))


@pytest.mark.slow
def test_gains_near_the_ambient_do_not_rest_on_what_the_heat_up_could_not_show():
    """This fit puts the element's lag in the sensor, and has a far slower element when cold."""
    sensor = SensorModel(1, 11, 0.03, 0.05, 36)
    links = (Link(0, 1, 105, 4e-8), Link(1, 2, 52), Link(1, AIR, 52))
    oven = replace(find_heater("curing-oven"), watts=11_770, lumps=(4940, 27_760, 244_700), links=links)
    oven = replace(oven, sensor=sensor, is_latched=True)
    controller = commission(Rig(oven))[1].controller
    assert all(true_ms(oven, controller, at) <= 1.8 for at in (22, 30, 60, 180))


@pytest.mark.slow
def test_the_guard_judges_each_point_of_a_schedule_at_its_own_temperature():
    tuning = tuning_of("furnace-2")
    model, schedule = tuning.model, tuning.controller.controller
    cold, hot = schedule.points[0], schedule.points[-1]
    bolder = [hot.controller.model_copy(update={"kp": 1.1**step * hot.controller.kp}) for step in range(20)]
    bold = [pid for pid in bolder if guard(model, pid).allowed][-1]
    assert margins(model.at(cold.at), bold).ms > 2
    everywhere = tuple(point.model_copy(update={"controller": bold}) for point in (cold, hot))
    assert not guard(model, ScheduleSpec(period=schedule.period, points=everywhere)).allowed


@pytest.mark.slow
def test_the_guard_doubts_a_law_whose_own_model_is_far_too_weak():
    tuning = tuning_of("hotend")
    weak = tuning.controller.model_copy(update={"model": tuning.model.scaled(gain=0.3)})
    assert "cut back in time" in guard(tuning.model, weak).problems[0]


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({}, ThermalSpec),
        ({"warmup": False}, PidSpec),
        ({"plain": True}, PidSpec),
        ({"method": "schedule"}, ScheduleSpec),
    ],
)
@pytest.mark.slow
def test_the_law_follows_the_options(options, kind):
    tuning = tune(tuning_of("hotend").model, 0.25, TuneOptions(**options))
    assert type(tuning.controller) is kind and tuning.verdict.allowed


NOT_FOR_THIS_PLANT = ("relay", "quasi-ziegler-nichols", "averaging-level")


@pytest.mark.slow
@pytest.mark.parametrize("method", [each for each in METHODS if each not in NOT_FOR_THIS_PLANT])
def test_every_method_designs_for_the_linearisation(method):
    tuning = tune(tuning_of("hotend").model, 0.25, TuneOptions(method=method, at=150))
    assert method == "on-off" or tuning.margins.stable
    assert method == "optimal" or "thermal" not in tuning.controller.model_dump_json()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pole-placement", "kalman", "lq"])
def test_the_walls_do_not_spoil_the_other_laws(method):
    model = tuning_of("hotend").model
    ours, best = (tune(model, 0.25, TuneOptions(method=each)).controller for each in (method, "optimal"))
    assert margins(model, ours).ms <= 1.65
    assert unit_steps(model, ours).load_figures.iae < 1.5 * unit_steps(model, best).load_figures.iae


def test_the_simple_linear_form_rests_and_holds_where_the_thermal_model_does():
    model = tuning_of("furnace-2").model
    simple, thermal = with_one_main_lag(model), model.thermal
    assert simple.thermal is None and not simple.lead and len(simple.lags) == 3
    assert simple.steady_output(0) == thermal.ambient
    assert simple.steady_input(thermal.temperature) == pytest.approx(model.steady_input(thermal.temperature))
    assert simple.gain / math.prod(simple.lags) == pytest.approx(
        model.gain * model.lead / math.prod(model.lags)
    )


@pytest.mark.slow
def test_at_moves_the_design_and_needs_a_thermal_model():
    assert (
        tune(tuning_of("hotend").model, 0.25, TuneOptions(at=150)).controller.controller.points[-1].at == 150
    )
    with pytest.raises(InputError, match="needs a thermal model"):
        tune(reference_model("kettle"), 2, TuneOptions(at=50))


@pytest.mark.slow
def test_a_ramp_at_the_setpoints_rate_limit_is_fed_forward():
    heater = find_heater("hotend")
    run = tuned_rig(heater, tuning_of("hotend"), setpoint_rate=0.5).hold(220, 500)
    ramp = (run.reading[0] + 0.5 * (run.time - run.time[0])).clip(max=220)
    assert abs(run.reading - ramp)[120:].max() < 1 and run.temperature.max() < 221


@pytest.mark.slow
def test_holding_at_the_boiling_point_on_little_power_is_no_stuck_relay():
    rig = tuned_rig(replace(find_heater("hotend"), watts=60), tuning_of("hotend"))
    assert rig.hold(100, 1500).input[-1000:].mean() < 12
    assert not rig.alarms


@pytest.mark.slow
def test_a_cold_charge_that_takes_more_than_full_power_is_no_trip():
    heater = find_heater("mash-tun")
    rig = tuned_rig(heater, tuning_of("mash-tun"))
    rig.hold(heater.job.target, 3000)
    rig.plant.door = heater.job.upset
    assert rig.run(5 * heater.job.upset_time).temperature[-1] < heater.job.target - 3
    assert rig.loop.trip is None


@pytest.mark.slow
def test_a_warm_up_passes_a_trial():
    heater, tuning = find_heater("espresso-boiler"), tuning_of("espresso-boiler")
    rig = Rig(heater)
    rig.do(commands.Tune(controller=PidSpec(period=heater.period, kp=1, ti=500)))
    rig.do(tuning.model_copy(update={"trial": TrialSpec(confirm_within=3000)}))
    rig.hold(heater.job.target, 1500)
    assert rig.loop.trial is not None


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hotend", "espresso-boiler"])
def test_the_long_lag_of_the_walls_does_not_slow_the_trip_for_a_loose_sensor(name):
    heater, tuning = find_heater(name), tuning_of(name)
    with_model, without = tuned_rig(heater, tuning), Rig(heater, 1)
    without.do(commands.Tune(controller=tuning.controller.controller))
    trips = []
    for rig in (with_model, without):
        rig.hold(heater.job.target, 1500)
        trips.append(harm(rig, fall_off, 1000).trip_after)
    assert trips[0] <= trips[1]
