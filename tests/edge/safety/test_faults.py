"""Detached sensors, dead heaters, frozen readings and stuck relays, on a real loop."""

import pytest

from heatloop_edge.loop import apply
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.commands import ResetTrip, Tune
from tests.support.faults import DUTIES, FAULTS, ODD_PLANTS, Rig, before_fault, fault_horizon, random_rig

MODELS = pytest.mark.parametrize("error", [(1.2, 0.8, 0.8), None], ids=["model", "no model"])
CODES = {
    "detached": {"no-response"},
    "slowly detached": {"no-response"},
    "half detached": {"sensor-detached", "no-response"},
    "dead heater": {"no-response"},
    "frozen": {"frozen-reading", "no-response"},
    "stuck relay": {"stuck-output", "over-temperature"},
}


def caught(rig, fault, seconds=None):
    assert rig.loop.trip is None
    rig.fault = fault
    trip = rig.run(seconds or fault_horizon(rig))
    assert trip, f"no trip, and the plant reached {rig.peak:.0f} °C"
    assert "Check" in trip.reason or "check" in trip.reason
    assert "protection." in trip.reason or "limits." in trip.reason
    return trip.code


def is_a_weaker_heater(plant, fault, error, phase):
    """Without a model there is nothing to compare with, and on a quick plant the rise hides the fall."""
    return (fault, phase) == ("half detached", "heating") and (
        error is None or plant in ("two-tanks", "air-heater")
    )


MATRIX = [
    (plant, fault, error, phase)
    for plant in DUTIES
    for fault in FAULTS
    for error, phase in [
        ((0.8,) * 3, "heating"),
        ((1.2,) * 3, "holding"),
        (None, "heating"),
        (None, "holding"),
    ]
    if not is_a_weaker_heater(plant, fault, error, phase)
]


@pytest.mark.parametrize(("plant", "fault", "error", "phase"), MATRIX, ids=str)
def test_the_matrix(plant, fault, error, phase):
    assert caught(before_fault(plant, error, phase), fault) in CODES[fault]


@MODELS
@pytest.mark.parametrize("fault", ["detached", "dead heater", "frozen"])
@pytest.mark.parametrize("plant", DUTIES)
def test_a_fault_from_the_very_start(plant, fault, error):
    rig = Rig(plant, error).operate(mode="auto", setpoint=DUTIES[plant].setpoint)
    assert caught(rig, fault) in CODES[fault]


@MODELS
@pytest.mark.parametrize("fault", ["detached", "dead heater", "frozen", "stuck relay"])
@pytest.mark.parametrize("plant", ODD_PLANTS)
def test_other_kinds_of_plant(plant, fault, error):
    truth, period, setpoint = ODD_PLANTS[plant]
    rig = Rig(truth, error, period=period, limit=max(setpoint, truth.offset) * 1.6)
    rig.operate(mode="auto", setpoint=setpoint).run(1500 * period)
    rig.operate(setpoint=setpoint + (setpoint - truth.offset) / 20)
    assert caught(rig, fault, 6000 * period) in CODES[fault] | {"frozen-reading", "sensor-detached"}


@MODELS
@pytest.mark.parametrize("plant", DUTIES)
def test_a_relay_that_sticks_while_off_or_far_below_the_limit(plant, error):
    rig = Rig(plant, error, limit=1000)
    rig.run(rig.time_scale)
    assert caught(rig, "stuck relay") == "stuck-output"
    rig = before_fault(plant, error, "holding", limit=1000)
    assert caught(rig, "stuck relay") == "stuck-output"


@MODELS
@pytest.mark.parametrize(
    "sensor", [{"noise": 0, "quantisation": 0}, {"noise": 0, "quantisation": 0.25}], ids=str
)
@pytest.mark.parametrize("plant", ["lab-heater", "oven", "kettle"])
@pytest.mark.slow
def test_a_quiet_reading_that_freezes_just_under_the_setpoint(plant, sensor, error):
    rig = before_fault(plant, error, "holding", sensor=sensor)
    rig.reading = DUTIES[plant].setpoint - 0.25
    assert caught(rig, "frozen") == "frozen-reading"
    assert rig.peak < DUTIES[plant].limit


