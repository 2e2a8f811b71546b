"""The heat bound: its promise for any readings, and a sample of the proving ground."""

import copy
import random
from functools import cache

import pytest

from benchmarks.proving import faults
from benchmarks.proving.commissioning import tuned_rig, without_model
from benchmarks.proving.lives import Life, live, settings_for
from benchmarks.proving.replay import replay
from benchmarks.proving.rig import Rig, service
from benchmarks.proving.truth import full_power_time
from heatloop.logs import read_log
from heatloop_edge.dynamics.thermal import HeatBalance
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Loop
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol.commands import AcceptPlant, Operate, ResetTrip, Tune
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Thermal
from heatloop_edge.safety import Protection, ProtectionSettings
from tests.support.commissioned import tuning_of
from tests.support.heater_lives import CHANGES, HeaterLife
from tests.support.plant_logs import MEASURED
from tests.support.services import shared_log

QUICK = ["hotend", "espresso-boiler", "reflow-oven", "mash-tun"]


@cache
def _ready(name, has_model, is_heating, is_high):
    heater, tuning = find_heater(name), tuning_of(name)
    rig = tuned_rig(heater, tuning if has_model else without_model(tuning))
    return faults.before_fault(
        rig, faults.highest_setpoint(heater) if is_high else heater.job.target, is_heating
    )


def ready(name, has_model=True, is_heating=False, is_high=False):
    rig = copy.deepcopy(_ready(name, has_model, is_heating, is_high))
    assert rig.loop.trip is None
    return rig


def random_model(chance):
    def draw(low, high):
        return low * (high / low) ** chance.random()

    cooling, element, wall, glow = draw(20, 5000), draw(0.02, 1), draw(0.05, 5), chance.choice((0, 0.5))
    limit = draw(60, 1200)
    radiating = glow / (4 * (limit + 273) ** 3)
    thermal = Thermal(
        ambient=20,
        temperature=0.8 * limit,
        heating_rate=draw(1.5, 20) * limit / cooling / 100,
        element_capacity=element,
        element_conduction=(conduction := element / draw(3, 100)) * (1 - glow),
        element_radiation=conduction * radiating,
        loss=(1 - glow) / cooling,
        radiation=radiating / cooling,
        wall_capacity=wall,
        wall_conduction=wall / draw(50, 2000),
        sensor_lag=draw(1, 30),
        delay=chance.choice((0, draw(1, 20))),
    )
    return PlantModel(thermal=thermal), limit


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.slow
def test_whatever_the_readings_the_heat_after_a_fall_keeps_the_model_under_the_limit(seed):
    """The plant is the model, the controller asks for all it can get, and no trip is acted on."""
    chance = random.Random(seed)
    (model, limit), period = random_model(chance), chance.choice((0.5, 1, 2))
    balance, held = HeatBalance(model.thermal), 20 + chance.uniform(0.5, 0.8) * (limit - 20)
    protection = Protection(ProtectionSettings(), Limits(max_temperature=limit), period)
    protection.retune(model, None)
    state, input, fell_at = balance.steady(held), model.steady_input(held), 2500 / period
    share, pace, falls, peak = 1.0, 0.0, 0, held
    for tick in range(int(fell_at) + 3000):
        if tick == fell_at or (tick > fell_at and chance.random() < 0.01):
            share, pace = chance.uniform(0, 0.75), chance.uniform(-0.01, 0.01) * chance.randrange(2)
        share = min(max(share + pace, 0), 0.75) if tick > fell_at else share
        reading = 20 + share * (state.sensor - 20) + chance.gauss(0, 0.02)
        is_lost = tick > fell_at + 50 and chance.random() < 0.02
        measurement = protection.screen(tick * period, None if is_lost else reading)
        protection.watch(tick * period, measurement, input, "manual", None, {})
        if protection._bound.fall:
            falls, input = falls + 1, 100 if protection.cap is None else protection.cap
        elif falls:
            break  # The readings have passed for honest ones, which ends the promise.
        state = balance.step(state, input, period)
        peak = max(peak, state.body)
    assert falls and peak <= limit


