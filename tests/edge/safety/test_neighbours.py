"""The law and the protection of zones that heat each other, on a physical barrel of three zones."""

from copy import deepcopy
from functools import cache

import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.loop import Loop, LoopSettings
from heatloop_edge.loop.tuning import LoopTuning
from heatloop_edge.plants import find_machine
from heatloop_edge.protocol import commands
from heatloop_edge.protocol.limits import Limits
from tests.support.coupled_zones import CoupledZones, commissioned_zones, without_neighbours

pytestmark = pytest.mark.slow

BARREL = find_machine("small-barrel")
TARGET, LIMIT = BARREL.target, BARREL.zones[0].job.limit
MIDDLE, ENDS = 1, [0, 2]


def barrel(knows_neighbours=True):
    tunings = commissioned_zones(BARREL.name)
    if not knows_neighbours:
        tunings = {zone: without_neighbours(each) for zone, each in tunings.items()}
    return CoupledZones(BARREL, tunings)


@cache
def _holding(knows_neighbours):
    zones = barrel(knows_neighbours)
    zones.operate(TARGET, TARGET, TARGET)
    assert zones.run(600).max() < TARGET + BARREL.band
    return zones


def holding(knows_neighbours=True):
    return deepcopy(_holding(knows_neighbours))


def test_a_zone_holds_its_setpoint_while_its_neighbours_go_cold_and_come_back():
    def worst_error(zones):
        zones.operate(None, TARGET, None)
        cooling = zones.run(500)
        assert cooling[-1, ENDS].max() < TARGET - 30
        zones.operate(TARGET, TARGET, TARGET)
        return max(abs(each[:, MIDDLE] - TARGET).max() for each in (cooling, zones.run(300)))

    zones = holding()
    assert worst_error(zones) < 0.7 * worst_error(holding(knows_neighbours=False))
    assert not zones.trips and not any(zones.alarms)
    assert zones.series(MIDDLE).extras["neighbour_heat"].min() < -10


def test_a_zone_that_starts_late_heats_at_full_power_though_its_neighbours_are_warming_it():
    zones = barrel()
    zones.operate(TARGET, None, TARGET)
    zones.run(200)
    zones.operate(TARGET, TARGET, TARGET)
    temperatures = zones.run(300)[:, MIDDLE]
    assert zones.series(MIDDLE).input[205:240].min() == 100
    assert temperatures.max() == pytest.approx(TARGET, abs=BARREL.band)


def test_a_zone_that_its_neighbours_warm_is_no_stuck_relay_but_one_that_sticks_trips():
    ignorant, modelled, untuned = barrel(knows_neighbours=False), barrel(), barrel()
    untuned.loops[MIDDLE].retune(LoopTuning())
    untuned.loops[MIDDLE].protection.zones = ("feed", "die")
    for zones in (ignorant, modelled, untuned):
        zones.operate(TARGET, None, TARGET)
        assert zones.run(700)[-1, MIDDLE] > 100
    assert (ignorant.trips, modelled.trips, untuned.trips) == ({MIDDLE: "stuck-output"}, {}, {})
    for zones in (modelled, untuned):
        zones.stuck = {MIDDLE}
        while MIDDLE not in zones.trips:
            last = zones.run(BARREL.period)
        assert zones.trips == {MIDDLE: "stuck-output"} and last.max() < LIMIT


def test_relays_that_all_stick_in_an_untuned_machine_do_not_excuse_each_other():
    zones = CoupledZones(BARREL, {})
    for loop in zones.loops:
        loop.protection.zones = tuple(name for name in BARREL.names if name != loop.name)
    zones.run(1000)
    zones.stuck = {0, 1, 2}
    assert zones.run(70).max() < LIMIT
    assert zones.trips == dict.fromkeys(range(3), "stuck-output")


@pytest.mark.parametrize("contact", [None, 0.1, 0.7], ids=["lost", "fallen off", "slipped"])
def test_a_neighbours_bad_sensor_trips_that_zone_and_leaves_the_others_at_their_setpoint(contact):
    zones = holding()
    zones.contact[MIDDLE] = contact
    temperatures = zones.run(500)
    assert list(zones.trips) == [MIDDLE] and temperatures.max() < LIMIT
    assert abs(temperatures[:, ENDS] - TARGET).max() < BARREL.band


def test_sensors_that_all_slip_at_once_do_not_excuse_each_other():
    zones = holding()
    zones.contact = [0.7] * 3
    assert zones.run(400).max() < LIMIT
    assert set(zones.trips.values()) == {"sensor-detached"} and len(zones.trips) == 3


def test_a_tuning_whose_neighbour_the_agent_lacks_is_refused():
    tuning = commissioned_zones(BARREL.name)["middle"]
    loop = Loop("middle", LoopSettings(period=BARREL.period, limits=Limits(max_temperature=LIMIT)))
    with pytest.raises(InputError, match=r"no signal 'feed\.trusted_output'"):
        loop.apply(commands.Tune(controller=tuning.controller, model=tuning.model))