@MODELS
@pytest.mark.parametrize("share", [0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
@pytest.mark.parametrize("plant", ["lab-heater", "two-tanks", "tclab"])
def test_a_reading_that_freezes_at_any_point_of_a_heat_up(plant, share, error):
    rig, setpoint = Rig(plant, error), DUTIES[plant].setpoint
    rig.operate(mode="auto", setpoint=setpoint)
    while rig.reading < rig.truth.offset + share * (setpoint - rig.truth.offset):
        rig.tick()
    assert caught(rig, "frozen") in CODES["frozen"]


@pytest.mark.parametrize("offset", [0, 45])
def test_a_wrong_offset_hides_no_fault(offset):
    model = reference_model("oven").model_copy(update={"offset": offset})
    assert caught(before_fault("oven", None, "holding", model=model), "dead heater") == "no-response"


@MODELS
@pytest.mark.parametrize("controller", [{"kind": "on-off"}, {"kind": "pid", "kp": 1.5}], ids=str)
def test_other_controllers(controller, error):
    rig = before_fault("oven", error, "holding", controller=controller)
    assert caught(rig, "detached") in {"no-response", "sensor-detached"}


@MODELS
def test_a_setpoint_and_a_tuning_sent_again_and_again_put_off_no_trip(error):
    plain, pestered = (before_fault("lab-heater", error, "holding") for _ in range(2))
    caught(plain, "dead heater")
    pestered.fault = "dead heater"
    while not pestered.run(3) and pestered.now < 2 * plain.now:
        pestered.operate(setpoint=70)
        apply(pestered.loop, Tune(controller=pestered.loop.tuning.controller))
    assert pestered.now == pytest.approx(plain.now, abs=10)


def test_a_trip_latches_and_a_fault_that_stays_trips_again():
    rig = before_fault("lab-heater", (1, 1, 1), "holding")
    caught(rig, "detached")
    assert all(rig.tick().input == 0 for _ in range(100))
    apply(rig.loop, ResetTrip())
    assert caught(rig.operate(mode="auto"), "detached") == "no-response"
    rig.fault = None
    for _ in range(100):
        rig.tick()
    apply(rig.loop, ResetTrip())
    assert rig.operate(mode="auto").run(1500) is None


def test_an_alarm_comes_before_the_trip_and_patience_delays_it():
    usual, patient = (
        before_fault("oven", (1, 1, 1), "holding", protection={"patience": each}) for each in (1, 3)
    )
    start = usual.now
    usual.fault = "dead heater"
    usual.run(250)
    assert "weak-response" in usual.loop.alarms()
    caught(usual, "dead heater")
    caught(patient, "dead heater")
    assert patient.now - start > 1.5 * (usual.now - start)


@MODELS
def test_a_noisy_reading_that_freezes_and_creeps(error):
    rig = before_fault("lab-heater", error, "holding", sensor={"noise": 0.1, "quantisation": 0.01})
    assert caught(rig, "drifting") == "frozen-reading"
    assert rig.peak < DUTIES["lab-heater"].limit


@pytest.mark.parametrize("seed", [1, 19, 25])
def test_a_sensor_that_slips_before_a_loop_with_no_model_is_quite_steady(seed):
    assert caught(random_rig(seed), "half detached") == "sensor-detached"


@pytest.mark.parametrize(("fault", "is_hidden"), [("half detached", True), (None, False)])
def test_a_sensor_that_reads_low_from_the_start_raises_an_alarm(fault, is_hidden):
    rig = Rig("lab-heater", (0.8, 1.2, 1.2))
    rig.fault = fault
    assert rig.operate(mode="auto", setpoint=70).run(1000) is None
    assert ("hidden-heat" in rig.loop.alarms(), rig.peak > 110) == (is_hidden, is_hidden)


def test_a_heater_that_is_dead_at_a_modest_manual_output_raises_an_alarm():
    rig = Rig("oven", None)
    rig.fault = "dead heater"
    rig.operate(mode="manual", input=0.4 * rig.full).run(8000)
    assert "weak-response" in rig.loop.alarms()
