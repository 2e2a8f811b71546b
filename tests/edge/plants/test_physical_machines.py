"""Physical machines: their zones heat each other, in one thread and as simulated devices."""

from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import ValidationError

from heatloop_edge.agent.config import load_config
from heatloop_edge.devices.device import DeviceError
from heatloop_edge.devices.drivers.simulated import SimulatedPlantSettings
from heatloop_edge.plants import (
    MACHINE_FAMILIES,
    MACHINES,
    MachinePlant,
    find_machine,
    generate_machine,
    network,
)
from heatloop_edge.plants.heaters import AIR

BARREL = MACHINES["small-barrel"]


def heated(plant, inputs, steps):
    for _ in range(steps):
        plant.step(inputs)
    return plant


def test_generated_machines_are_unlike_and_can_hold_their_targets_under_budgets_that_mostly_bind():
    machines = [generate_machine(family, seed) for family in MACHINE_FAMILIES for seed in range(8)]
    assert {3, 10} <= {len(each.zones) for each in machines} <= set(range(3, 13))
    assert find_machine("platen-3") == generate_machine("platen", 3) != find_machine("platen-4")
    assert find_machine("platen") is None
    for machine in machines:
        holding = [network.steady(zone, machine.target)[1] for zone in machine.zones]
        assert max(holding) < 0.9
        assert (
            sum(share * zone.watts for share, zone in zip(holding, machine.zones, strict=True))
            < machine.max_watts
        )
        assert len({zone.lumps for zone in machine.zones}) == len(machine.zones)
    bound = [each.max_watts < sum(zone.watts for zone in each.zones) for each in machines]
    assert 0.7 < sum(bound) / len(bound) < 1


@pytest.mark.parametrize("name", ["small-barrel", "platen-1", "zoned-kiln-1"])
def test_the_heat_of_one_zone_reaches_the_others_and_none_is_lost_between_them(name):
    machine = find_machine(name)
    zones = [
        replace(zone, links=tuple(link for link in zone.links if link.b != AIR), resistance_slope=0.0)
        for zone in machine.zones
    ]
    lossless = MachinePlant(machine, noise=0)
    for plant, zone in zip(lossless.zones, zones, strict=True):
        plant.heater = replace(zone, mains_wander=0.0)
    heated(lossless, [100] + [0] * (len(zones) - 1), 200)
    stored = sum(
        capacity * (temperature - plant.ambient)
        for plant in lossless.zones
        for capacity, temperature in zip(plant.heater.lumps, plant.lumps, strict=True)
    )
    assert stored == pytest.approx(zones[0].watts * 200 * machine.period, rel=1e-6)
    first, second, third = lossless.temperatures[:3]
    assert first > second > third > zones[0].ambient


def test_the_peak_counts_every_relay_that_is_on():
    plant = MachinePlant(BARREL)
    assert [heated(plant, [30, 70, 0], 1).peak_watts for _ in range(4)] == [2200, 1000, 2200, 1000]


@pytest.mark.parametrize(("swap", "hottest"), [("swap_sensors", 0), ("swap_heaters", 2)])
def test_after_a_swap_another_loop_sees_the_heat(swap, hottest):
    plant = MachinePlant(BARREL)
    getattr(plant, swap)(0, 2)
    readings = heated(plant, [100, 0, 0], 60).measure()
    assert readings.index(max(readings)) == 2
    assert plant.temperatures.index(max(plant.temperatures)) == hottest


def devices(*settings):
    shared = {}
    built = [
        SimulatedPlantSettings(plant="small-barrel", noise=0, **each).build(shared, 1.0) for each in settings
    ]
    for device in built:
        device.open()
    return built


def test_simulated_devices_are_zones_of_one_plant():
    zones = devices({"zone": 1, "sensor_zone": 3}, {"zone": 2}, {"zone": 3, "sensor_zone": 1})
    zones[0].write(50, {})
    for now in range(301):
        readings = [zone.read(now).value for zone in zones]
    expected = heated(MachinePlant(BARREL, noise=0), [50, 0, 0], 300).measure()
    assert readings[::-1] == pytest.approx(expected, abs=0.5)
    with pytest.raises(DeviceError, match="no loop heats zone 2"):
        devices({"zone": 1, "sensor_zone": 2})


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"plant": "small-barrel"}, "give a `zone` from 1 to 3"),
        ({"plant": "small-barrel", "zone": 0}, "give a `zone` from 1 to 3"),
        ({"plant": "small-barrel", "zone": 1, "sensor_zone": 4}, "give a `sensor_zone` from 1 to 3"),
        ({"plant": "oven", "zone": 1}, "a machine: small-barrel"),
    ],
)
def test_a_zone_that_the_plant_lacks_is_refused(settings, problem):
    with pytest.raises(ValidationError, match=problem):
        SimulatedPlantSettings(**settings)


def test_the_example_states_the_true_ratings_of_its_plant():
    config = load_config(Path(__file__).parents[3] / "examples" / "machine.toml")
    table = config.machines["barrel"]
    assert (table.zones, table.max_watts) == (BARREL.names, BARREL.max_watts)
    assert [config.loops[name].watts for name in table.zones] == [zone.watts for zone in BARREL.zones]
