"""An installed copy of examples/plugins reproduces the values of Haugen's two plants."""

import json
import math
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import numpy as np
import pytest
from scipy.linalg import solve_continuous_are

from tests.support.agents import AgentProcess
from tests.support.supervisors import LocalSupervisor

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples/plugins"
DAY = 86400


@pytest.fixture(scope="module")
def env(tmp_path_factory):
    """The environment of a process that has the examples installed. This process never has them."""
    folder = tmp_path_factory.mktemp("examples")
    source, target = shutil.copytree(EXAMPLES, folder / "source"), folder / "installed"
    offline = ["--no-build-isolation", "--no-deps", "--no-index", "--no-cache-dir"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, "--target", target, source], check=True)
    shutil.rmtree(source)
    path = [str(target), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(path)}


def printed(env, *arguments):
    done = subprocess.run([sys.executable, *map(str, arguments)], env=env, cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return json.loads(done.stdout)


def config_of(name):
    return tomllib.loads((EXAMPLES / f"{name}.toml").read_text())


@pytest.mark.slow
def test_a_pid_takes_the_reactor_from_one_steady_state_to_the_next(env):
    run = printed(env, "-m", "tests.support.run_example", EXAMPLES / "biogas.toml", 600 * DAY)
    assert run["modes"] == ["auto"]
    assert (run["first"]["value"], run["first"]["methane"]) == pytest.approx((30, 150.6), abs=0.05)
    assert run["last"].pop("methane") == pytest.approx(196.3, abs=0.05)
    rest = {"value": 35, "solids": 5.2149, "acids": 1.0093, "acidogens": 1.3166, "methanogens": 0.3637}
    assert run["last"] == pytest.approx(rest, abs=1e-4)


@pytest.mark.slow
def test_the_pendulum_recovers_from_ten_degrees(env):
    run = printed(env, "-m", "tests.support.run_example", EXAMPLES / "pendulum.toml", 10)
    assert run["modes"] == ["auto"]
    assert run["first"]["angle"] == run["peaks"]["angle"] == pytest.approx(math.radians(10))
    assert list(run["last"].values()) == pytest.approx([0] * 4, abs=1e-4)


@pytest.mark.slow
def test_the_pendulums_gains_are_the_lq_gains_of_its_device(env):
    script = """
from heatloop_examples.pendulum import Pendulum
nudges = [[1e-6 * (row == column) for column in range(5)] for row in range(5)]
print([[slope / 1e-6 for slope in Pendulum(0).derivative(each[:4], each[4])] for each in nudges])
"""
    a, b = np.hsplit(np.array(printed(env, "-c", script)).T, [4])
    (gains,) = b.T @ solve_continuous_are(a, b, np.diag([100, 0, 100, 0]), 1)
    law = config_of("pendulum")["loops"]["cart"]["controller"]
    assert [law["gain"], *law["signal_gains"].values()] == [-10.00, -10.01, -59.90, -15.20]
    assert gains == pytest.approx([-10.00, -10.01, -59.90, -15.20], abs=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["biogas", "pendulum"])
def test_the_commands_know_the_examples_and_the_source_does_not(env, name):
    edge = ("-m", "heatloop_edge")
    assert printed(env, *edge, "check", "--json", "--config", EXAMPLES / f"{name}.toml")["ok"]
    schema, config = printed(env, *edge, "schema", "config"), config_of(name)
    (loop,) = config["loops"].values()
    loop["controller"]["period"] = loop["period"]
    jsonschema.validate(config, schema)
    loop["device"]["misspelt"] = 1
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(config, schema)
    sources = [*ROOT.glob("edge_agent/**/*.py"), *ROOT.glob("supervisor/**/*.py")]
    assert [path for path in sources if name in path.read_text().lower()] == []


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_supervisor_without_the_plug_in_shows_and_operates_its_loop(env, mosquitto, tmp_path, is_wrapped):
    # The plant is a heater, because a pendulum would fall whenever this machine stalled.
    law = {"kind": "state-feedback", "period": 1.0, "gain": 2.0, "signal_gains": {"valve": 0.1}}
    controller = {"kind": "split-range", "controller": law} if is_wrapped else law
    table = {
        "period": 1.0,
        "device": {"kind": "simulated", "plant": "oven"},
        "model": "oven",
        "limits": {"max_temperature": 90},
        "controller": controller,
    }
    path = "/loops/plant1/pi/oven"
    with (
        AgentProcess(tmp_path / "edge", mosquitto.url, {"oven": table}, env=env, speed=10),
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url) as server,
    ):
        api = server.api
        state = api.loop()["state"]
        assert {key: state["controller"][key] for key in controller} == controller
        api.post(f"{path}/operate", mode="auto", setpoint=40)
        api.loop(until=lambda loop: loop["state"]["mode"] == "auto" and loop["reading"]["input"] > 0)

        check = api.post(f"{path}/tuning", model=state["model"] | {"delay": 5})["check"]
        assert not check["checked"] and "'state-feedback' is not installed" in check["text"]
        assert api.refused(f"{path}/tuning", controller=controller)["status"] < 500

        preview = api.post(f"{path}/design")
        assert preview["old"] is None
        api.post(f"{path}/tuning", controller=preview["new"]["controller"])
        first = min(api.get(f"{path}/versions"), key=lambda version: version["number"])
        assert first["controller"] == state["controller"]
        assert "needs the plug-in" in str(api.refused(f"{path}/rollback", to=first["number"]))
