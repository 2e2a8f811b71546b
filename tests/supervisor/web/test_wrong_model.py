"""A model of another heater meets a loop's own history, on the real agent."""

import os
import subprocess
import sys

import pytest

from heatloop.identify import save_model
from heatloop_edge.plants import reference_model
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site
from tests.support.telemetry import ALL_TIME

RIGHT = reference_model("lab-heater").model_dump(mode="json")
STRONG = RIGHT | {"gain": 12 * RIGHT["gain"], "delay": 8}
SLOW_GAINS = {"kind": "pid", "period": 1.0, "kp": 0.1, "ti": 100.0}
AUTO = {"mode": "auto", "setpoint": 60}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    loops = {name: simulated_loop(start=AUTO, model="lab-heater") for name in ("warmed", "typed")}
    loops["bare"] = simulated_loop(start=AUTO)
    with running_site(tmp_path_factory.mktemp("wrong"), loops, speed=200) as site:
        history, oven = site.server.supervisor.history, LoopId("plant1", "pi", "bare")
        wait_until(lambda: len(history.samples(oven, *ALL_TIME)) > 900, "a warm-up")
        yield site


@pytest.mark.parametrize(("name", "has_model"), [("warmed", True), ("bare", False)])
def test_it_is_questioned_and_cannot_block_the_way_back(site, name, has_model):
    api, loop = site.api, f"/loops/plant1/pi/{name}"
    check = api.post(f"{loop}/design", model=STRONG, controller=SLOW_GAINS)["new"]["check"]
    assert (check["allowed"], check["questioned"], check["margins"]["stable"]) == (False, True, True)
    refusal = api.refused(f"{loop}/tuning", model=STRONG, controller=SLOW_GAINS)
    assert refusal["error"] == "unsafe" and "contradicts this loop's history" in refusal["message"]
    proposal = api.post(f"{loop}/proposals", model=STRONG, controller=SLOW_GAINS)
    assert "contradicts" in api.refused(f"/proposals/{proposal['id']}/approve")["message"]

    pushed = api.post(f"{loop}/tuning", model=STRONG, controller=SLOW_GAINS, override="a new element")
    assert (pushed["check"]["overridden"], pushed["version"]["model_standing"]) == (True, "questioned")
    state = api.post(f"{loop}/rollback")["state"]
    assert state["controller"]["kp"] == 3
    assert (state["model"] and state["model"]["gain"]) == (RIGHT["gain"] if has_model else None)


def test_the_command_questions_it_too_and_takes_a_model_that_is_a_little_off(site, tmp_path):
    def push(model):
        save_model(tmp_path / "model.json", PlantModel(**model))
        command = [sys.executable, "-m", "heatloop", "push", "plant1/pi/typed", "--kp", "0.1", "--ti", "100"]
        command += ["--model-file", tmp_path / "model.json"]
        return subprocess.run(
            command, env=os.environ | site.api.env, capture_output=True, text=True, timeout=120
        )

    refused = push(STRONG)
    assert refused.returncode != 0 and "contradicts this loop's history" in refused.stderr
    assert push(RIGHT | {"gain": 1.3 * RIGHT["gain"]}).returncode == 0
