"""On/off, schedule, split range, feedforward and inverse dynamics."""

import numpy as np
import pytest
from scipy.signal import lfilter

from heatloop_edge.control import Tick, build_law
from heatloop_edge.protocol.controllers import (
    FeedforwardSpec,
    InverseDynamicsSpec,
    OnOffSpec,
    PidSpec,
    ScheduleSpec,
    SplitRangeSpec,
)
from heatloop_edge.protocol.models import PlantModel
from tests.support.law_rig import Rig, tuned

P_ONLY = PidSpec(period=1, kp=1)


def started(spec, tick):
    law = build_law(spec)
    law.start(tick)
    law.step(tick)
    return law


@pytest.mark.parametrize(("cools", "expected"), [(False, [0, 100, 100, 0, 0]), (True, [0, 0, 0, 100, 100])])
def test_on_off_switches_only_outside_its_deadband(cools, expected):
    law = started(OnOffSpec(period=1, deadband=2, cools=cools), Tick(50, 50))
    assert [
        law.step(Tick(50, value, 0, 0, 100, 0, 100)) for value in (49.1, 48.9, 50.9, 51.1, 49.1)
    ] == expected


def test_on_off_keeps_its_least_times_even_from_the_start():
    rig = Rig(OnOffSpec(period=0.5, deadband=0, min_on=20, min_off=12), "air-heater", 25, noise=0.5)
    outputs, inputs = rig.run(600, 35)
    lengths = np.diff(np.flatnonzero(np.diff(inputs)), prepend=-1) * 0.5
    assert set(inputs) == {0, 5}
    assert (lengths[::2].min(), lengths[1::2].min()) == (12, 20)
    assert outputs[300:].mean() == pytest.approx(35, abs=2)


def schedule(**settings):
    points = [
        {"at": at, "controller": PidSpec(period=1, kp=kp, ti=ti)} for at, kp, ti in [(10, 2, 20), (20, 6, 50)]
    ]
    return ScheduleSpec(period=1, points=points, **{"on": "flow"} | settings)


def gains_along(spec, flows):
    law = started(spec, Tick(50, 50, signals={"flow": flows[0]}))
    return [(law.step(Tick(50, 50, signals={"flow": flow})), law.report()["kp"])[1] for flow in flows]


def test_a_schedule_interpolates_and_keeps_its_ends():
    assert gains_along(schedule(), [0, 10, 12.5, 20, 99]) == [2, 2, 3, 6, 6]


def test_a_stepwise_schedule_has_hysteresis():
    assert gains_along(schedule(stepwise=True), [10, 15.9, 16.1, 14.1, 13.9]) == [2, 2, 6, 6, 2]


@pytest.mark.parametrize(("on", "kp"), [("setpoint", 6), ("measurement", 2)])
def test_a_schedule_may_follow_the_loop_itself(on, kp):
    law = started(schedule(on=on), Tick(20, 10))
    assert (law.report()["kp"], law.signals) == (kp, ())


def test_a_change_of_gains_makes_no_bump():
    law = started(schedule(stepwise=True), Tick(50, 45, applied=40, signals={"flow": 10}))
    assert law.step(Tick(50, 45, signals={"flow": 20})) == pytest.approx(40 + 6 * 5 / 50)


def test_a_schedule_without_its_signal_is_gentle_and_says_so():
    law = started(schedule(), Tick(50, 45, applied=40, signals={"flow": 20}))
    assert law.step(Tick(50, 45)) == pytest.approx(40 + 2 * 5 / 50)
    assert "flow" in law.alarm
    law.step(Tick(50, 45, signals={"flow": 20}))
    assert (law.alarm, law.report()["kp"]) == (None, 6)


@pytest.mark.parametrize(("flow", "index"), [(10, 0), (20, 1), (15, 2)])
def test_a_schedule_has_a_true_linear_form_at_and_between_its_points(flow, index):
    law = started(schedule(), Tick(0, 0, signals={"flow": flow}))
    form, measurements = law.linearise()[index], np.sin(np.arange(20))
    inputs = [law.step(Tick(0, value, signals={"flow": flow})) for value in measurements]
    assert inputs == pytest.approx(-lfilter(form.s, form.r, measurements))


def test_split_range_idles_in_its_deadband_and_scales_the_cooler():
    law = started(SplitRangeSpec(period=1, controller=P_ONLY, deadband=4, cooler_strength=0.5), Tick(0, 0))
    inputs = [law.step(Tick(0, value, 0, -100, 100)) for value in (-10, -1.9, 1.9, 10, 90)]
    assert inputs == [8, 0, 0, -16, -100]


def test_split_range_answers_alike_on_both_sides():
    curve = {"points": [(-100, -300), (0, 0), (100, 100)]}
    plant = PlantModel(
        gain=0.5, lags=(60,), delay=5, offset=20, curve=curve, input_range=(-100, 100), noise=0.02
    )
    spec = SplitRangeSpec(period=1, controller=PidSpec(period=1, kp=8, ti=40), deadband=2, cooler_strength=3)

    def step_from(start, size):
        rig = Rig(spec, plant, start, gain=1.2)
        rig.run(1)
        return rig.run(300, start + size)[0] - start

    assert step_from(0, 3) == pytest.approx(step_from(40, 3), abs=0.01)
    assert step_from(30, -25)[-1] == pytest.approx(-25, abs=0.1)


