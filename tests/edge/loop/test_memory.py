import pytest

from tests.support.rigs import PI, Rig


@pytest.fixture
def rig():
    rig = Rig(start={"mode": "auto", "setpoint": 40})
    rig.do("tune", controller=PI | {"period": 1, "kp": 4.0})
    rig.do("operate", setpoint=80)
    rig.run(1200)
    return rig


def test_a_short_restart_brings_back_gains_mode_setpoint_and_integral(rig):
    integral = rig.loop.tuning.law.integral
    rig.restart(2)
    samples = rig.run(300)
    assert (rig.loop.tuning.controller.kp, samples[0].mode, samples[0].setpoint) == (4, "auto", 80)
    assert samples[0].input == pytest.approx(integral + 4 * (80 - samples[0].output), abs=0.2)
    assert max(abs(each.output - 80) for each in samples) < 1.2


@pytest.mark.parametrize(
    ("outage", "is_known", "why"), [(601, True, "longer than 600"), (2, False, "unknown")]
)
def test_after_a_long_or_unknown_outage_it_stays_off_and_says_why(rig, outage, is_known, why):
    rig.restart(outage, is_known)
    assert rig.run(1)[0].mode == "off"
    assert why in rig.said("restart")[0]


def test_resume_always_needs_no_clock(rig):
    rig.restart(5000, is_known=False, resume_always=True)
    assert rig.run(900)[-1].output == pytest.approx(80, abs=0.3)


def test_start_applies_to_the_first_start_only(rig):
    rig.do("operate", mode="off")
    rig.restart(1)
    assert rig.run(1)[0].mode == "off"


def test_a_trip_outlives_a_restart(rig):
    rig.plant.load = 100
    rig.run(900, until=lambda: rig.loop.trip)
    trip = rig.loop.trip
    rig.plant.load = 0
    rig.restart(300, resume_always=True)
    assert trip is not None
    assert (rig.run(1)[0].input, rig.loop.trip) == (0, trip)


def test_an_edit_of_the_file_wins_over_pushed_gains(rig):
    rig.restart(1, controller=PI | {"kp": 2.0})
    assert rig.loop.tuning.controller.kp == 2


def test_pushed_gains_never_run_at_another_period(rig):
    rig.restart(1, period=2.0)
    assert (rig.loop.tuning.controller.kp, rig.loop.tuning.controller.period) == (3, 2)


def test_a_stored_setpoint_cannot_pass_limits_that_were_lowered(rig):
    rig.restart(100, limits={"max_temperature": 100, "max_setpoint": 70})
    assert rig.run(1)[0].mode == "off"


def test_an_experiment_does_not_outlive_a_restart(rig):
    rig.do("start-experiment", experiment={"kind": "step", "end": 60})
    rig.run(100)
    rig.restart(1)
    assert (rig.run(1)[0].mode, rig.loop.state().experiment.state) == ("off", "aborted")
