import numpy as np
import pytest

from heatloop.identify.linear.projection import CandidateFit, SignalPath
from heatloop.identify.linear.response import respond
from heatloop.identify.linear.runs import Run
from heatloop.identify.linear.structures import STRUCTURES, coordinates, structure_of
from heatloop_edge.protocol.models import Dynamics
from tests.support.plant_logs import prbs, response

SWING = {"time_constant": 12, "damping": 0.3}
PLANTS = [
    Dynamics(gain=2, lags=(20,), delay=3.4),
    Dynamics(gain=-2, lags=(20, 6), delay=0.7),
    Dynamics(gain=2, lags=(20, 6, 2), delay=11.5),
    Dynamics(gain=2, resonance=SWING, delay=2.2),
    Dynamics(gain=2, lags=(20, 6), lead=-9, delay=1.3),
    Dynamics(gain=2, lags=(30, 9, 2), lead=18, delay=1.3),
    Dynamics(gain=2, resonance=SWING, lead=9, delay=1.3),
    Dynamics(gain=0.02, integrators=1, delay=5.5),
    Dynamics(gain=0.02, integrators=1, lags=(8,), delay=5.5),
    Dynamics(gain=0.02, integrators=1, lags=(8,), lead=20, delay=5.5),
]
INPUT = np.append(np.zeros(5), prbs(395, 15, low=-1, high=1))
TIME = np.arange(400.0)


def test_the_plants_cover_every_structure():
    assert [structure_of(plant) for plant in PLANTS] == list(STRUCTURES)


@pytest.mark.parametrize("plant", [*PLANTS, Dynamics(gain=1, lags=(9, 9)), Dynamics(gain=1, lags=(9, 9, 9))])
@pytest.mark.parametrize("even", [True, False])
def test_responses_equal_the_sampled_model_at_any_spacing(plant, even):
    rows = even | (np.diff(INPUT, prepend=1) != 0) | (np.random.default_rng(0).random(400) < 0.4)
    run = Run(TIME[rows], INPUT[None, rows], TIME[rows])
    assert respond(plant, run, INPUT[rows]) == pytest.approx(response(plant, INPUT)[rows], abs=2e-3)


@pytest.mark.parametrize("plant", PLANTS, ids=structure_of)
def test_the_analytic_gradient_equals_the_numerical_one(plant):
    rng, plant = np.random.default_rng(1), plant.model_copy(update={"delay": 20.3})
    structure, _, shape = coordinates(plant)
    output = response(plant, INPUT)[50:] + rng.normal(0, 0.3, 350)
    time = np.append(0, np.cumsum(rng.uniform(0.9, 1.1, 349)))
    trial = CandidateFit(
        [Run(time, INPUT[None, 50:] - INPUT[50], output, earlier=2)], [SignalPath(structure, shape)]
    )
    numerical = [
        (trial.moved(-step).cost - trial.moved(step).cost) / (4 * step.sum())
        for step in np.diag(1e-5 * shape)
    ]
    assert trial.normal_equations[1] == pytest.approx(numerical, rel=0.02, abs=0.01)