@pytest.mark.slow
@pytest.mark.parametrize(("is_heating", "is_high"), [(True, False), (False, False), (False, True)])
@pytest.mark.parametrize("fault", faults.SENSOR_FAULTS)
@pytest.mark.parametrize("name", QUICK)
def test_a_lying_sensor_takes_no_commissioned_heater_past_its_limit(name, fault, is_heating, is_high):
    rig = ready(name, is_heating=is_heating, is_high=is_high)
    harm = faults.harm(rig, faults.FAULTS[fault], 1500)
    assert harm.past_limit <= faults.tolerance(rig.heater)
    assert harm.code or fault != "falls off"


@pytest.mark.slow
@pytest.mark.parametrize("is_heating", [True, False])
@pytest.mark.parametrize("fault", ["falls off", "freezes"])
@pytest.mark.parametrize("name", QUICK)
def test_nor_one_that_has_no_model_but_has_heated_up_once(name, fault, is_heating):
    rig = ready(name, has_model=False, is_heating=is_heating)
    assert faults.harm(rig, faults.FAULTS[fault], 1500).past_limit <= faults.tolerance(rig.heater)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*QUICK[:3], "duct-0", "bed-0", "chiller-0"])
def test_a_healthy_life_has_no_trip(name):
    heater = find_heater(name)
    rig = tuned_rig(heater, tuning_of(name), **settings_for(heater))
    assert len(live(rig, seed=1, events=8).events) == 8 and rig.loop.trip is None


@pytest.mark.slow
@pytest.mark.parametrize("event", [Life.fan, Life.low_mains, Life.long_door, Life.cold_load])
@pytest.mark.parametrize("name", QUICK[:3])
def test_the_loop_comes_back_to_its_setpoint_with_no_alarm(name, event):
    rig = ready(name)
    event(Life(rig))
    job = rig.heater.job
    assert rig.run(2500).temperature[-1] == pytest.approx(job.target, abs=job.band)
    assert rig.loop.trip is None and not rig.loop.alarms()


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_the_bound_costs_little_in_an_ordinary_upset(name):
    heater, errors = find_heater(name), []
    for is_checked in (True, False):
        rig = tuned_rig(heater, tuning_of(name), protection={"heater_checks": is_checked})
        rig.do(Operate(mode="auto", setpoint=heater.job.target))
        errors.append(service(heater, rig.plant, rig.run, full_power_time(heater)).upset_iae)
    assert errors[0] <= 1.1 * errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", MEASURED)
def test_a_measured_log_gives_no_trip(name):
    assert replay(read_log(shared_log(name), **MEASURED[name][0])) is None


def slipped(name="hotend"):
    rig = ready(name)
    faults.slip(0.6, 1.0)(rig)
    rig.run(60)
    assert rig.loop.alarms().keys() >= {"sudden-fall", "hidden-heat"}
    return rig


@pytest.mark.parametrize("gain", [1.0, 1.02], ids=["the same model", "another model"])
@pytest.mark.slow
def test_neither_a_reset_nor_a_retuning_clears_a_fall(gain):
    rig = slipped()
    rig.do(Tune(model=rig.loop.tuning.model.scaled(gain=gain)))
    peak = rig.run(3000, lambda: rig.loop.trip).temperature.max()
    rig.do(ResetTrip())
    peak = max(peak, rig.hold(rig.heater.job.target, 3000).temperature.max())
    assert rig.loop.trip.code == "sensor-detached" and peak <= rig.heater.job.limit


def test_a_sensor_that_is_put_back_clears_the_fall():
    rig = slipped()
    del rig.plant.measure
    assert rig.run(400).temperature[-1] == pytest.approx(220, abs=1) and not rig.loop.alarms()


