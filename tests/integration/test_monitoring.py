"""The ranking, drift and alarms, with the real agent and broker."""

import json

import pytest

from heatloop.cli.main import main
from heatloop_edge.plants import reference_model
from tests.support.agents import Peer, simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site
from tests.support.webhooks import receiver

AUTO = {"mode": "auto", "setpoint": 55}
STEPS = [{"target": 55, "soak": 600}, {"target": 62, "soak": 600, "repeat": {"from_step": 1, "times": 1000}}]


def device(**more):
    return {"kind": "simulated", "plant": "lab-heater", "initial": 55, **more}


@pytest.fixture
def heatloop(monkeypatch, capsys):
    def run(api, *words, status=0):
        for name, value in api.env.items():
            monkeypatch.setenv(name, value)
        capsys.readouterr()
        assert main(list(map(str, words))) == status
        return capsys.readouterr().out

    return run


def test_a_doubled_gain_is_proposed_once_or_applied_by_each_loops_policy(tmp_path, heatloop):
    drifting = simulated_loop(
        device=device(changes=[{"at": 900, "over": 100, "gain": 2}]),
        model="lab-heater",
        programs={"batches": {"unit": "C", "steps": STEPS}},
        start={"program": "batches"},
    )
    loops = dict.fromkeys(("oven", "adaptive", "ignored"), drifting)
    loops["swinging"] = simulated_loop(
        device=device(), start=AUTO, controller={"kind": "pid", "kp": 30, "ti": 3}
    )
    with running_site(tmp_path, loops, speed=200) as site:
        api = site.api
        heatloop(api, "policy", "plant1/pi/adaptive", "--retune", "apply", "--max-change", 1.5)
        heatloop(api, "policy", "plant1/pi/ignored", "--retune", "off", "--no-deviation")

        def proposals(name, **query):
            return api.get("/proposals", loop=f"plant1/pi/{name}", **query)

        [summary] = wait_until(lambda: proposals("oven"), "a proposal", 180)
        proposal = api.get(f"/proposals/{summary['id']}")
        assert (proposal["state"], proposal["author"]) == ("open", "(monitor)")
        assert proposal["fit"]["model"]["gain"] == pytest.approx(
            2 * reference_model("lab-heater").gain, rel=0.15
        )

        api.post(f"/proposals/{summary['id']}/reject")
        wait_until(
            lambda: "is rejected" in heatloop(api, "performance", "plant1/pi/oven"), "a second look", 90
        )
        assert len(proposals("oven")) == 1

        wait_until(lambda: proposals("adaptive", state="confirmed"), "a confirmed trial", 180)
        controller = api.loop("plant1/pi/adaptive")["state"]["controller"]
        assert 3 / 1.5 <= controller["kp"] <= 3 * 1.5
        assert 60 / 1.5 <= controller["ti"] < 60
        assert not proposals("ignored")
        [entry] = api.get("/audit", target="plant1/pi/ignored", action="policy")
        assert entry["after"] == {"retune": "off", "deviation": None}

        worst = json.loads(heatloop(api, "ranking", "--json"))["items"][0]
        assert (worst["id"], worst["reason"].split()[0]) == ("plant1/pi/swinging", "oscillates")
        assert "oscillates" in heatloop(api, "ranking", "swing")
        assert api.get("/loops/plant1/pi/swinging/performance")["history"][-1]["score"] > 50


def test_alarms_from_the_plant_to_the_webhook_and_across_a_restart(tmp_path, heatloop):
    loops = {
        "oven": simulated_loop(device=device(changes=[{"at": 100, "fault": "sensor-error"}]), start=AUTO),
        "loaded": simulated_loop(device=device(changes=[{"at": 20, "load": 30}]), start=AUTO),
    }
    with receiver() as hook, running_site(tmp_path, loops, speed=100, alarm_webhook=hook.url) as site:
        server = site.server

        def alarm(code, state="unacknowledged", **query):
            def find():
                items = server.api.get("/alarms", state=state, **query)["items"]
                return next((each for each in items if each["code"] == code), None)

            return wait_until(find, f"the alarm {code} to be {state}", 60)

        trip, deviation = alarm("trip"), alarm("deviation")
        assert (trip["source"], trip["priority"]) == ("plant1/pi/oven", "high")
        assert server.api.get("/ranking")["items"][0]["reason"].startswith("tripped")
        wait_until(lambda: {"trip", "deviation"} <= {post["alarm"]["code"] for post in hook.posts})
        heatloop(server.api, "alarms", "acknowledge", trip["id"])
        heatloop(server.api, "alarms", "shelve", deviation["id"], status=2)
        heatloop(server.api, "alarms", "shelve", deviation["id"], "--reason", "burner next door")
        heatloop(
            server.api, "push", "plant1/pi/loaded", "--kp", 2, "--ti", 60, "--trial", "--confirm-within", 5
        )
        alarm("trial-reverted", "returned")

        with Peer(site.broker.url, agent="other") as other:
            spool = {"bytes": 60, "capacity": 100}
            other.publish("status", {"online": True, "run": "1", "spool": spool, "alarms": {"disk": "full"}})
            assert alarm("spool")["source"] == alarm("edge:disk")["source"] == "plant1/other"

        server.stop()
        server.start()
        site.agent.kill()
        assert alarm("offline", loop="plant1/pi")["priority"] == "high"
        assert alarm("trip", "acknowledged")["id"] == trip["id"]
        assert "shelved" in heatloop(server.api, "alarms", "list", "plant1/pi/loaded")
        heatloop(server.api, "alarms", "unshelve", deviation["id"])
        assert "burner next door" in heatloop(server.api, "alarms", "history")
        assert len(server.api.get("/audit", action="alarm")) == 3

        site.broker.kill()
        (tmp_path / "supervisor" / "history.sqlite").unlink()
        assert alarm("broker")["source"] == alarm("state:history.sqlite")["source"] == "supervisor"