def path_answer(values, **path):
    spec = FeedforwardSpec(period=1, controller=P_ONLY, paths=[{"signal": "fan", **path}])
    ticks = [Tick(50, 50, applied=20, signals={} if value is None else {"fan": value}) for value in values]
    law = started(spec, ticks[0])
    return [law.step(tick) - 20 for tick in ticks[1:]], law


def test_a_path_delays_by_a_fraction_of_a_period():
    assert path_answer([5, 6, 6, 6], gain=4, delay=1.25)[0] == [0, 3, 4]


def test_a_path_has_the_area_of_its_lead_less_its_lag():
    answer, _ = path_answer([0] + [1] * 300, gain=1, lead=30, lag=10)
    assert answer[0] == pytest.approx(3, rel=0.03)
    assert sum(answer) - 300 == pytest.approx(20, abs=0.6)


def test_a_path_may_be_a_table():
    assert path_answer([0, 5, 15], table={"points": [(0, 10), (10, 30), (20, 35)]})[0] == [10, 22.5]


def test_a_missing_or_absurd_signal_holds_the_path_and_comes_back_without_a_bump():
    assert path_answer([None, 5, 6, None, 9, 10, 1e300, 10], gain=2)[0] == [0, 2, 2, 2, 4, 4, 4]
    assert "fan" in path_answer([5, None], gain=2)[1].alarm


def ramp(time):
    return float(np.interp(time, [300, 900, 1500, 1501], [30, 70, 70, 75]))


@pytest.mark.parametrize("method", ["optimal", "feedforward", "inverse-dynamics", "mpc"])
@pytest.mark.parametrize("gain", [0.8, 1.2])
def test_the_coming_setpoint_cuts_the_error_on_a_ramp(method, gain):
    def worst(preview):
        outputs, _ = Rig(tuned("kettle", method), "kettle", 30, gain=gain).run(1300, ramp, preview=preview)
        return np.abs(outputs - [ramp(2.0 * (index + 1)) for index in range(650)]).max()

    assert worst(True) < 0.25 * worst(False)


@pytest.mark.parametrize("method", ["optimal", "feedforward"])
def test_taking_over_halfway_up_a_ramp_does_not_push_twice(method):
    rig = Rig(tuned("kettle", method), "kettle", 30, noise=0, quantisation=0)
    rig.run(600, ramp)
    rig.idle(0, rig.tick.applied)
    outputs, _ = rig.run(200, ramp)
    assert outputs == pytest.approx([ramp(602 + 2.0 * index) for index in range(100)], abs=0.3)


def test_a_schedule_mixes_setpoint_filters_without_a_bump():
    pids = [PidSpec(period=1, kp=kp, ti=1e9, setpoint_filter=lag) for kp, lag in [(2, 0), (6, 30)]]
    spec = ScheduleSpec(period=1, on="flow", points=[{"at": at, "controller": pids[at]} for at in (0, 1)])
    law = started(spec, Tick(50, 45, applied=40, signals={"flow": 0}))
    inputs = [law.step(Tick(50, 45, signals={"flow": flow})) for flow in (0.5, 1, 0)]
    assert inputs == pytest.approx([40] * 3)


def test_a_step_in_a_program_is_left_to_the_feedback():
    spec = tuned("kettle", "feedforward")
    answers = [
        Rig(each, "kettle", 50).run(300, lambda time: 50 + 5 * (time > 90))[1]
        for each in (spec, spec.controller)
    ]
    assert answers[0] == pytest.approx(answers[1])


def test_after_a_ramp_too_steep_to_follow_the_soak_is_still_caught():
    outputs, _ = Rig(tuned("oven", "feedforward"), "oven", 80, gain=1.2).run(
        2500, lambda time: float(np.interp(time, [20, 100], [80, 50]))
    )
    assert outputs.min() > 49.5
    assert outputs[-1] == pytest.approx(50, abs=0.1)


def test_a_schedule_behind_the_ramps_still_sees_the_true_setpoint():
    spec = FeedforwardSpec(period=1, controller=schedule(on="setpoint"), model={"gain": 1, "lags": [30]})
    rig = Rig(spec, PlantModel(gain=1, lags=(30,), input_range=(0, 100)), 10)
    rig.run(200, lambda time: min(10 + time / 10, 20))
    assert rig.law.report()["kp"] == 6


def test_inverse_dynamics_is_the_textbooks_formula():
    """For y' = f + B·u: u = (PI(e) + r' − f)/B, with kp = 1/Tc and ti = 2·Tc."""
    gain, lag, response, rate = 2, 50, 10, 0.1
    spec = InverseDynamicsSpec(period=1, model={"gain": gain, "lags": [lag]}, response=response)
    setpoints = 30 + rate * np.maximum(np.arange(-5, 60), 0)
    errors = np.append(np.zeros(10), np.sin(np.arange(50)))
    outputs = setpoints[:60] - errors
    law = build_law(spec)
    law.start(Tick(30, 30, applied=30 / gain))
    inputs = [
        law.step(Tick(setpoints[now], output, preview=lambda ahead, now=now: setpoints[now + int(ahead)]))
        for now, output in enumerate(outputs)
    ]
    # The ramp's first period cannot yet be told from a step, so the integral makes up for it.
    pi = (errors + np.cumsum(errors) / (2 * response)) / response
    expected = (pi + rate + outputs / lag) / (gain / lag)
    assert np.diff(inputs[10:]) == pytest.approx(np.diff(expected[10:]))
    assert inputs[10:] == pytest.approx(expected[10:], abs=rate * lag / gain / response + 1e-9)
