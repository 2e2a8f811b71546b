"""An agent starts with a state file that names a law whose plug-in has been uninstalled."""

import json

import pytest

from heatloop_edge.agent.clock import Clock, ClockReading
from heatloop_edge.agent.config import LoopConfig
from heatloop_edge.agent.persistence import FORMAT, SavedState, StateFile, StateSaver
from heatloop_edge.agent.runner import Runner
from heatloop_edge.protocol.base import parse
from tests.support.agents import simulated_loop
from tests.support.rigs import PI, Rig

RUNNING = {"mode": "auto", "setpoint": 50}
GONE = {"kind": "gone", "period": 1.0, "gains": [1.0, 2.0]}
NESTED = {"kind": "split-range", "period": 1.0, "controller": GONE}


def store(folder, law, places=("setup",)):
    """Write the state of two running loops, of which `oven` has this law."""
    loops = {name: Rig(start=RUNNING, model="lab-heater").loop.save() for name in ("oven", "bath")}
    state = SavedState(format=FORMAT, stamp=ClockReading.now(), label=0, loops=loops).model_dump(mode="json")
    for place in places:
        state["loops"]["oven"][place]["controller"] = law
    (folder / "state.json").write_text(json.dumps(state))


def restart(folder, names=("oven", "bath")):
    rigs = {name: Rig(name=name, model="lab-heater") for name in names}
    runners = {name: Runner(rig.loop, None, Clock(), lambda: None) for name, rig in rigs.items()}
    configs = dict.fromkeys(names, parse(LoopConfig, simulated_loop()))
    saver = StateSaver(StateFile(folder), runners, configs, lambda: 1)
    saver.restore(saver.file.load())
    saver.save()
    return rigs


@pytest.mark.parametrize("law", [GONE, NESTED], ids=["alone", "nested"])
def test_its_loop_alone_stays_off_and_says_why(tmp_path, law):
    store(tmp_path, law)
    for _ in range(2):  # The trip outlasts a further restart.
        oven, bath = restart(tmp_path).values()
        assert (bath.loop.mode, bath.loop.trip) == ("auto", None)
        assert (oven.loop.mode, oven.loop.trip.code) == ("off", "controller")
        assert "plug-in of the stored law 'gone' is missing" in oven.loop.trip.reason
        assert {sample.input for sample in oven.run(5)} == {0}
    oven.do("reset-trip")
    oven.do("operate", mode="auto")
    assert oven.loop.tuning.controller.kp == PI["kp"]
    assert oven.run(5)[-1].input > 0


def test_a_law_that_was_replaced_in_the_config_file_needs_no_reset(tmp_path):
    store(tmp_path, GONE, places=("setup", "configured"))
    loop = restart(tmp_path)["oven"].loop
    assert (loop.mode, loop.trip, loop.tuning.controller.kind) == ("auto", None, "pid")


def test_a_loop_that_the_config_leaves_out_keeps_its_law(tmp_path):
    store(tmp_path, NESTED)
    restart(tmp_path, names=["bath"])
    assert json.loads((tmp_path / "state.json").read_text())["loops"]["oven"]["setup"]["controller"] == NESTED
