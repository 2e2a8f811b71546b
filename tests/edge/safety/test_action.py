import pytest
from pydantic import TypeAdapter

from heatloop_edge.protocol.controllers import ControlAction as Action
from heatloop_edge.protocol.controllers import Controller, with_period
from heatloop_edge.safety.action import action_of

PI = {"kind": "pid", "kp": -2, "ti": 90}
MODEL = {"gain": 1, "lags": [50]}


def action(settings):
    return action_of(TypeAdapter(Controller).validate_python(with_period(settings, 1.0)))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (PI, Action(-1, 90)),
        ({"kind": "pid", "kp": 2}, Action(1, is_proportional=True)),
        ({"kind": "on-off", "cools": True}, Action(-1, is_switching=True)),
        ({"kind": "split-range", "controller": PI}, Action(-1, 90)),
        (
            {"kind": "feedforward", "controller": PI, "paths": [{"signal": "flow", "gain": 1}]},
            Action(-1, 90, signals=("flow",)),
        ),
        ({"kind": "rst", "r": [1, -1], "s": [91, -90], "t": [1]}, Action(1, 92)),
    ],
)
def test_any_controller_is_read_as_a_pi(settings, expected):
    assert action(settings) == expected


def test_a_model_based_law_lends_its_model():
    assert action(
        {"kind": "lq", "model": MODEL, "rate_weight": 1, "sensor_noise": 0.1, "load_noise": 1}
    ).model.lags == (50,)
