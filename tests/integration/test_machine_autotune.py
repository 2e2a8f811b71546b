"""`heatloop autotune` on a machine, through the real agent, Mosquitto and supervisor."""

import pytest

from heatloop_edge.plants import find_machine
from tests.support.agents import AgentProcess
from tests.support.machine_rigs import zone_tables
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor

BARREL = find_machine("small-barrel")
MACHINE, SWAPPED = "plant1/pi/barrel", "plant1/pi/swapped"
OFFSETS = {"feed": -10, "middle": 0, "die": 0}


def swapped_zones():
    left, right, _ = zone_tables(law=None).values()
    left["device"] |= {"sensor_zone": 2, "seed": 1}
    right["device"] |= {"sensor_zone": 1, "seed": 1}
    return {"left": left, "right": right}


def test_one_job_tunes_every_zone_across_a_restart_and_another_names_swapped_sensors(
    tmp_path, mosquitto, cli, monkeypatch
):
    # A longer period keeps the stream of samples small while the zones are fitted.
    tables = zone_tables(law=None) | swapped_zones()
    loops = {name: table | {"period": 2} for name, table in tables.items()}
    machines = {
        "barrel": {"zones": BARREL.names, "max_watts": BARREL.max_watts, "offsets": OFFSETS},
        "swapped": {"zones": ["left", "right"]},
    }
    with (
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url) as server,
        AgentProcess(tmp_path / "edge", mosquitto.url, loops, speed=70, machines=machines),
    ):
        for name in (*loops, *machines):
            server.api.loop(f"plant1/pi/{name}", lambda loop: loop["reading"] and loop["reading"]["output"])
        path = f"/loops/{MACHINE}"
        for route, body in [
            ("autotune", {}),
            ("autotune", {"experiment": {"kind": "step", "end": 20}}),
            ("autotune", {"target": 100, "model": "fopdt"}),
            ("identify", {"since": "1h"}),
            ("design", {}),
            ("tuning", {"controller": {"kind": "pid", "period": 1, "kp": 3}}),
            ("rollback", {}),
        ]:
            assert "barrel is a machine" in str(server.api.refused(f"{path}/{route}", **body)), route

        failing, id = (
            server.api.post(f"/loops/{each}/autotune", target=BARREL.target)["id"]
            for each in (SWAPPED, MACHINE)
        )
        wait_until(lambda: len(server.api.get(f"/jobs/{id}")["steps"]) >= 2, "the test to run")
        server.stop()
        api = server.start().api
        for name, value in api.env.items():
            monkeypatch.setenv(name, value)
        followed = cli("jobs", "follow", id)
        assert followed.status == 0, followed.err
        assert (
            "takes the job up again" in followed.err and "the machine is off: start it with" in followed.err
        )
        assert "middle: when it is 10 K warmer" in followed.out and "% to feed and " in followed.out

        for name, found in api.job(id)["result"]["zones"].items():
            state = api.loop(f"plant1/pi/{name}")["state"]
            assert state["controller"] == found["controller"]
            thermal = state["model"]["thermal"]
            assert thermal["temperature"] == pytest.approx(BARREL.target + OFFSETS[name])
            assert name == "middle" or "middle" in [each["zone"] for each in thermal["neighbours"]]
            assert api.get(f"/loops/plant1/pi/{name}/versions")[0]["source"] == "autotune"
        tuned = {each["target"] for each in api.get("/audit") if each["action"] == "tune"}
        assert tuned == {f"plant1/pi/{name}" for name in BARREL.names}
        performance = api.get(f"{path}/performance", since="1h")
        assert not performance["history"] and "a machine has no model" in performance["drift"]["text"]

        job = api.job(failing)
        assert job["state"] == "failed" and all(word in job["error"] for word in ("left", "right", "swapped"))
