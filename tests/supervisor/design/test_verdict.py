import pytest

from heatloop.design import TuneOptions, guard, tune
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import OnOffSpec, PidSpec, SchedulePoint, ScheduleSpec
from heatloop_edge.protocol.models import Curve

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
