"""A machine on a real agent, as the supervisor lists it, commands it and raises its alarms."""

import json
import shlex
import shutil

import pytest

from heatloop.fleet import event_feed
from heatloop.fleet.alarms import watch
from heatloop.fleet.alarms.missed_stops import MissedStops
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.inboxes import http_listener
from tests.support.machine_rigs import zone_tables
from tests.support.services import wait_until
from tests.support.supervisors import LocalSupervisor

pytestmark = pytest.mark.slow

BARREL = "plant1/pi/barrel"
ZONES = ["feed", "middle", "die"]


@pytest.fixture
def site(tmp_path, mosquitto, cli, monkeypatch):
    monkeypatch.setattr(event_feed, "_SETTLE", 1.0)
    monkeypatch.setattr(watch, "_DELAY", 0.0)
    fed, note = [], MissedStops.note
    monkeypatch.setattr(
        MissedStops, "note", lambda *args: (note(*args), fed.append((args[1].loop, args[2].kind)))
    )
    loops = {name: it | {"title": f"{name.capitalize()} zone"} for name, it in zone_tables(law="pid").items()}
    machine = {"title": "Extruder", "zones": ZONES, "max_watts": 2200, "spread": 8, "standby": 120}
    with (
        AgentProcess(
            tmp_path / "edge",
            mosquitto.url,
            loops | {"bath": simulated_loop()},
            machines={"barrel": machine},
            speed=100,
        ) as agent,
        LocalSupervisor(tmp_path / "state", mosquitto.url) as server,
        http_listener() as inbox,
    ):
        for name in ("barrel", "bath", *ZONES):
            server.api.loop(f"plant1/pi/{name}")
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)

        def run(line, status=0):
            outcome = cli(*shlex.split(line.replace("@", "plant1/pi/")))
            assert status in (None, outcome.status), outcome
            return outcome.out + outcome.err

        yield server, agent, run, fed, inbox


def names(page):
    return [loop["id"].rpartition("/")[2] for loop in page["items"]]


def raised(api):
    events = reversed(api.get("/alarms/history"))
    return [(each["alarm"]["source"], each["alarm"]["code"]) for each in events if each["event"] == "raised"]


def test_a_machine_is_run_listed_stopped_and_forgotten(site):
    server, agent, run, fed, inbox = site
    api = server.api
    assert "barrel (Extruder): mode auto, setpoint 180 °C" in run("set @barrel --mode auto --setpoint 356F")
    assert "Die zone" in run("machine @barrel --offset die=9F")
    assert api.loop(BARREL, lambda loop: loop["machine"]["is_ready"])["machine"]["offsets"]["die"] == 5
    assert "barrel (Extruder): auto" in run("status", None) and "3 zones" in run("machine")
    assert "a zone of barrel" in run("watch @die --count 1") and "Feed zone" in run("loops 'feed z'")
    assert "not a machine" in run("machine @bath --standby", 2) and "no boost" in run(
        "machine @barrel --boost", 1
    )

    assert names(api.get("/loops", zone_of=BARREL)) == ZONES
    assert names(api.get("/loops", sort="setpoint", descending=True))[::4] == ["die", "bath"]
    [machine] = api.get("/ranking", zones=False, match="die zone")["items"]
    assert (machine["watts"], [each["zone_of"] for each in machine["zones"]]) == (3000, ["barrel"] * 3)
    wait_until(lambda: api.get("/ranking", match="barrel")["items"][0]["score"] is not None, "a zone's score")
    lines = api.get("/sparklines", loop=[BARREL, "plant1/pi/none"], since="60s")["loops"]
    assert list(lines) == [BARREL] and 100 < max(filter(None, lines[BARREL]["output"])) < 190
    signals = api.get(f"/loops/{BARREL}/signals", name=["watts", "none"])
    watts = signals["statistics"]["watts"]
    assert list(signals["signals"]) == ["watts"] and max(signals["signals"]["watts"]["high"]) == watts["most"]
    assert signals["kwh"] == pytest.approx(watts["mean"] * signals["samples"] / 3.6e6, rel=0.1)

    assert json.loads(run("machine @barrel --standby --json"))["machine"]["level"] == "standby"
    assert json.loads(run("off barrel --json"))["off"] == sorted(
        f"plant1/pi/{it}" for it in ("barrel", *ZONES)
    )
    assert {loop["mode"] for loop in api.get("/loops")["items"]} == {"off"} and raised(api) == []

    agent.stop()
    wait_until(lambda: raised(api), "the agent's alarm")
    assert raised(api) == [("plant1/pi", "offline")]

    # The die's sensor fails in a program.
    agent.settings["loops"]["die"]["device"]["changes"] = [{"at": 100, "fault": "sensor-error"}]
    program = {"unit": "C", "steps": [{"target": 150, "soak": 3600}]}
    agent.settings["machines"]["barrel"] |= {"programs": {"soak": program}, "start": {"program": "soak"}}
    shutil.rmtree(agent.state_dir)
    run("forget plant1/pi")
    run(f"notify add barrel {inbox.url} --loops barrel")
    agent.start()
    api.loop(BARREL, lambda loop: loop["trip"])
    wait_until(lambda: ("barrel", "trip") in fed, "the machine's event to reach the alarms")
    assert raised(api)[1:] == [("plant1/pi/die", "trip")]
    [alarm] = api.get("/alarms", loop="plant1/pi/die")["items"]
    assert (alarm["title"], alarm["machine"]) == ("Die zone", BARREL)
    [message] = wait_until(lambda: inbox.taken, "the notification")
    assert (
        message["title"] == "[high] plant1/pi/die: trip"
        and f"Die zone, a zone of {BARREL}" in message["message"]
    )

    agent.stop()
    api.loop(BARREL, lambda loop: not loop["online"])
    server.supervisor.commands._timeout = 0.5
    said = run("off '*'", 1)
    assert said.count("DID NOT CONFIRM") == 5 and "die (Die zone)" in said
    run("forget @barrel")
    assert names(api.get("/loops", zones=False)) == ["bath", *sorted(ZONES)]
    run("forget plant1/pi")
    assert api.get("/loops")["total"] == 0

    assert api.http.put("/session/preferences", json={"temperature_unit": "F"}).is_success
    other = server.add_user("bob", "viewer")
    assert [each.get("/session")["temperature_unit"] for each in (api, other)] == ["F", "C"]
