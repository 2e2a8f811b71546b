import numpy as np
import pytest
from pytest import approx

from heatloop.analysis import closed_loop_poles, margins, simulate, step_figures, unit_steps
from heatloop.design import TuneOptions, tune
from heatloop_edge.errors import InputError
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.models import PlantModel, Resonance

TANKS = reference_model("two-tanks")


def placed(model, period, **options):
    return tune(model, period, TuneOptions(method="pole-placement", **options))


@pytest.mark.parametrize(
    ("pole", "kr", "c", "d", "rise", "settling", "ms", "own_pole"),
    [
        (0.3, 1.1881e5, (1.7860, 2.6715, 1.4604), (1.3887e6, -2.0315e6, 7.6153e5), 3.6635, 7.984, 4.99, 1.37),
        (
            0.5,
            4.3298e4,
            (1.1860, 1.5399, 0.8034),
            (7.0523e5, -1.0809e6, 4.1892e5),
            6.1375,
            12.531,
            3.30,
            1.09,
        ),
        (0.7, 9.3523e3, (0.5860, 0.6483, 0.3188), (2.5254e5, -4.0941e5, 1.6622e5), 11.8746, 22.654, 2.03, 1),
    ],
)
def test_the_published_table(pole, kr, c, d, rise, settling, ms, own_pole):
    tuning = placed(TANKS, 1, pole=pole)
    rst, steps = tuning.controller, unit_steps(TANKS, tuning.controller)
    assert (*rst.t, *np.cumsum(rst.r)[1:-1], *rst.s) == approx((kr, *c, *d), rel=3e-3)
    step = steps.setpoint_figures
    assert (step.rise, step.settling, tuning.margins.ms) == approx((rise, settling, ms), rel=3e-3)
    assert (step.overshoot, steps.setpoint.input[-1]) == approx((0, 8360), rel=1e-3, abs=1e-6)
    assert np.abs(np.roots(rst.r)).max() == approx(own_pole, abs=0.005)
    assert tuning.margins.stable
    assert not tuning.verdict.allowed


@pytest.mark.parametrize("pole", [0.3, 0.5])
def test_an_unstable_controller_comes_through_saturation(pole):
    response = simulate(TANKS, placed(TANKS, 1, pole=pole).controller, start=20, target=70)
    assert (response.input == 500_000).sum() > 5
    figures = step_figures(response)
    assert figures.overshoot < 1
    assert figures.settling < 45


def test_the_poles_lie_where_they_were_put():
    model = PlantModel(gain=-2, lags=(30, 9), delay=7.4)
    poles = closed_loop_poles(model, placed(model, 2, pole=0.8, observer_pole=0.6).controller)
    assert poles[:5] == approx([0.8] * 3 + [0.6] * 2, abs=2e-3)


def test_it_settles_sooner_than_pid_tuner_at_the_same_ms():
    tuning = placed(TANKS, 0.25, ms=1.6)
    step = unit_steps(TANKS, tuning.controller).setpoint_figures
    assert tuning.margins.ms <= 1.6
    assert step.settling < 8
    assert step.overshoot < 0.1


@pytest.mark.parametrize(
    ("model", "period"),
    [
        (PlantModel(gain=-2, lags=(10,), delay=50.3), 0.5),
        (PlantModel(gain=0.01, integrators=1, lags=(20,), delay=7), 1),
        (PlantModel(gain=1e-4, integrators=2, delay=3), 1),
        (PlantModel(gain=1, lags=(30, 10), lead=-8, delay=2), 1),
        (PlantModel(gain=1, delay=4, resonance=Resonance(time_constant=10, damping=0.15)), 1),
        (PlantModel(gain=1, lags=(900, 200, 40), delay=30), 0.5),
    ],
)
def test_an_ms_is_met_on_any_model_with_no_offset(model, period):
    tuning = placed(model, period, ms=1.8)
    assert tuning.margins.stable
    assert 1.75 < tuning.margins.ms <= 1.8
    steps = unit_steps(model, tuning.controller)
    assert (steps.setpoint.output[-1], steps.load.input[-1]) == approx((1, -1), abs=0.01)


def test_an_ms_holds_over_the_confidence_region():
    corner = TANKS.scaled(1.2, 1.0, 1.2)
    rst = placed(TANKS.model_copy(update={"corners": (corner,)}), 0.5).controller
    assert margins(corner, rst).ms <= 1.6


@pytest.mark.parametrize(
    ("period", "options", "cause"),
    [
        (1, {"pole": 0.5, "response": 3}, "only one"),
        (1, {"observer_pole": 0.5}, "needs pole"),
        (0.001, {}, "longer period"),
    ],
)
def test_what_cannot_be_placed_is_refused(period, options, cause):
    with pytest.raises(InputError, match=cause):
        placed(reference_model("kettle"), period, **options)
