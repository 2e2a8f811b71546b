"""JSON and TOML allow integers that no float can hold."""

import json
from copy import deepcopy

import pytest

from heatloop_edge.agent.config import LoopConfig
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from tests.support.agents import simulated_loop

MODEL = {"gain": 1, "lags": [60, 5], "delay": 2, "offset": 20}
PID = {"kind": "pid", "kp": 3, "ti": 60, "td": 5, "average": 2}
LOOPS = [
    simulated_loop(
        controller=controller,
        model=MODEL,
        device={"kind": "simulated", "model": MODEL, "seed": 1},
        programs={"cure": {"unit": "F", "steps": [{"target": 100, "soak": 5}]}},
    )
    for controller in (
        PID,
        {"kind": "rst", "r": [1, -1], "s": [3, -2], "t": [1]},
        {"kind": "schedule", "points": [{"at": at, "controller": dict(PID)} for at in (20, 90)]},
    )
]


def with_each_number_replaced(data, number):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data):
        if isinstance(value, str):
            continue
        for other in [number] if isinstance(value, int | float) else with_each_number_replaced(value, number):
            changed = deepcopy(data)
            changed[key] = other
            yield changed


@pytest.mark.parametrize("loop", LOOPS, ids=lambda loop: loop["controller"]["kind"])
def test_a_huge_integer_is_refused_in_every_place(loop):
    parse(LoopConfig, loop)
    for number, encode in [(10**400, json.dumps), (-(10**400), dict), (16**5000, dict)]:
        for table in with_each_number_replaced(loop, number):
            with pytest.raises(InputError, match=r"too large a number|finite number"):
                parse(LoopConfig, encode(table))
