from dataclasses import replace

import numpy as np
import pytest

from heatloop_edge.plants import FAMILIES, HEATER_NAMES, build_plant, find_heater, generate_heater, network
from heatloop_edge.plants.physical import PhysicalHeater

FULL_POWER_TIMES = dict(zip(HEATER_NAMES, (18_000, 105, 290, 1900, 210, 1150), strict=True))


def quiet(heater):
    return build_plant(heater, heater.period, noise=0, quantisation=0)


@pytest.mark.parametrize("name", HEATER_NAMES)
def test_full_power_takes_the_stated_time(name):
    heater = find_heater(name)
    plant, steps = quiet(heater), 1
    while plant.step(100) < heater.job.target - heater.job.band:
        steps += 1
    assert steps * heater.period == pytest.approx(FULL_POWER_TIMES[name], rel=0.03)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_generated_heater_holds_its_target_with_power_to_spare(family):
    for seed in range(10):
        heater = replace(generate_heater(family, seed), cycle=0)
        plant = quiet(heater)
        held = plant.settle(heater.job.target)
        assert 3 < held < 75
        assert [plant.step(held) for _ in range(50)] == pytest.approx([heater.job.target] * 50)
        assert plant.model.steady_input(heater.job.target) == pytest.approx(held, rel=1e-6)


def test_a_name_always_gives_the_same_heater():
    assert find_heater("kiln-17") == generate_heater("kiln", 17) != find_heater("kiln-18")
    assert find_heater("kiln-") is find_heater("oven") is None


@pytest.mark.parametrize("is_latched", [False, True])
@pytest.mark.parametrize("period", [0.7, 2, 25])
def test_a_relay_delivers_its_share_of_the_energy(is_latched, period):
    tun = find_heater("mash-tun")
    heater = replace(tun, links=tun.links[:1], evaporation=0, mains_wander=0, is_latched=is_latched)
    plant = PhysicalHeater(heater, quiet(tun).model, period)
    for _ in range(round(700 / period)):
        plant.step(37)
    assert np.dot(heater.lumps, np.array(plant.lumps) - 21) == pytest.approx(0.37 * 3000 * 700, rel=1e-6)


def test_water_boils_and_gets_no_hotter():
    plant = quiet(find_heater("mash-tun"))
    assert max(plant.step(100) for _ in range(3000)) == network.BOILING


def test_the_reading_trails_an_open_door():
    plant = quiet(find_heater("curing-oven"))
    held = plant.settle(180)
    plant.door = 130
    for _ in range(4):
        plant.step(held)
    assert plant.temperature < 175
    assert plant.measure() == pytest.approx(180)


def test_the_mains_move_a_heater_at_constant_output():
    plant = build_plant("hotend", 2, seed=3)
    held = plant.settle(220)
    assert 1 < np.std([plant.step(held) for _ in range(5000)]) < 4
