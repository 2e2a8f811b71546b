import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from heatloop_edge.plants import find_heater, reference_model
from tests.support.agents import AgentProcess, Peer
from tests.support.demos import DEMO, live_api, read_until, running_demo
from tests.support.services import wait_until

ROOT = Path(__file__).parents[3]


def check_once(folder, *flags, command=DEMO, env=None):
    ran = subprocess.run(
        [*command, "--once", "--json", *flags], cwd=folder, env=env, capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    result = json.loads(ran.stdout)
    assert result["after"]["iae"] <= result["before"]["iae"] / 2
    return result


@pytest.mark.slow
def test_it_commissions_a_physical_heater_and_halves_the_iae_when_installed_from_a_wheel(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    [wheel] = tmp_path.glob("*.whl")
    install = ["install", "--quiet", "--no-deps", "--no-index", "--target", tmp_path / "site", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    env = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    result = check_once(tmp_path, command=[sys.executable, tmp_path / "site/bin/heatloop", "demo"], env=env)
    report = (tmp_path / "heatloop-demo.html").read_text()
    assert find_heater(result["plant"]) and result["controller"]["kind"] == "thermal"
    # The prediction has neither the sensor's noise nor the wandering mains.
    assert result["after"]["iae"] == pytest.approx(result["predicted"]["iae"], rel=0.5)
    assert re.findall(r'(?:src|href)="(\w+)', report) == ["data"] * 3
    assert (tmp_path / "site/heatloop/web/console/static/index.html").exists()


def test_on_real_servers_it_leaves_other_agents_samples_alone(tmp_path, mosquitto, influxd):
    with (
        Peer(mosquitto.url, acknowledges=False) as peer,
        AgentProcess(tmp_path / "real", mosquitto.url) as real,
    ):
        flags = (
            "--plant",
            "kettle",
            "--mqtt",
            mosquitto.url,
            "--influx",
            influxd.url,
            "--influx-database",
            "demo",
        )
        result = check_once(tmp_path, *flags)
        assert result["model"]["gain"] == pytest.approx(reference_model("kettle").gain, rel=0.05)
        assert result["after"]["iae"] == pytest.approx(result["predicted"]["iae"], rel=0.15)
        real.stop()
        last = wait_until(lambda: not peer.heard["status"][-1]["online"] and peer.heard["status"][-1])
    assert last["spool"]["bytes"] >= sum(path.stat().st_size for path in real.state_dir.glob("spool/*/*")) > 0


@pytest.mark.slow
def test_it_stays_up_with_live_loops_and_ctrl_c_leaves_nothing_behind(tmp_path):
    with running_demo(tmp_path) as demo:
        api = live_api(demo)
        for name in ("heater", "dryer", "wash-tank", "curing-oven", "barrel", "feed", "middle", "die"):
            api.loop(f"demo/pi/{name}", lambda loop: loop["online"] and loop["state"]["mode"] == "auto")
        assert api.loop("demo/pi/barrel")["machine"]["zones"] == ["feed", "middle", "die"]
        children = psutil.Process(demo.pid).children(recursive=True)
        os.killpg(demo.pid, signal.SIGINT)
        assert demo.wait(60) == 0
        assert len(children) >= 2
        assert not any(map(is_alive, children))
    assert [path.name for path in tmp_path.iterdir()] == ["heatloop-demo.html"]


@pytest.mark.slow
def test_a_killed_demo_leaves_no_process_behind(tmp_path):
    with running_demo(tmp_path) as demo:
        read_until(demo, "one heat-up")
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.kill()
        assert children
        wait_until(lambda: not any(map(is_alive, children)), "the demo's processes to end")


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
