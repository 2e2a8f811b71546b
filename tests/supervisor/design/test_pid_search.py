from pathlib import Path

import pytest

from heatloop.design import tune
from heatloop_edge.protocol.models import PlantModel


def test_a_descent_that_leaps_away_does_not_cost_the_design():
    model = PlantModel.model_validate_json(Path(__file__).with_name("fit-that-throws-slsqp.json").read_text())
    tuning = tune(model, 1.0)
    assert tuning.controller.kp == pytest.approx(24.6, rel=0.02)
    assert tuning.margins.ms <= 1.6
