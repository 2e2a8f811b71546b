"""Bad readings, missing readings and the over-temperature trip."""

import math

import pytest

from heatloop_edge.devices.device import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Operate, Tune
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.safety import Protection, ProtectionSettings
from tests.support.faults import Rig

DS18B20 = (85.0, -127.0)
LAXEST = {"sensor_timeout": 3600, "spike": 1e-3, "heater_checks": False, "patience": 100}


def feed(values, limit=80, fault=None, bridge=0.0, period=1.0, **settings):
    """The usable readings up to the first trip, and its code."""
    protection = Protection(ProtectionSettings(**settings), Limits(max_temperature=limit), period, DS18B20)
    protection.retune(None, None, bridge)
    usable = []
    for tick, value in enumerate(values):
        usable.append(protection.screen(tick * period, value, fault))
        if trip := protection.watch(tick * period, usable[-1], 30, "manual", None, {}):
            return usable, trip.code
    return usable, None


@pytest.mark.parametrize("bad", [85, -127, -60, math.nan, math.inf, -math.inf, None])
@pytest.mark.parametrize("limit", [80, 120])
def test_one_bad_reading_is_skipped_also_as_the_first(bad, limit):
    assert feed([bad, 40, 40.1, bad, 40.2], limit) == ([None, 40, 40.1, None, 40.2], None)


@pytest.mark.parametrize("first", [[], [40, 40.1]])
@pytest.mark.parametrize("bad", [85, -127, math.nan, None])
def test_a_run_of_bad_readings_trips_and_none_is_used(bad, first):
    usable, code = feed(first + [bad] * 10, limit=120)
    assert code == "sensor-fault"
    assert set(usable[len(first) :]) == {None}


@pytest.mark.parametrize("step", [0.0625, 1, 5, -1])
def test_a_true_ramp_through_85_passes(step):
    ramp = [85 + step * tick for tick in range(-5, 6)]
    assert feed(ramp, limit=120) == (ramp, None)


def test_a_lone_spike_is_skipped_and_a_real_jump_is_believed():
    assert feed([40, 70, 40, 20, 20.1])[0] == [40, None, 40, None, 20.1]


@pytest.mark.parametrize("settings", [{}, LAXEST])
@pytest.mark.parametrize(
    ("values", "fault"),
    [
        ([79.9, 80.1], None),
        ([40, 300], None),
        ([81], None),
        ([85, 85], None),
        ([40, 85, None, 85], None),
        ([90, 90], "short to ground"),
    ],
)
def test_over_temperature_cannot_be_hidden_or_configured_away(values, fault, settings):
    usable, code = feed(values, fault=fault, **settings)
    assert (len(usable), code) == (len(values), "over-temperature")


@pytest.mark.parametrize(
    ("settings", "ticks"),
    [
        ({}, 5),
        ({"period": 60}, 3),
        ({"bridge": 20}, 20),
        ({"bridge": 900}, 60),
        ({"bridge": 20, "max_bridge": 0}, 5),
    ],
)
def test_how_long_a_missing_reading_is_borne(settings, ticks):
    usable, code = feed([40] + [None] * 100, **settings)
    assert (len(usable) - 1, code) == (ticks, "sensor-fault")


def test_a_fault_now_and_then_raises_an_alarm_and_a_lasting_one_trips():
    rig = Rig("lab-heater").operate(mode="auto", setpoint=60)
    for tick in range(900):
        rig.tick(Reading(None, "open circuit") if tick % 7 < 2 else None)
    assert rig.plant.temperature == pytest.approx(60, abs=0.5)
    assert "open circuit" in rig.loop.alarms()["reading-skipped"]
    rig.run(100)
    assert not rig.loop.alarms()
    samples = [rig.tick(Reading(None, "open circuit")) for _ in range(6)]
    assert rig.loop.trip.code == "sensor-fault"
    assert "open circuit" in rig.loop.trip.reason
    assert samples[-1].input == 0


def test_a_first_reading_of_85_seeds_no_filter():
    controller = {"kind": "pid", "kp": 1, "ti": 100, "td": 5, "filter": 20}
    clean, upset = (
        Rig("lab-heater", sentinels=DS18B20, controller=controller).operate(mode="auto", setpoint=60)
        for _ in range(2)
    )
    assert upset.tick(Reading(85.0)).input == 0
    assert upset.tick(Reading(20.0)).input == clean.tick(Reading(20.0)).input


def test_nan_and_infinity_reach_neither_the_controller_nor_the_heater():
    rig = Rig("heated-tank").operate(mode="auto", setpoint=50)
    for tick in range(400):
        bad = Reading((math.nan, math.inf)[tick % 2], signals={"flow": math.nan})
        assert math.isfinite(rig.tick(bad if tick % 5 == 0 else None).input)
    assert rig.loop.trip is None
    with pytest.raises(InputError):
        parse(Operate, {"setpoint": math.nan})
    with pytest.raises(InputError):
        parse(Tune, {"controller": {"kind": "pid", "period": 5, "kp": math.inf}})


def test_the_same_setpoint_again_and_again_gives_no_false_trip():
    rig = Rig("oven").operate(mode="auto", setpoint=60)
    while rig.now < 3000:
        assert rig.operate(setpoint=60).run(2) is None
