"""After a reboot, a loop waits for the clock to be set before it resumes."""

import pytest

from heatloop_edge.agent.clock import Clock, ClockReading
from heatloop_edge.agent.config import LoopConfig
from heatloop_edge.agent.persistence import FORMAT, SavedState, StateFile, StateSaver
from heatloop_edge.agent.runner import Runner
from heatloop_edge.loop import Origin
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Operate
from tests.support.agents import simulated_loop
from tests.support.rigs import Rig

STOPPED = ClockReading(boot="a", since_boot=900, wall=1000, is_wall_right=True)
UNSET = ClockReading(boot="b", since_boot=20, wall=1000, is_wall_right=False)
SET = ClockReading(boot="b", since_boot=30, wall=1060, is_wall_right=True)


@pytest.mark.parametrize(
    ("later", "command", "mode"),
    [
        (SET, None, "auto"),
        (SET, Operate(mode="off"), "off"),
        (SET.model_copy(update={"wall": 9000}), None, "off"),
    ],
    ids=["short outage", "switched off meanwhile", "long outage"],
)
def test_a_loop_resumes_only_once_its_outage_is_known_to_be_short(
    tmp_path, monkeypatch, later, command, mode
):
    loops = {"oven": Rig(start={"mode": "auto", "setpoint": 50}).loop.save()}
    runner = Runner(Rig().loop, None, Clock(), lambda: None)
    saver = StateSaver(
        StateFile(tmp_path), {"oven": runner}, {"oven": parse(LoopConfig, simulated_loop())}, lambda: 1
    )
    monkeypatch.setattr(ClockReading, "now", lambda: UNSET)
    saver.restore(SavedState(format=FORMAT, stamp=STOPPED, label=0, loops=loops))
    assert (runner.loop.mode, list(runner.journal.events)) == ("off", [])
    if command:
        runner.execute(command, Origin(), None, None, "run")
    monkeypatch.setattr(ClockReading, "now", lambda: later)
    saver._resume()
    assert (runner.loop.mode, len(runner.journal.events)) == (mode, 1)