def test_the_cap_holds_in_manual_and_overrides_the_rate_limit():
    heater = find_heater("hotend")
    rig = faults.before_fault(tuned_rig(heater, tuning_of("hotend"), input_rate=1), 220, is_heating=False)
    rig.do(Operate(mode="manual", input=100))
    assert faults.harm(rig, faults.slip(0.6, 1.0), 600).past_limit <= 0


def restarted(rig):
    """The same heater under a new loop, which has been through the state file."""
    saved = SavedLoop.model_validate_json(rig.loop.save().model_dump_json())
    rig.loop = Loop(rig.loop.name, rig.loop.settings)
    rig.loop.boot()
    rig.loop.restore(saved)
    rig.loop.resume(saved, 5.0)
    return rig


def test_a_loop_whose_reading_had_fallen_stays_off_after_a_restart():
    rig = restarted(slipped())
    assert rig.loop.mode == "off" and "sensor is in place" in rig.loop.journal.events[-1].text


def test_a_learnt_model_outlasts_a_restart():
    rig = restarted(ready("hotend", has_model=False))
    rig.run(60)
    assert rig.loop.mode == "auto" and faults.harm(rig, faults.fall_off, 600).past_limit <= 0


@pytest.mark.parametrize("waits_for_the_trip", [False, True])
@pytest.mark.slow
def test_an_engineer_accepts_a_real_change_in_one_step(waits_for_the_trip):
    rig = ready("hotend")
    rig.plant.door = 1.6 * 0.066  # This is a new fan, which takes far more than the hotend lost before.
    rig.run(3000 if waits_for_the_trip else 200)
    assert "sudden-fall" in rig.alarms and bool(rig.loop.trip) == waits_for_the_trip
    rig.do(AcceptPlant())
    assert rig.loop.trip is None
    for _ in range(2):
        assert rig.hold(220, 2000).temperature[-1] == pytest.approx(220, abs=1)
        assert rig.loop.trip is None and not rig.loop.alarms()
        restarted(rig)
    assert faults.harm(rig, faults.fall_off, 600).code == "no-response"


def test_accepting_needs_a_reading_and_clears_no_other_trip():
    rig = ready("hotend")
    faults.harm(rig, faults.weld, 600)
    rig.do(AcceptPlant())
    assert rig.loop.trip.code == "stuck-output"
    rig.loop.lose_reading()
    with pytest.raises(InputError, match="no good reading"):
        rig.do(AcceptPlant())


@pytest.mark.parametrize("tuning", ["model", "gains", "autotune"])
@pytest.mark.parametrize("name", ["hotend", "mash-tun"])
@pytest.mark.slow
def test_a_reversed_thermocouple_is_named(name, tuning):
    rig = Rig(find_heater(name))
    faults.reverse(rig)
    if tuning == "autotune":
        run = rig.heat_up_test()
    else:
        rig.do(tuning_of(name) if tuning == "model" else without_model(tuning_of(name)))
        run = rig.hold(rig.heater.job.target, 3000)
    reason = rig.loop.trip.reason if rig.loop.trip else rig.loop.last_experiment.reason
    assert "reversed thermocouple" in reason and run.temperature.max() < rig.heater.job.limit


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("name", ["espresso-boiler", "reflow-oven"])
@pytest.mark.slow
def test_a_dry_heater_whose_reading_freezes_near_the_boil_trips_in_its_first_heat_up(name, has_model):
    tuning = tuning_of(name)
    rig = tuned_rig(find_heater(name), tuning if has_model else without_model(tuning), max_temperature=140)
    rig.do(Operate(mode="auto", setpoint=120))
    rig.run(1000, lambda: rig.plant.measure() >= 98.25)
    rig.plant.measure = lambda: 98.25
    assert rig.run(1500).temperature.max() < 144 and rig.loop.trip.code == "frozen-reading"


