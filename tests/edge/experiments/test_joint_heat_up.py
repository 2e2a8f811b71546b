"""The heat-up test of a machine, on physical machines."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.proving.machines import joint_test
from heatloop_edge.errors import InputError
from heatloop_edge.experiments import InitialConditions, JointRun, ZoneOutset
from heatloop_edge.plants import MACHINES, MachinePlant, find_machine
from heatloop_edge.protocol.experiments import HeatUpSpec
from heatloop_edge.protocol.limits import Limits

BARREL = MACHINES["small-barrel"]


def with_watts(plant, index, factor):
    zone = plant.zones[index]
    zone.heater = zone.heater.scaled(gain=factor)
    return plant


@pytest.mark.slow
@pytest.mark.parametrize("name", ["small-barrel", "press-platen", "studio-kiln"])
def test_all_zones_reach_the_target_together_and_any_two_are_apart_there(name):
    machine = MACHINES[name]
    log, status = joint_test(MachinePlant(machine))
    assert status.state == "done"
    assert log.temperatures.max(axis=0) == pytest.approx(machine.target, abs=machine.spread / 2)
    assert log.spread < 1.5 * machine.spread
    watts = log.inputs / 100 @ [zone.watts for zone in machine.zones]
    assert watts.max() == pytest.approx(machine.max_watts)
    hot = log.temperatures[log.temperatures.min(axis=1) > 0.9 * machine.target]
    swings = np.ptp(hot[:, :, None] - hot[:, None, :], axis=0)
    assert swings[np.triu_indices(len(swings), 1)].min() > machine.spread / 2
    assert not log.inputs[-1].any()


@pytest.mark.parametrize(
    ("name", "swap", "pair"),
    [
        ("small-barrel", "swap_sensors", (0, 2)),
        ("small-barrel", "swap_heaters", (1, 2)),
        ("platen-3", "swap_sensors", (4, 5)),
        ("zoned-kiln-1", "swap_heaters", (2, 3)),
    ],
)
def test_swapped_wires_are_named_while_all_is_cool(name, swap, pair):
    machine = find_machine(name)
    plant = MachinePlant(machine)
    getattr(plant, swap)(*pair)
    log, status = joint_test(plant)
    assert status.state == "aborted"
    assert f"of {machine.names[pair[0]]} and {machine.names[pair[1]]} are swapped" in status.reason
    assert log.temperatures.max() < 0.3 * machine.target


def test_three_crossed_sensors_are_all_named():
    plant = MachinePlant(BARREL)
    plant.swap_sensors(0, 1)
    plant.swap_sensors(1, 2)
    assert "of feed, die and middle are swapped" in joint_test(plant)[1].reason


def test_a_dead_heater_and_a_loose_sensor_are_named():
    loose = MachinePlant(BARREL)
    loose.zones[1].measure = lambda: 21.0
    for plant in (with_watts(MachinePlant(BARREL), 1, 0), loose):
        log, status = joint_test(plant)
        assert status.reason.startswith("middle does not answer its heater")
        assert log.temperatures.max() < BARREL.target / 2


@pytest.mark.slow
def test_a_target_out_of_reach_names_the_weak_zone_and_the_low_budget():
    log, status = joint_test(with_watts(MachinePlant(BARREL), 2, 0.1))
    assert "180 °C is out of reach: die is at" in status.reason
    assert log.spread < 2 * BARREL.spread
    _, status = joint_test(MachinePlant(replace(BARREL, max_watts=400)))
    assert "out of reach" in status.reason
    assert "a low max_watts" in status.reason


def test_zones_go_to_their_offsets_within_their_output_and_rate_limits():
    offsets = {"feed": -20, "die": 10}
    log, status = joint_test(MachinePlant(BARREL), 150, offsets, max_input=60, setpoint_rate=0.15)
    assert status.state == "done"
    assert log.temperatures.max(axis=0) == pytest.approx([130, 150, 160], abs=3)
    assert log.inputs.max() == 60
    assert (log.temperatures[200:] - log.temperatures[:-200]).max() < 0.15 * 200


def test_a_hot_machine_first_drifts_back():
    plant = MachinePlant(BARREL)
    for zone in plant.zones:
        zone.settle(BARREL.target)
    log, status = joint_test(plant)
    assert status.state == "done"
    assert log.temperatures[log.inputs.any(axis=1).argmax()].max() < 0.8 * BARREL.target


def run_of(spec, offset=0.0):
    conditions = InitialConditions(0.0, None, 20.0, Limits(max_temperature=200))
    return JointRun("id", spec, {"feed": ZoneOutset(conditions), "die": ZoneOutset(conditions, offset)}, 0)


@pytest.mark.parametrize(
    ("spec", "offset", "problem"),
    [
        (HeatUpSpec(target=180), 25, "zone die: the target 205 °C is not below limits.max_temperature"),
        (HeatUpSpec(target=180), 18, "zone die: the test would be aborted at its target"),
        (HeatUpSpec(target=5), 0, "only heats"),
        (HeatUpSpec(target=100, cooling=True), 0, "only heats"),
    ],
)
def test_a_test_that_does_not_fit_a_zone_is_refused(spec, offset, problem):
    with pytest.raises(InputError, match=problem):
        run_of(spec, offset)


def test_one_zone_near_its_limit_ends_the_test_with_all_off():
    run = run_of(HeatUpSpec(target=150))
    for now in range(20):
        run.advance(now, {"feed": 20.0, "die": 20.0}, run.levels, now)
    assert (run.levels, run.phase) == ({"feed": 100, "die": 0}, "checking the wiring of feed")
    run.advance(20, {"feed": 20.0, "die": 196.0}, run.levels, 20)
    assert run.status().reason.startswith("zone die: 196.0 °C is above")
    assert run.levels == {"feed": 0, "die": 0}
