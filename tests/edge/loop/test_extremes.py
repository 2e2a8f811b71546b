"""Finite but absurd numbers are refused or borne, and never spoil the stored state or the wire."""

import json
import random
import sys

import pytest

from heatloop_edge.devices import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.loop import Ports
from heatloop_edge.protocol.state import LoopState
from tests.support.rigs import Rig

EXTREMES = (sys.float_info.max, -1e308, 1e200, 1e-200, 5e-324, 0.0)


def random_action(chance):
    def number(usual):
        return chance.choice(EXTREMES) if chance.random() < 0.25 else usual

    pid = {"kind": "pid", "period": 1, "kp": number(3), "ti": number(60), "td": number(1), "b": number(1)}
    model = {"gain": number(1.7), "lags": [number(60), number(5)], "delay": number(2), "offset": number(20)}
    step = {"target": number(60), "soak": number(2), chance.choice(("ramp", "rate_per_hour")): number(50)}
    program = {"unit": chance.choice("CF"), "steps": [step, {"soak": 1}], "soak_band": number(3)}
    experiments = (
        {"kind": "doublet", "centre": number(30), "amplitude": number(5), "hold": number(2)},
        {"kind": "relay", "setpoint": number(25), "amplitude": number(20), "hysteresis": number(0.1)},
    )
    return chance.choice(
        [
            ("operate", {"mode": "auto", "setpoint": number(50)}),
            ("operate", {"mode": "manual", "input": number(20)}),
            ("tune", {"controller": pid}),
            ("tune", {"model": model, "trial": chance.choice((None, {"band": number(5)}))}),
            ("end-trial", {"keep": chance.random() < 0.5}),
            ("follow", {"follow": chance.choice((None, None, {"signal": "flow", "ratio": number(2)}))}),
            ("store-program", {"name": "p", "program": program | {"power_fail": {"policy": "resume"}}}),
            ("start-program", {"name": "p"}),
            ("steer-program", {"move": chance.choice(("pause", "resume", "skip", "stop"))}),
            ("start-experiment", {"experiment": chance.choice(experiments)}),
            ("reset-trip", {}),
        ]
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_any_run_of_actions_leaves_a_state_that_loads(seed):
    chance = random.Random(seed)
    rig = Rig(ports=Ports(signals=("flow",)))
    rig.sense = lambda: Reading(rig.plant.measure(), signals={"flow": chance.choice((20, 20, *EXTREMES))})
    for _ in range(200):
        kind, fields = random_action(chance)
        before = rig.loop.state()
        try:
            rig.do(kind, **fields)
        except InputError:
            assert rig.loop.state() == before
        for sample in rig.run(4):
            json.dumps(sample, allow_nan=False)
            assert 0 <= sample.input <= (0 if sample.mode == "off" else 100)
        state = rig.loop.state()
        assert LoopState.model_validate_json(state.model_dump_json()) == state
        if rig.loop.program or chance.random() < 0.1:
            rig.restart(1)


def test_an_absurd_reading_trips_but_is_not_stored_and_teaches_nothing():
    rig = Rig(start={"mode": "auto", "setpoint": 60}, ports=Ports(sentinels=(85.0,)))
    rig.run(600)
    sound, rig.sense = rig.sense, lambda: Reading(1e308, signals={"flow": 1e308})
    [sample] = rig.run(1)
    assert (sample.output, "flow" in (sample.extras or {}), rig.loop.trip.code) == (
        None,
        False,
        "over-temperature",
    )
    rig.sense = sound
    rig.run(5)
    rig.do("reset-trip")
    rig.do("operate", mode="auto")
    assert rig.run(600)[-1].output == pytest.approx(60, abs=0.3)
    rig.sense = lambda: Reading(85.0)
    assert rig.run(1)[0].output is None
