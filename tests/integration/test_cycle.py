"""The demo's whole cycle over real Mosquitto and real influxd, with the agent on a serial line."""

import pytest

from heatloop.analysis import step_figures
from heatloop.demo.scenario import Scenario
from heatloop.demo.story import Story
from heatloop.history import InfluxSettings
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor
from tests.support.tclab_emulator import TclabEmulator

# The board keeps its own time, so the agent must be able to keep up on a busy machine.
SPEED = 150
LOOP = LoopId("plant1", "pi", "board")


def test_a_tclab_is_identified_and_retuned(tmp_path, mosquitto, influxd):
    scenario = Scenario.of("tclab")
    influx = InfluxSettings(url=influxd.url, database="cycle")
    with (
        TclabEmulator(speed=SPEED) as board,
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url, influx) as server,
    ):
        loop = scenario.loop_table() | {"device": {"kind": "tclab", "port": board.port}}
        loop |= {"protection": {"sensor_timeout": 300}}
        with AgentProcess(tmp_path / "edge", mosquitto.url, {"board": loop}, speed=SPEED):
            server.api.loop(str(LOOP))
            wait_until(
                lambda: server.supervisor.fleet.loop(LOOP).sample.elapsed > 800, "the board to warm up"
            )
            outcome = Story(server.supervisor, LOOP, scenario, print, lambda: None).tell()
            assert board.heaters[0] > 0
    assert outcome.fit.model.gain == pytest.approx(0.5994, rel=0.05)
    assert step_figures(outcome.after).iae <= step_figures(outcome.before).iae / 2
