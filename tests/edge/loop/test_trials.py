import pytest

from heatloop_edge.devices import Reading
from heatloop_edge.errors import InputError
from tests.support.rigs import PI, Rig

BRISK = PI | {"period": 1, "kp": 5.0}


@pytest.fixture
def rig():
    rig = Rig(start={"mode": "auto", "setpoint": 60})
    rig.run(900)
    return rig


def kp(rig):
    return rig.loop.state().controller.kp


def test_a_confirmed_trial_stays(rig):
    rig.do("tune", controller=BRISK, trial={"confirm_within": 100})
    rig.run(50)
    assert rig.loop.state().trial.remaining == pytest.approx(50, abs=1)
    rig.do("end-trial", keep=True)
    rig.run(200)
    assert (kp(rig), rig.loop.state().trial.state) == (5, "confirmed")


def test_an_unconfirmed_trial_goes_back_with_its_model_and_without_a_bump(rig):
    rig.do(
        "tune",
        controller=BRISK,
        model={"gain": 1.7, "lags": [100], "offset": 20},
        trial={"confirm_within": 100},
    )
    *_, before, after = rig.run(200, until=lambda: rig.loop.trial is None)
    assert (kp(rig), rig.loop.state().model) == (3, None)
    assert "not confirmed" in rig.loop.state().trial.reason
    assert after.input == pytest.approx(before.input)


def test_a_trial_that_swings_goes_back_before_any_trip(rig):
    rig.do("tune", controller=PI | {"period": 1, "kp": 8.0, "ti": 1.5}, trial={"confirm_within": 3000})
    rig.run(1500)
    assert (kp(rig), rig.loop.state().trial.state, rig.loop.trip) == (3, "reverted", None)
    assert rig.samples[-1].output == pytest.approx(60, abs=0.3)
    assert max(each.output for each in rig.samples) < 65


def test_a_trip_or_a_restart_ends_a_trial(rig):
    rig.do("tune", controller=BRISK, trial={})
    rig.restart(2)
    assert (kp(rig), rig.loop.state().trial.state) == (3, "reverted")
    rig.do("tune", controller=BRISK, trial={})
    rig.sense = lambda: Reading(None, "open circuit")
    rig.run(30)
    assert (kp(rig), rig.loop.state().trial.state) == (3, "reverted")


def test_a_second_tuning_cannot_bury_the_last_good_one(rig):
    rig.do("tune", controller=BRISK, trial={})
    with pytest.raises(InputError, match="trial is running"):
        rig.do("tune", controller=BRISK)


def test_a_first_controller_that_fails_its_trial_leaves_the_loop_off():
    rig = Rig(controller=None)
    rig.do("tune", controller=BRISK, trial={"confirm_within": 20})
    rig.do("operate", mode="auto", setpoint=40)
    last = rig.run(30)[-1]
    assert (last.mode, last.input) == ("off", 0)
