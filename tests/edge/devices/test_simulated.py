import math
import statistics
import threading

import pytest

from heatloop_edge.devices import DeviceError
from heatloop_edge.plants import PLANT_NAMES, build_plant, reference_model
from tests.support.devices import wire

LAG = {"gain": 1.0, "lags": [10], "offset": 20}
EXACT = {"noise": 0, "quantisation": 0}


def simulated(shared=None, period=1.0, **settings):
    plant = {} if "plant" in settings or "model" in settings else {"model": LAG}
    device = wire(shared, period, device={"kind": "simulated", **plant, **settings})
    device.open()
    device.read(0.0)
    return device


@pytest.mark.parametrize("name", PLANT_NAMES)
def test_follows_its_plant_through_jitter_and_skipped_periods(name):
    device, twin = simulated(plant=name, period=0.5, **EXACT), build_plant(name, 0.5)
    model = reference_model(name)
    assert (device.input_unit, device.input_range) == (model.input_unit, model.input_range)
    assert device.signals == tuple(model.disturbances)
    device.write(model.input_range[1] / 2, {})
    truth = [twin.step(model.input_range[1] / 2) for _ in range(400)]
    for tick, jitter in [(1, 0.1), (2, -0.1), (150, 0.0), (400, 0.2)]:
        assert device.read(tick * 0.5 + jitter).value == pytest.approx(truth[tick - 1])


def test_noise_is_seeded_and_quantised():
    def readings(seed):
        device = simulated(seed=seed, noise=0.5, quantisation=0.25)
        return [device.read(now).value for now in range(500)]

    assert readings(1) == readings(1) != readings(2)
    assert statistics.stdev(readings(1)) == pytest.approx(0.5, rel=0.15)
    assert all(value % 0.25 == 0 for value in readings(1))


def test_factors_and_initial_temperature():
    device = simulated(model=LAG | {"delay": 2}, gain=2, lags=3, delay=2)
    device.write(10, {})
    assert device.read(4).value == pytest.approx(20)
    assert device.read(34).value == pytest.approx(20 + 20 * (1 - math.exp(-1)))
    assert simulated(initial=70).read(10).value == pytest.approx(20 + 50 * math.exp(-1))


def test_the_ovens_valve_is_published_and_acts():
    device = simulated(plant="oven", changes=[{"at": 10, "signals": {"valve": 50}}], **EXACT)
    assert device.read(9).signals == {"valve": 100}
    assert device.read(10).signals == {"valve": 50}
    assert device.read(6000).value == pytest.approx(32.54 + 11.6, abs=0.1)


def test_load_and_drifting_gain():
    device = simulated(changes=[{"at": 200, "load": -5}, {"at": 400, "gain": 3, "over": 20_000}])
    device.write(10, {})
    values = [device.read(now).value for now in (200, 400, 10_400, 21_000)]
    assert values == pytest.approx([30, 25, 35, 45], abs=0.02)


def test_changes_repeat():
    device = simulated(changes=[{"at": 200, "load": 0}, {"at": 0, "load": 5}], repeat=400)
    assert [device.read(now).value for now in (200, 400, 600, 800)] == pytest.approx([25, 20, 25, 20])


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        ("sensor-detached", 20),
        ("sensor-frozen", 50),
        ("sensor-error", None),
        ("sensor-nan", math.nan),
        ("sensor-85", 85),
        ("heater-dead", 20),
        ("heater-stuck", 120),
    ],
)
def test_a_fault_shows_and_ends(fault, shown):
    device = simulated(initial=50, changes=[{"at": 1, "fault": fault}, {"at": 500, "fault": "none"}])
    device.write(40, {})
    reading = device.read(499)
    assert reading.value == pytest.approx(shown, nan_ok=True)
    assert (reading.fault is not None) == (shown is None)
    assert device.read(1000).value == pytest.approx(60)


def test_the_cut_off_stops_a_stuck_relay():
    device = simulated(initial=50, changes=[{"at": 0, "fault": "heater-stuck"}])
    device.cut_off(True)
    assert device.read(500).value == pytest.approx(20)


def test_unplugged_and_back_from_zero():
    device = simulated(changes=[{"at": 5, "fault": "unplugged"}, {"at": 10, "fault": "none"}])
    device.write(50, {})
    with pytest.raises(DeviceError):
        device.read(5)
    device.close()
    device.open()
    assert device.read(500).value == pytest.approx(20)


def test_closing_ends_a_hung_read():
    device = simulated(changes=[{"at": 1, "fault": "sensor-hung"}])
    closer = threading.Timer(0.05, device.close)
    closer.start()
    with pytest.raises(DeviceError):
        device.read(1)
    closer.join()


def test_one_plant_drives_another_and_feeds_a_signal():
    shared = {}
    jacket = simulated(shared, name="jacket")
    product = simulated(shared, driven_by="jacket", gain=0.5)
    tanks = simulated(shared, plant="two-tanks", follows={"inlet": "jacket"}, **EXACT)
    jacket.write(40, {})
    product.write(100, {})  # it has no heater of its own
    for now in range(400):
        readings = [device.read(now) for device in (jacket, product, tanks)]
    assert [reading.value for reading in readings] == pytest.approx([60, 40, 60])
    assert readings[2].signals["inlet"] == pytest.approx(60)


def test_a_cooler_takes_the_negative_side():
    device = simulated(plant="air-heater", cooler=0.5, **EXACT)
    assert (device.input_unit, device.input_range) == ("%", (-100, 100))
    device.write(-100, {})
    assert device.read(1000).value == pytest.approx(25 - 0.5 * 5 * 3.5)
    device.write(100, {})
    assert device.read(2000).value == pytest.approx(25 + 5 * 3.5)


def test_an_output_named_after_a_signal_sets_it():
    device = simulated(plant="oven", outputs=["valve", "pump"], **EXACT)
    assert (device.outputs, device.signals) == (("valve", "pump"), ())
    device.write(0, {"valve": 50})
    assert device.read(6000).value == pytest.approx(32.54 + 11.6, abs=0.1)
