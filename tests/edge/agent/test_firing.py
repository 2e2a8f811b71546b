"""A kiln program on the real agent, through a step of the wall clock and a power cut."""

import os
from itertools import pairwise

import pytest

from tests.support.agents import AgentProcess, Peer
from tests.support.services import wait_until

# Python runs this first. The wall clock is an hour behind while the file `step` exists.
STEPPING_CLOCK = """
import os, time
true_time_ns = time.time_ns
time.time_ns = lambda: true_time_ns() - 3600 * 10**9 * os.path.exists(os.path.dirname(__file__) + "/step")
time.time = lambda: time.time_ns() / 1e9
"""
KILN = {"gain": 14, "lags": [5000, 60], "delay": 15, "offset": 20, "input_range": [0, 100], "noise": 0.3}
STEPS = [{"target": 400, "rate_per_hour": 300}, {"target": 600, "rate_per_hour": 200, "soak": 1800}]
LOOP = {
    "period": 5,
    "device": {"kind": "simulated", "model": KILN, "gain": 1.2, "lags": 1.2, "delay": 1.2},
    "model": KILN,
    "limits": {"max_temperature": 1100},
    "controller": {"kind": "pid", "kp": 2.5, "ti": 400, "td": 30, "tf": 15},
    "programs": {"bisque": {"unit": "C", "steps": STEPS, "power_fail": {"policy": "resume"}}},
    "start": {"program": "bisque"},
}


def test_a_firing_outlives_a_clock_step_and_a_power_cut(tmp_path, mosquitto):
    (tmp_path / "sitecustomize.py").write_text(STEPPING_CLOCK)
    env = os.environ | {"PYTHONPATH": str(tmp_path)}
    agent = AgentProcess(tmp_path / "agent", mosquitto.url, {"oven": LOOP}, speed=1000, env=env)
    with Peer(mosquitto.url) as peer, agent:
        wait_until(peer.samples)
        (tmp_path / "step").touch()
        wait_until(lambda: '"index":1' in (agent.state_dir / "state.json").read_text(), "the second step")
        agent.kill()
        agent.settings["loops"] = {"oven": LOOP | {"device": LOOP["device"] | {"initial": 380}}}
        agent.start()
        peer.state(until=lambda state: state["program"]["state"] == "done")
        wait_until(lambda: peer.samples()[-1][3] == "off")
    rows = peer.samples()
    [restart] = [index for index, (row, later) in enumerate(pairwise(rows), 1) if later[2] != row[2] + 5]
    assert rows[800][6] == pytest.approx(20 + 300 * 4000 / 3600, abs=1)
    assert (rows[restart][2], rows[restart][6]) == (0, pytest.approx(380, abs=1))
    assert 5 * sum(row[6] == 600 and row[3] == "auto" and abs(row[4] - 600) <= 3 for row in rows) >= 1795
