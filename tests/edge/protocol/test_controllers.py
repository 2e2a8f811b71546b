import pytest

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Spec, parse
from heatloop_edge.protocol.controllers import Controller, with_period

PID = {"kind": "pid", "kp": 2, "ti": 30}
MODEL = {"gain": 1, "lags": [20], "delay": 3}
FILTER = {"model": MODEL, "sensor_noise": 0.1, "load_noise": 0.1}
MPC = {"kind": "mpc", **FILTER, "horizon": 20, "rate_weight": 1, "fallback": PID}
PATH = {"signal": "fan", "gain": 1}


class Holder(Spec):
    controller: Controller


def read(settings):
    return parse(Holder, {"controller": with_period(settings, 1.0)}).controller


def nested(depth):
    return {"kind": "split-range", "controller": nested(depth - 1)} if depth else PID


def schedule(*pids, places=(1, 2)):
    return {
        "kind": "schedule",
        "points": [{"at": at, "controller": pid} for at, pid in zip(places, pids, strict=True)],
    }


def test_the_period_reaches_every_controller_inside():
    assert read(nested(4)).core.period == read(MPC).fallback.period == 1


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (nested(5), "nested at most 4"),
        (nested(100), "nested at most 4"),
        ({"kind": "split-range", "controller": PID | {"period": 2}}, "period 2 s, not 1 s"),
        (MPC | {"fallback": PID | {"period": 2}}, "period 2 s"),
        (schedule(PID, PID | {"period": 2}), "period 2 s"),
        (schedule(PID, PID, places=(2, 1)), "rising order"),
        (schedule(PID, PID | {"kp": -2}), "sign of kp"),
        (schedule(PID, PID | {"warmup": {"model": MODEL}}), "cannot have a warmup"),
        (MPC | {"horizon": 1e6}, "horizon"),
        (MPC | {"soft_min": 30, "soft_max": 20}, "soft_min"),
        (MPC | {"model": MODEL | {"delay": 1e4}}, "longer period"),
        (PID | {"warmup": {"model": MODEL | {"curve": {"points": [[0, 1], [1, 0]]}}}}, "rises throughout"),
        ({"kind": "smith", "model": MODEL | {"integrators": 1}, "controller": PID}, "integrating"),
        ({"kind": "inverse-dynamics", "model": MODEL | {"lags": [1, 2, 3]}, "response": 5}, "second order"),
        ({"kind": "feedforward", "controller": PID}, "paths, a model or both"),
        ({"kind": "feedforward", "controller": PID, "paths": [{"signal": "fan"}]}, "gain or table"),
        ({"kind": "feedforward", "controller": PID, "paths": [PATH | {"delay": 1e9}]}, "longer period"),
        ({"kind": "feedforward", "controller": {"kind": "on-off"}, "paths": [PATH]}, "on-off"),
        ({"kind": "feedforward", "controller": MPC, "model": MODEL}, "itself"),
        (
            {
                "kind": "split-range",
                "controller": {"kind": "kalman", **FILTER, "controller": {"kind": "on-off"}},
            },
            "on-off",
        ),
    ],
)
def test_a_wrong_specification_is_refused_with_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        read(settings)
