"""Healthy plants, however awkward, never trip."""

import math

import pytest

from heatloop_edge.loop import apply
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import StartExperiment
from heatloop_edge.protocol.models import PlantModel
from tests.support.faults import DUTIES, ODD_PLANTS, Rig, healthy_run

QUIET = {"noise": 0, "quantisation": 0}
COARSE = {"noise": 0, "quantisation": 1.0}
MODELS = pytest.mark.parametrize("error", [(1.2, 0.8, 0.8), None], ids=["model", "no model"])
PLANTS = pytest.mark.parametrize("plant", DUTIES)


def in_auto(plant, error, **settings):
    settings = {"period": 2 * DUTIES[plant].period, "limit": 1000} | settings
    return Rig(plant, error, **settings).operate(mode="auto", setpoint=DUTIES[plant].setpoint)


def lives(rig, time_scales=4):
    assert rig.run(max(time_scales * rig.time_scale, 100 * time_scales)) is None


@pytest.mark.parametrize("seed", [*range(7), 196])
@pytest.mark.slow
def test_seeded_hours_of_upsets(seed):
    assert healthy_run(seed, hours=1).loop.trip is None


@MODELS
@PLANTS
@pytest.mark.parametrize("sensor", [QUIET, COARSE], ids=["noiseless", "coarse"])
@pytest.mark.slow
def test_holding_then_an_unreachable_setpoint_then_coasting(plant, error, sensor):
    rig = in_auto(plant, error, sensor=sensor)
    rig.operate(setpoint=DUTIES[plant].setpoint + 0.3)
    lives(rig, 6)
    rig.operate(setpoint=105 if plant == "kettle" else rig.truth.steady_output(rig.full) + 20)
    lives(rig, 8)
    lives(rig.operate(mode="off"))


@MODELS
@PLANTS
@pytest.mark.parametrize("gain", [0.5, 2])
def test_a_hot_start_and_a_gain_that_changes(plant, error, gain):
    rig = in_auto(plant, error, hot=DUTIES[plant].setpoint, speed=0.5)
    lives(rig)
    rig.gain = gain
    lives(rig, 5)


@PLANTS
@pytest.mark.parametrize("offset", [-20, 15])
def test_a_wrong_offset_and_surroundings_that_warm(plant, offset):
    truth = reference_model(plant)
    rig = in_auto(plant, None, model=truth.model_copy(update={"offset": truth.offset + offset}))
    lives(rig)
    lives(rig.operate(mode="off"))
    rig.shift = 7
    lives(rig)


@MODELS
@PLANTS
def test_surroundings_warm_while_off(plant, error):
    rig = Rig(plant, error, period=2 * DUTIES[plant].period)
    for _ in range(16):
        rig.shift += 0.5
        assert rig.run(rig.time_scale / 16) is None
    lives(rig)


@MODELS
@PLANTS
def test_lids(plant, error):
    rig = in_auto(plant, error)
    lives(rig)
    rig.plant.load = -0.6 * rig.full
    lives(rig, 1)
    rig.plant.load = 0
    lives(rig, 2)
    rig.shift = -0.4 * (DUTIES[plant].setpoint - rig.truth.offset)
    assert rig.run(120) is None
    rig.shift = 0
    lives(rig)


@MODELS
def test_a_kettle_refilled_with_cold_water(error):
    rig = in_auto("kettle", error)
    lives(rig)
    rig.plant._heating.state[0] = 0
    lives(rig)


@MODELS
@pytest.mark.parametrize("sensor", [{}, QUIET], ids=["noisy", "noiseless"])
def test_a_kettle_that_starts_at_the_boil(error, sensor):
    lives(Rig("kettle", error, hot=100, limit=110, sensor=sensor).operate(mode="manual", input=700), 6)


