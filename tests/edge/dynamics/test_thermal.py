import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from heatloop_edge.dynamics import HeatBalance, SampledModel, SampledThermal
from heatloop_edge.errors import InputError
from heatloop_edge.plants import HEATER_NAMES, reference_model
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.thermal import Spread


def equations(model, input):
    def slopes(_, state):
        element, body, wall, sensor = state
        given, soaked = model.element_flow(element, body), model.wall_conduction * (body - wall)
        return [
            (model.heating_rate * input - given) / model.element_capacity,
            given - soaked - model.heat_loss(body),
            soaked / model.wall_capacity,
            (body - sensor) / model.sensor_lag,
        ]

    return slopes


@pytest.mark.parametrize("name", HEATER_NAMES)
@pytest.mark.parametrize(("steps", "tolerance"), [(400, 2e-4), (12, 0.02)])
def test_the_stepper_follows_the_equations_with_short_steps_and_long_ones(name, steps, tolerance):
    model = reference_model(name).thermal
    rise = model.temperature - model.ambient
    duration, balance = rise * model.capacity / (100 * model.heating_rate), HeatBalance(model)
    state = exact = balance.steady(model.ambient)
    for input in (100, 0):
        exact = solve_ivp(equations(model, input), (0, duration), exact, "Radau", rtol=1e-8).y[:, -1]
        for _ in range(steps):
            state = balance.step(state, input, duration / steps)
        assert state == pytest.approx(exact, abs=tolerance * rise)


@pytest.mark.parametrize("name", HEATER_NAMES)
@pytest.mark.parametrize("share", [0.3, 1.0])
def test_the_linearisation_answers_a_small_step_as_the_model_does(name, share):
    model = reference_model(name)
    temperature = 21 + share * (model.thermal.temperature - 21)
    model = model.at(temperature)
    period, held = model.lags[0] / 5000, model.steady_input(temperature)
    full, linear = SampledThermal(model.thermal, period), SampledModel(model, period)
    full.settle(temperature)
    moves = np.array([(full.step(held + 1e-3) - temperature, linear.step(1e-3)) for _ in range(5000)])
    assert moves[:, 0] == pytest.approx(moves[:, 1], abs=1e-3 * moves.max())
    assert model.steady_output(held) == pytest.approx(temperature)
    assert model.without_thermal().steady_output(held) == pytest.approx(temperature)


def test_a_scaled_model_keeps_its_linearisation_in_step():
    model = reference_model("curing-oven").scaled(gain=0.7, lags=2, delay=3)
    again = model.at(model.thermal.temperature)
    assert (again.gain, *again.lags, again.lead, again.delay, again.offset) == pytest.approx(
        (model.gain, *model.lags, model.lead, model.delay, model.offset)
    )


def test_corners_follow_the_spread_that_is_nearest():
    spreads = (Spread(at=60, gain=1.5, delay=1), Spread(at=180, gain=1.1, delay=30))
    thermal = reference_model("curing-oven").thermal.model_copy(update={"spreads": spreads})
    model = PlantModel.model_validate({"thermal": thermal})
    assert max(corner.gain for corner in model.corners) == pytest.approx(1.1 * model.gain)
    assert {corner.delay for corner in model.corners} == {0, model.delay + 30}
    assert max(corner.gain for corner in model.at(50).corners) == pytest.approx(1.5 * model.at(50).gain)


def test_only_a_thermal_model_has_the_key():
    assert "thermal" not in json.loads(reference_model("oven").model_dump_json())
    model = reference_model("hotend")
    assert parse(PlantModel, model.model_dump_json()) == model


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"heating_rate": 0}, "must not be 0"), ({"loss": -1}, "loss"), ({"ambient": -300}, "ambient")],
)
def test_an_impossible_thermal_model_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        parse(PlantModel, {"thermal": reference_model("hotend").thermal.model_dump() | change})
