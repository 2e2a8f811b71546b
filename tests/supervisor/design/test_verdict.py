import pytest

from heatloop.design import TuneOptions, guard, tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import (
    KalmanSpec,
    OnOffSpec,
    PidSpec,
    SchedulePoint,
    ScheduleSpec,
    SplitRangeSpec,
)
from heatloop_edge.protocol.models import Curve
from tests.support.law_rig import tuned

AIR = reference_model("air-heater")


def pi(kp):
    return PidSpec(period=0.5, kp=kp, ti=23)


def test_good_gains_pass_and_need_no_override():
    verdict = guard(AIR, pi(1), "just in case")
    assert (verdict.allowed, verdict.checked, verdict.overridden, verdict.problems) == (True, True, False, ())


def test_each_margin_that_falls_short_is_named():
    verdict = guard(AIR, pi(2.4))
    assert not verdict.allowed
    assert [each.split(" is ")[0] for each in verdict.problems] == [
        "the gain margin",
        "the phase margin",
        "Ms",
    ]


@pytest.mark.parametrize(
    ("reason", "allowed"), [("the load is lighter today", True), (" \n", False), ("", False)]
)
def test_a_reason_overrides_the_margins(reason, allowed):
    verdict = guard(AIR, pi(2.4), reason)
    assert (verdict.allowed, verdict.overridden, len(verdict.problems)) == (allowed, allowed, 3)


@pytest.mark.parametrize("kp", [4, -0.01, 1e30, 1e300])
def test_nothing_overrides_instability(kp):
    verdict = guard(AIR, pi(kp), "trust me")
    assert (verdict.allowed, verdict.problems) == (False, ("the loop is unstable on the model",))


@pytest.mark.parametrize(("model", "controller"), [(None, pi(400)), (AIR, OnOffSpec(period=1))])
def test_what_cannot_be_checked_says_so(model, controller):
    verdict = guard(model, controller)
    assert (verdict.allowed, verdict.checked) == (True, False)
    assert "unchecked" in verdict.problems[0]


def test_on_off_that_drives_the_wrong_way_is_refused():
    assert not guard(AIR, OnOffSpec(period=1, cools=True), "trust me").allowed
    assert guard(AIR.scaled(gain=-1), OnOffSpec(period=1, cools=True)).allowed


def test_gains_must_hold_where_a_curve_is_steepest():
    assert not guard(AIR.model_copy(update={"curve": Curve(points=((0, 0), (4, 2), (5, 5)))}), pi(1)).allowed


def test_a_law_is_not_judged_on_its_own_models_alone():
    weak = AIR.scaled(gain=0.1)
    points = [SchedulePoint(at=at, controller=pi(10), model=weak) for at in (30, 40)]
    schedule = ScheduleSpec(period=0.5, points=points)
    assert guard(weak, schedule).allowed
    assert not guard(AIR, schedule).allowed
    assert not guard(AIR, tune(weak, 0.5, TuneOptions(method="lq")).controller).allowed


def flattering(on, places, honest=0, with_model=True):
    """One point has gains that suit AIR; the other has ten times those, and a model to match."""
    good = {"controller": pi(1), "model": AIR if with_model else None}
    bad = {"controller": pi(10), "model": AIR.scaled(gain=0.1)}
    points = [{"at": at} | (good if index == honest else bad) for index, at in enumerate(places)]
    return ScheduleSpec(period=0.5, on=on, points=points)


@pytest.mark.parametrize("with_model", [True, False])
@pytest.mark.parametrize("on", ["setpoint", "measurement"])
def test_one_honest_point_does_not_carry_a_schedule_on_temperature(on, with_model):
    schedule = flattering(on, (-200, 30), with_model=with_model)
    behind_a_filter = KalmanSpec(**dict(tuned("air-heater", "kalman")) | {"controller": schedule})
    for controller in (schedule, behind_a_filter, SplitRangeSpec(period=0.5, controller=schedule)):
        assert not guard(AIR, controller, "trust me").allowed


def test_gains_for_another_value_of_a_signal_need_a_reason_if_only_their_own_model_bears_them():
    schedule = flattering("fan", (20, 80))
    assert "own models" in guard(AIR, schedule).problems[0]
    assert not guard(AIR, schedule).allowed
    assert guard(AIR, schedule, "identified at fan 80").overridden


def test_the_gains_for_the_models_own_value_of_a_signal_must_suit_it():
    nominal = AIR.disturbances["ambient"].nominal
    assert not guard(AIR, flattering("ambient", (-100, nominal)), "trust me").allowed
    assert guard(AIR, flattering("ambient", (-100, nominal), honest=1), "it is weak in frost").overridden


@pytest.mark.parametrize("method", ["lq", "mpc", "smith", "inverse-dynamics"])
@pytest.mark.parametrize("points", [((0, 0), (5, 0.25)), ((0, 0), (2, 2), (2.2, 2.01), (5, 4.81))])
def test_undoing_a_curve_that_the_plant_lacks_is_a_higher_gain(method, points):
    spec, curved = tuned("air-heater", method), AIR.model_copy(update={"curve": Curve(points=points)})
    undoing = spec.model_copy(update={"model": curved})
    assert not guard(AIR, undoing, "trust me").allowed
    if method != "mpc":  # whose fallback PID meets the curve itself
        assert guard(curved, undoing).margins.ms == pytest.approx(guard(AIR, spec).margins.ms)


def test_a_law_that_undoes_one_curve_is_judged_on_the_loops_own():
    gentle = AIR.model_copy(update={"curve": Curve(points=((0, 0), (4, 4), (5, 5.1)))})
    steep = AIR.model_copy(update={"curve": Curve(points=((0, 0), (4, 4), (5, 14)))})
    assert not guard(steep, tuned("air-heater", "lq").model_copy(update={"model": gentle}), "why").allowed


def test_a_cooler_that_is_said_to_be_weak_is_judged_where_the_model_covers_it():
    both = AIR.model_copy(update={"input_range": (-5, 5)})
    spec = SplitRangeSpec(period=0.5, controller=pi(1), cooler_strength=0.1)
    assert not guard(both, spec, "trust me").allowed
    weak = both.model_copy(update={"curve": Curve(points=((-5, -0.5), (0, 0), (5, 5)))})
    assert guard(weak, spec).allowed


@pytest.mark.parametrize(
    ("factors", "allowed"),
    [
        ({"gain": 0.8, "delay": 0.8}, True),
        ({"gain": 0.2}, False),
        ({"gain": -1}, False),
        ({"delay": 0}, False),
    ],
)
def test_a_warmups_model_must_be_near_the_loops(factors, allowed):
    kettle, pid = reference_model("kettle"), tuned("kettle")
    warmup = pid.warmup.model_copy(update={"model": kettle.scaled(**factors)})
    assert guard(kettle, pid.model_copy(update={"warmup": warmup})).allowed == allowed