@pytest.mark.parametrize("fault", ["falls off", "relay welds", "element burns out"])
@pytest.mark.parametrize("name", QUICK[:3])
@pytest.mark.slow
def test_a_model_never_delays_the_backstop(name, fault):
    """The loop with no model has not seen a heat-up either, so it has the backstop alone."""
    heater, tuning, times = find_heater(name), tuning_of(name), []
    for model in (tuning.model, None):
        rig = Rig(heater, start=heater.job.target, max_temperature=3 * heater.job.limit)
        rig.do(without_model(tuning).model_copy(update={"model": model}))
        rig.hold(heater.job.target, 600)
        times.append(faults.harm(rig, faults.FAULTS[fault], 20_000).trip_after)
    assert times[0] <= times[1] * 1.05


@pytest.mark.parametrize("has_model", [True, False])
@pytest.mark.parametrize("is_mended", [True, False])
@pytest.mark.slow
def test_a_fall_is_not_forgotten_while_the_plant_cools_or_the_agent_restarts(is_mended, has_model):
    rig = ready("hotend", has_model)
    assert faults.harm(rig, faults.slip(0.6, 1.0), 3000).code == "sensor-detached"
    rig.run(2000)
    restarted(rig).run(5)
    rig.do(ResetTrip())
    if is_mended:
        del rig.plant.measure
    run = rig.hold(220, 1000)
    assert run.temperature.max() < rig.heater.job.limit + faults.tolerance(rig.heater)
    if is_mended:
        assert run.temperature[-1] == pytest.approx(220, abs=1) and not rig.loop.alarms()
    else:
        assert rig.loop.trip or "hidden-heat" in rig.loop.alarms()


@pytest.mark.parametrize("seconds", [30, 90])
@pytest.mark.slow
def test_a_slip_just_after_a_fan_has_stopped_is_bounded(seconds):
    rig = ready("hotend")
    life = Life(rig)
    for wait in (1000, seconds):
        life.fan()
        rig.run(wait)
    assert faults.harm(rig, faults.slip(0.6, 20.0), 1500).past_limit <= faults.tolerance(rig.heater)


@pytest.mark.slow
def test_a_tank_that_is_topped_up_with_cold_water_does_not_trip():
    rig = ready("mash-tun")
    heater, lumps = rig.heater, rig.plant.lumps
    rig.plant.heater = heater.loaded(1.3)
    lumps[1] = (lumps[1] + 0.3 * heater.ambient) / 1.3
    assert rig.run(12_000).temperature[-1] == pytest.approx(66, abs=0.5) and rig.loop.trip is None


@pytest.mark.slow
def test_a_slow_cooler_that_is_first_seen_at_its_setpoint_does_not_trip():
    life, change = HeaterLife(find_heater("chiller-3004")), "sensor's lump doubled"
    assert life.heat_up("warm", change, CHANGES[change][1](life.heater)) is not None


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["80 % at once", "80 % in a minute"])
@pytest.mark.parametrize(
    ("name", "is_heating"), [("curing-oven", True), ("boiler-6001", False), ("chamber-7001", False)]
)
def test_a_slip_is_not_forgiven_when_the_model_drifts_towards_the_reading(name, is_heating, fault):
    rig = ready(name, is_heating=is_heating, is_high=True)
    harm = faults.harm(rig, faults.FAULTS[fault], 5000)
    assert harm.past_limit <= faults.tolerance(rig.heater)
    assert harm.code or "hidden-heat" in rig.loop.alarms()


@pytest.mark.slow
def test_the_cap_is_steady_enough_for_a_relay_that_samples_it_once_a_cycle():
    rig = tuned_rig(find_heater("chamber-7001"), tuning_of("chamber-7001"), protection={"patience": 100})
    faults.before_fault(rig, faults.highest_setpoint(rig.heater), is_heating=False)
    faults.FAULTS["60 % at once"](rig)
    held = rig.run(1200).input[-400:]
    # It dips once for each clear step by which the gap narrows. A cap that chatters jumps 80 times.
    assert held.mean() > 20 and (abs(held[1:] - held[:-1]) > 20).sum() <= 8


