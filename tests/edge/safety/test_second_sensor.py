"""A second sensor as a cross-check, as a fallback, and in the load."""

import numpy as np
import pytest

from heatloop_edge.devices import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Ports, SignalBus
from tests.support.rigs import Rig
from tests.support.wired_heaters import WiredRig

FALLBACK = {"signal": "spare", "fallback": True}


class TwoSensors(Rig):
    """`first` and `spare` are what each sensor adds to the temperature. None is no reading."""

    def __init__(self, **table):
        super().__init__(ports=Ports(signals=("spare",)), start={"mode": "auto", "setpoint": 50}, **table)
        self.first = self.spare = 0.0
        self.sense = lambda: Reading(
            None if self.first is None else self.plant.measure() + self.first,
            signals={} if self.spare is None else {"spare": self.plant.measure() + self.spare},
        )
        self.run(600)


def test_a_lasting_disagreement_alarms_and_then_trips_while_a_brief_one_passes():
    rig = TwoSensors(second_sensor={"signal": "spare"})
    for rig.spare, seconds, alarms in ((15, 8, set()), (0, 20, set()), (-15, 20, {"sensor-mismatch"})):
        rig.run(seconds)
        assert set(rig.loop.alarms()) == alarms
    assert len(rig.run(600, lambda: rig.loop.trip)) == pytest.approx(100, abs=2)
    assert rig.loop.trip.code == "sensor-mismatch"


def test_a_disagreement_that_comes_and_goes_trips_too():
    rig = TwoSensors(second_sensor={"signal": "spare"})
    for rig.spare in [12, 12, 8] * 70:
        rig.run(1)
    assert rig.loop.trip.code == "sensor-mismatch"


def test_the_hotter_reading_counts_for_the_limit_and_bars_a_reset():
    rig = TwoSensors(second_sensor={"signal": "spare"}, limits={"max_temperature": 55})
    rig.spare = 7
    rig.run(1)
    assert rig.loop.trip.code == "over-temperature" and "spare" in rig.loop.trip.reason
    with pytest.raises(InputError, match="still cause to trip"):
        rig.do("reset-trip")
    rig.run(200)
    rig.do("reset-trip")


def test_a_lost_second_sensor_alarms_and_control_goes_on():
    rig = TwoSensors(second_sensor=FALLBACK)
    rig.spare = None
    assert rig.run(10)[-1].input > 0
    assert "spare (second_sensor)" in rig.loop.alarms()["signal-lost"]
    rig.first = None
    rig.run(10)
    assert rig.loop.trip.code == "sensor-fault"


def test_a_load_sensor_trips_at_its_own_limit_and_holds_the_heater_while_it_is_lost():
    rig = TwoSensors(load_sensors=[{"signal": "spare", "max_temperature": 56}])
    rig.spare = None
    assert [sample.input > 0 for sample in rig.run(6)] == [True] * 4 + [False] * 2
    assert (rig.loop.state().held, set(rig.loop.alarms())) == (
        "the load sensor spare has no reading",
        {"signal-lost"},
    )
    rig.spare = 9
    rig.run(300)
    assert "The sensor spare" in rig.loop.trip.reason and "limit of 56" in rig.loop.trip.reason


def test_a_sensor_that_disagreed_does_not_stand_in():
    rig = TwoSensors(second_sensor=FALLBACK | {"cross_check": False})
    rig.spare = -20
    rig.run(600)
    assert (rig.loop.trip, set(rig.loop.alarms())) == (None, {"sensor-mismatch"})
    rig.first = None
    rig.run(10)
    assert rig.loop.trip.code == "sensor-fault"


def test_a_first_sensor_that_comes_back_far_colder_is_not_used():
    rig = TwoSensors(second_sensor=FALLBACK | {"cross_check": False})
    rig.first = None
    rig.run(20)
    rig.first = -20
    rig.run(600)
    assert rig.plant.temperature == pytest.approx(50, abs=1)
    assert set(rig.loop.alarms()) == {"sensor-mismatch", "fallback-sensor"}


def test_two_loops_cannot_fall_back_on_each_other_for_ever():
    bus = SignalBus()
    bus.join("right", ())
    rigs = [
        Rig(name=name, board=bus, second_sensor={"signal": f"{other}.output", "fallback": True})
        for name, other in (("left", "right"), ("right", "left"))
    ]
    for failing in rigs:
        for _ in range(10):
            assert [rig.tick().output is None for rig in rigs] == [False, False]
        failing.sense = lambda: Reading(None)
    for rig in rigs * 10:
        rig.tick()
    assert [rig.loop.trip.code for rig in rigs] == ["sensor-fault"] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "offset", "later"),
    [*(("espresso-boiler", *each) for each in ((-7, -7), (7, 7), (-2, 6), (2, -6))), ("mash-tun", 2, -6)],
)
def test_a_fallback_comes_and_goes_with_no_bump_and_no_fall(name, offset, later):
    """While it stands in, the offset drifts to `later`, so the first sensor comes back with a step."""
    rig = WiredRig(name, second_sensor=FALLBACK)
    rig.signals["spare"] = lambda: rig.sound() + offset
    job, shown = rig.heater.job, []
    rig.settle()
    rig.first = lambda _: None
    assert np.abs(rig.run(300).temperature - job.target).max() < job.band
    assert set(rig.loop.alarms()) == {"fallback-sensor", "reading-skipped"}
    began, time = rig.now, 3 * rig.settling
    rig.signals["spare"] = lambda: rig.sound() + np.interp(rig.now - began, [0, time], [offset, later])
    rig.run(time)
    rig.first = lambda value: value
    end = rig.run(rig.settling, lambda: shown.append(rig.loop.measurement))
    assert np.abs(np.diff(shown)).max() < 1 and abs(end.temperature[-1] - job.target) < job.band
    assert (rig.loop.trip, rig.loop.alarms()) == (None, {})
    assert rig.alarms == {"fallback-sensor", "reading-skipped"}


@pytest.mark.slow
def test_a_fallback_that_slips_is_caught_as_the_first_sensor_would_be():
    rig = WiredRig("reflow-oven", second_sensor=FALLBACK)
    rig.signals["spare"] = lambda: rig.sound() + 8
    rig.settle()
    rig.first = lambda _: None
    rig.run(60)
    rig.signals["spare"] = lambda: 21 + 0.6 * (rig.sound() - 21) + 8
    run = rig.run(3600, lambda: rig.loop.trip)
    assert rig.loop.trip.code == "sensor-detached" and run.temperature.max() < rig.heater.job.limit