@MODELS
@pytest.mark.parametrize(
    ("plant", "signal", "value"),
    [("oven", "valve", 50), ("heated-tank", "flow", 0.75), ("two-tanks", "inlet", 8), ("tclab", "q2", 100)],
)
def test_measured_disturbances(plant, signal, value, error):
    rig = in_auto(plant, error)
    lives(rig)
    rig.plant.signals[signal] = value
    lives(rig)
    lives(rig.operate(mode="off"))


@MODELS
@pytest.mark.parametrize("plant", ["oven", "air-heater", "kettle"])
@pytest.mark.parametrize("kind", ["staircase", "relay", "prbs"])
def test_experiments(plant, kind, error):
    rig = in_auto(plant, error)
    settings = {
        "staircase": {"levels": [rig.full, 0, rig.full / 5], "hold": 2 * rig.time_scale},
        "relay": {},
        "prbs": {"centre": rig.full / 2, "amplitude": rig.full / 2, "hold": rig.time_scale / 4, "order": 4},
    }
    lives(rig, 1)
    apply(rig.loop, parse(StartExperiment, {"experiment": {"kind": kind, **settings[kind]}}))
    lives(rig, 7)


@pytest.mark.slow
@MODELS
@pytest.mark.parametrize("plant", ODD_PLANTS)
@pytest.mark.parametrize("speed", [0.1, 2])
def test_other_kinds_of_plant(plant, speed, error):
    truth, period, setpoint = ODD_PLANTS[plant]
    rig = Rig(truth, error, period=period, speed=speed, limit=2000)
    for target in (setpoint, (setpoint + truth.offset) / 2, setpoint):
        assert rig.operate(mode="auto", setpoint=target).run(1200 * period) is None
    assert rig.operate(mode="off").run(1500 * period) is None


@MODELS
@pytest.mark.parametrize("controller", [{"kind": "on-off"}, {"kind": "pid", "kp": 1}, None], ids=str)
@pytest.mark.slow
def test_other_controllers_and_none(controller, error):
    rig = Rig("oven", error, controller=controller, limit=100, period=5)
    lives(rig.operate(mode="auto", setpoint=70) if controller else rig.operate(mode="manual", input=100), 20)


@MODELS
@pytest.mark.slow
def test_a_coarse_sensor_under_a_drifting_load(error):
    rig = in_auto("lab-heater", error, sensor={"noise": 0, "quantisation": 0.5}).operate(setpoint=70.1)
    while rig.now < 20_000:
        rig.plant.load = 6 * math.sin(rig.now / 2500)
        assert rig.run(20) is None


def test_the_outer_loop_of_a_cascade_has_no_heater_to_check():
    # Its input is a setpoint for a jacket, which stays warm when the input is 0.
    truth = PlantModel(gain=1, lags=(100,), offset=20)
    rig = Rig(truth, protection={"heater_checks": False}, limit=150)
    rig.plant.load = 80
    lives(rig, 10)
    rig.plant.load = 200
    assert rig.run(1000).code == "over-temperature"


@MODELS
@pytest.mark.parametrize("ambient", [-25, 80], ids=["in a freezer", "in a hot enclosure"])
@pytest.mark.slow
def test_surroundings_that_are_no_room(ambient, error):
    truth = PlantModel(gain=0.4, lags=(200, 15), delay=3, offset=ambient, noise=0.03)
    rig = Rig(truth, error, limit=ambient + 24)
    for mode in ("off", "auto", "off", "auto"):
        assert rig.operate(mode=mode, setpoint=ambient + 18).run(2000) is None
    assert rig.plant.temperature == pytest.approx(ambient + 18, abs=0.5)


def test_cooling_after_a_short_first_heat_up_raises_no_alarm():
    rig = Rig(PlantModel(gain=0.8, lags=(100, 10), offset=20, noise=0.05), None, period=2, limit=150)
    rig.operate(mode="manual", input=100).run(50)
    rig.operate(mode="off")
    for _ in range(40):
        assert (rig.run(10), rig.loop.alarms()) == (None, {})
    assert rig.operate(mode="auto", setpoint=80).run(1500) is None and not rig.loop.alarms()