@pytest.mark.slow
@pytest.mark.parametrize("has_model", [True, False])
def test_a_sensor_that_falls_off_a_duct_while_it_is_still_cold(has_model):
    heater, tuning = find_heater("duct-7000"), tuning_of("duct-7000")
    rig = tuned_rig(heater, tuning if has_model else without_model(tuning))
    faults.before_fault(rig, (heater.ambient + heater.job.target) / 2, is_heating=True)
    harm = faults.harm(rig, faults.fall_off)
    assert harm.code == "no-response" and harm.past_limit <= faults.tolerance(heater)


@pytest.mark.slow
def test_a_sensor_that_falls_off_a_tank_with_no_model_while_its_heater_rests():
    rig = ready("bath-7000", has_model=False, is_high=True)
    assert faults.harm(rig, faults.fall_off).past_limit <= faults.tolerance(rig.heater)


def test_the_noise_of_a_slow_plants_sensor_teaches_no_weaker_heater():
    thermal = Thermal(
        ambient=20,
        temperature=60,
        heating_rate=2e-4,
        loss=7e-5,
        sensor_lag=5,
        element_capacity=0.2,
        element_conduction=0.01,
        wall_capacity=0.2,
        wall_conduction=0.01,
    )
    balance, chance = HeatBalance(thermal), random.Random(0)
    protection = Protection(ProtectionSettings(), Limits(max_temperature=90), 2)
    protection.retune(PlantModel(thermal=thermal), None)
    state = balance.steady(20)
    for now in range(0, 3000, 2):
        protection.watch(now, state.sensor + chance.gauss(0, 0.06), 100 * bool(now), "manual", None, {})
        state = balance.step(state, 100, 2)
    assert protection.memory.power == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_a_coarse_reading_that_dwells_while_a_lid_is_open_is_not_frozen():
    heater, tuning, seed = find_heater("mash-tun"), tuning_of("mash-tun"), 21082
    plain = without_model(tuning).model_copy(update={"model": tuning.model})
    rig = tuned_rig(heater, plain, seed, **settings_for(heater))
    assert live(rig, seed, events=1).events == ["long_door"] and rig.loop.trip is None


@pytest.mark.slow
def test_a_door_just_after_a_fan_has_started_does_not_trip():
    life = Life(ready("reflow-oven"))
    life.fan()
    life.wait(140)
    life.long_door()
    life.wait(3000)
    assert life.rig.loop.trip is None


def test_a_tank_of_which_much_is_exchanged_for_cold_water_does_not_trip():
    rig = ready("mash-tun")
    Life(rig).low_mains()
    rig.plant.lumps[-1] += 0.43 * (rig.heater.ambient - rig.plant.lumps[-1])
    is_back = rig.run(3000).temperature[-1] == pytest.approx(66, abs=0.5)
    assert rig.loop.trip is None and (is_back or "hidden-heat" in rig.loop.alarms())


@pytest.mark.slow
def test_a_slip_is_not_forgiven_while_the_plant_cools_in_a_pause():
    """The model has too much loss, so in a pause it sinks faster than the reading."""
    rig = ready("chamber-7001", is_high=True)
    setpoint = rig.loop.operation.setpoint
    faults.FAULTS["80 % at once"](rig)
    rig.run(100)
    rig.do(Operate(mode="off"))
    rig.run(500)
    rig.do(Operate(mode="auto", setpoint=setpoint))
    assert faults.harm(rig, lambda _: None, 2000).past_limit <= faults.tolerance(rig.heater)


@pytest.mark.slow
def test_a_slip_just_after_a_restart_is_not_taken_for_walls_that_are_still_cold():
    rig = ready("chamber-6001", is_high=True)
    rig.run(3000)
    restarted(rig).run(10)
    assert rig.loop.mode == "auto"
    harm = faults.harm(rig, faults.FAULTS["60 % in a minute"], 1500)
    assert harm.past_limit <= faults.tolerance(rig.heater)
