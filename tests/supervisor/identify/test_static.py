from dataclasses import replace

import numpy as np
import pytest

from heatloop import InputError
from heatloop.identify import identify, static_characteristic, validate
from heatloop.logs import Log
from heatloop_edge.protocol.models import PlantModel
from tests.support.plant_logs import held, open_loop, response

OVEN = [
    *[
        (5, 34.60),
        (20, 43.73),
        (40, 54.26),
        (60.5, 65.41),
        (81, 80.62),
        (100, 98.01),
        (80.5, 79.06),
        (59.5, 63.93),
    ],
    *[(39.5, 53.16), (20, 43.34), (5, 35.15), (5, 34.6), (26, 47.0), (71, 71.2), (24, 45.3)],
]
PLANT = PlantModel(gain=0.6, lags=(40, 8), delay=3, offset=30)
STAIRS = held([0, 20, 40, 60, 80, 100, 70, 30], 350)


def bend(input):
    return 0.5 * input + 0.005 * input**2


def bent(input):
    return replace(open_loop(PLANT, bend(input), noise=0.05), input=input)


def test_the_published_line_of_the_oven_has_its_published_errors():
    static = replace(static_characteristic(*zip(*OVEN, strict=True)), slope=0.5446, intercept=32.5359)
    errors = static.errors(of_line=True)
    assert max(abs(each.relative) for each in errors if each.input <= 81) < 5
    assert (errors[5].absolute, errors[5].relative) == pytest.approx((-11.01, -11.2), abs=0.05)


def test_the_ovens_curve_is_monotone_and_within_its_published_error_at_all_15_points():
    static = static_characteristic(*zip(*OVEN, strict=True))
    assert len(static.errors()) == 15
    assert max(abs(each.relative) for each in static.errors()) < 1.35
    assert (np.diff([value for _, value in static.curve.points]) > 0).all()


def test_the_ovens_valve_is_a_line():
    static = static_characteristic([100, 50, 100], [45.3, 57.1, 45.7])
    assert (static.slope, static.intercept) == pytest.approx((-0.2320, 68.70), abs=1e-4)
    assert static.curve is None


def test_a_knee_gets_a_monotone_curve_where_a_cubic_would_swing():
    static = static_characteristic([0, 20, 40, 60, 80, 100], [90, 90, 89.9, 60, 31, 30])
    assert max(abs(each.absolute) for each in static.errors()) < 0.1
    assert (np.diff([value for _, value in static.curve.points]) <= 0).all()


@pytest.mark.parametrize(("inputs", "outputs"), [([1, 1], [2, 3]), ([1, 2], [2]), ([1, 2], [2, np.nan])])
def test_unusable_steady_states_are_refused(inputs, outputs):
    with pytest.raises(InputError, match="steady states"):
        static_characteristic(inputs, outputs)


def test_a_linear_staircase_gives_a_line_and_no_warning():
    result = identify(open_loop(PLANT, STAIRS, noise=0.05))
    assert result.static.inputs == pytest.approx([0, 20, 40, 60, 80, 100, 70, 30])
    assert (result.static.slope, result.static.intercept) == pytest.approx((0.6, 30), rel=0.002)
    assert not (result.static.curve or result.directions.differ or result.warnings)


def test_a_bent_staircase_warns_and_its_curve_goes_in_front_of_the_dynamics():
    linear, curved = identify(bent(STAIRS), "sopdt"), identify(bent(STAIRS), curve=True)
    assert "nonlinear" in [each.code for each in linear.warnings]
    assert linear.static.outputs == pytest.approx(30 + 0.6 * bend(np.array(linear.static.inputs)), abs=0.15)
    assert curved.fit.rmse < 0.055 and not curved.warnings
    assert curved.model.lags == pytest.approx((40, 8), rel=0.05)
    assert curved.model.steady_output(50) == pytest.approx(30 + 0.6 * bend(50), abs=0.1)
    assert validate(curved.model, bent(held([90, 10, 55], 200))).fit.rmse < 0.06


def test_a_curve_is_also_found_in_a_log_that_never_settles():
    log = bent(held(np.random.default_rng(0).uniform(0, 100, 60), 25))
    assert [each.code for each in identify(log, "sopdt").warnings] == ["nonlinear"]
    assert identify(log, "sopdt", curve=True).fit.rmse < 0.055


def test_a_curve_needs_three_levels():
    with pytest.raises(InputError, match="three or more levels"):
        identify(bent(held([0, 100], 300)), curve=True)


def test_heating_and_cooling_are_fitted_apart_where_they_differ():
    up, down = held([0, 50, 50], [100, 500, 700]), held([0, 0, -50], [100, 500, 700])
    log = open_loop(PLANT, up, noise=0.05)
    result = identify(
        replace(log, input=up + down, output=log.output + response(PLANT.scaled(lags=1.8), down)), "sopdt"
    )
    assert result.directions.differ and "heating and cooling differ" in result.warnings[-1].text
    assert result.directions.heating.lags == pytest.approx((40, 8), rel=0.05)
    assert result.directions.cooling.lags == pytest.approx((72, 14.4), rel=0.05)
    assert result.directions.cooling in result.model.corners


@pytest.mark.parametrize("levels", [[0, 50, 0], [50, 0, 50]])
@pytest.mark.parametrize("last_rows", [1, 4, 20])
def test_a_step_at_the_end_of_a_log_gives_no_model_of_its_direction(levels, last_rows):
    assert identify(open_loop(PLANT, held(levels, [50, 300, last_rows]), noise=0.05)).directions is None


def radiating_pulse(lead_in, warmth=0.0):
    """Full power for 170 s on an oven whose gain is 7 when cold, and less when hot."""
    input = held([0, 100, 0], [lead_in, 170, 550 - lead_in])
    body, sensor, output = warmth, warmth, []
    for delayed in np.append(np.zeros(10), input[:-10]):
        output.append(22 + sensor)
        body += (7 * delayed - body - 2e-9 * ((body + 295) ** 4 - 295**4)) / 500
        sensor += (body - sensor) / 30
    noise = np.random.default_rng(0).normal(0, 0.2, len(input))
    return Log(np.arange(720.0), input, output + noise, input_unit="%")


@pytest.mark.parametrize("lead_in", [3, 20])
def test_an_early_first_step_is_not_taken_for_the_initial_state(lead_in):
    sides = identify(radiating_pulse(lead_in), "sopdt").directions
    for side in (sides.heating, sides.cooling):
        assert 3 < side.gain < 7
        assert side.delay == pytest.approx(10, abs=3)


def test_a_warm_start_is_not_taken_for_a_difference_of_the_directions():
    assert not identify(radiating_pulse(20, warmth=40), "sopdt").directions.differ
    assert identify(radiating_pulse(20, warmth=150), "sopdt").directions is None


def test_a_delay_that_differs_by_direction_joins_the_corners():
    plant = PLANT.model_copy(update={"lags": (200, 8)})
    up, down = held([0, 50, 50], [300, 900, 900]), held([0, 0, -50], [300, 900, 900])
    log = open_loop(plant.scaled(delay=7), up, noise=0.02)
    result = identify(replace(log, input=up + down, output=log.output + response(plant, down)), "sopdt")
    assert result.directions.heating.delay == pytest.approx(21, abs=1)
    assert result.directions.heating in result.model.corners
