import math

import numpy as np
import pytest
from pytest import approx

from heatloop.analysis import SignalStep, margins, simulate, step_figures, unit_steps
from heatloop.design import TuneOptions, tune
from heatloop_edge.errors import InputError
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.controllers import OnOffSpec, PidSpec
from heatloop_edge.protocol.models import PlantModel

PI = PidSpec(period=0.5, kp=0.8, ti=23)


def test_the_figures_of_a_first_order_loop():
    # The integral cancels the lag, which leaves a time constant of 10 s.
    figures = unit_steps(PlantModel(gain=2, lags=(30,)), PidSpec(period=0.01, kp=1.5, ti=30))
    step = figures.setpoint_figures
    assert (step.rise, step.settling) == approx((10 * math.log(9), 10 * math.log(50)), rel=3e-3)
    assert (step.overshoot, step.iae, step.peak_input) == approx((0, 10, 1.5), abs=0.02)
    assert figures.load_figures.iae == approx(30 / 1.5, rel=2e-3)


def test_a_loop_without_integral_action_settles_short_of_the_setpoint():
    step = unit_steps(PlantModel(gain=1, lags=(40,)), PidSpec(period=0.02, kp=3)).setpoint_figures
    assert (step.settling, step.iae) == (approx(10 * math.log(50), rel=5e-3), math.inf)


def test_a_very_short_period_gives_the_figures_of_the_whole_response():
    kettle, pid = reference_model("kettle"), PidSpec(period=0.001, kp=30, ti=200)
    assert unit_steps(kettle, pid).load_figures.iae == approx(200 / 30, rel=2e-3)


def test_the_input_keeps_its_range_and_rate():
    response = simulate("air-heater", PI, start=26, target=40, input_rate=0.25)
    assert (response.input.min(), response.input.max()) == (approx(1 / 3.5 + 0.125), 5)
    assert np.abs(np.diff(response.input)).max() == approx(0.125)
    assert response.output[-1] == approx(40, abs=0.02)


def test_a_step_down_has_the_figures_of_a_step_up():
    up, down = (
        step_figures(simulate("air-heater", PI, start=33, target=33 + step, step_time=20)) for step in (1, -1)
    )
    assert (down.rise, down.settling, down.overshoot) == approx((up.rise, up.settling, up.overshoot))


def test_noise_is_seeded_and_reaches_the_input_as_the_noise_gain_says():
    pid = PidSpec(period=0.25, kp=1.2, ti=7, td=1.2)
    first, second = (
        simulate("air-heater", pid, start=33, target=33, noise=0.01, duration=2000) for _ in "12"
    )
    assert (first.input == second.input).all()
    assert first.input.std() == approx(
        0.01 * margins(reference_model("air-heater"), pid).noise_gain, rel=0.04
    )


def test_a_plant_can_differ_from_its_model():
    assert simulate("air-heater", PI, start=25, target=32, gain=2).input[-1] == approx(1, rel=0.01)


def test_a_measured_disturbance_reaches_plant_and_law():
    model, errors = reference_model("two-tanks"), []
    for method in ("optimal", "feedforward"):
        controller = tune(model, 0.5, TuneOptions(method=method)).controller
        response = simulate(model, controller, start=40, target=40, signals=[SignalStep("inlet", 15, 10)])
        assert response.input[-1] == approx(25 * 8360, rel=0.01)
        errors.append(step_figures(response).peak_error)
    assert errors[1] < 0.1 * errors[0]


def test_a_law_that_looks_ahead_sees_the_coming_setpoint():
    mpc = tune(reference_model("air-heater"), 0.5, TuneOptions(method="mpc")).controller
    response = simulate("air-heater", mpc, start=30, target=31, step_time=40, duration=45)
    assert response.output[response.time == 40] > 30.1


def test_runs_without_a_duration_end_for_swinging_and_diverging_loops():
    swinging = simulate("air-heater", OnOffSpec(period=0.5), start=30, target=33)
    diverging = simulate(PlantModel(gain=1, lags=(5,), delay=2), PidSpec(period=1, kp=50), start=0, target=1)
    assert len(swinging.time) < 5000
    assert np.isfinite(diverging.output).all()
    assert step_figures(diverging).settling is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"duration": 1e9}, "duration"),
        ({"step_time": 1e9}, "later than"),
        ({"signals": [SignalStep("fan", 1)]}, "ambient"),
    ],
)
def test_a_run_that_cannot_be_made_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        simulate("air-heater", PI, start=30, target=31, **settings)
