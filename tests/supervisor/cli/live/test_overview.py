"""`heatloop status` never says that all is well when something is not."""

import json
from types import SimpleNamespace

import pytest

from heatloop.cli.live.overview import survey
from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site

OVEN = "plant1/pi/oven"


@pytest.mark.slow
def test_it_follows_a_site_through_a_wait_a_trip_and_the_loss_of_its_agent_and_broker(
    tmp_path, cli, monkeypatch
):
    program = {"unit": "C", "steps": [{"heat": False, "pause": True}, {"target": 40}]}
    loops = {"oven": simulated_loop(programs={"load": program})}
    # At full power, this one passes its limit within seconds.
    loops["small"] = simulated_loop(limits={"max_temperature": 30})

    def until(status, *texts):
        def look():
            outcome = cli("status")
            return outcome.status == status and all(text in outcome.out for text in texts) and outcome.out

        assert ("All is well" in wait_until(look, f"{status} and {texts}")) == (status == 0)
        return json.loads(cli("status", "--json").out)

    with running_site(tmp_path, loops) as site:
        for name, value in site.server.add_user("vera", "viewer").env.items():
            monkeypatch.setenv(name, value)
        assert until(0, "1 of 1 online", "2 off")["ok"]

        def do(*words):
            with monkeypatch.context() as patch:
                patch.setenv("HEATLOOP_TOKEN", site.api.token)
                assert cli(*words).status == 0

        do("program", "start", OVEN, "load")
        waiting = until(4, "program load, step 1 of 2", "Waiting for a person")
        assert (waiting["ok"], waiting["programs"][0]["loop"], waiting["problems"]) == (False, OVEN, [])
        do("set", "plant1/pi/small", "--mode", "manual", "--input", "100")
        tripped = until(3, "1 auto, 1 tripped", "high alarm")
        assert [trip["loop"] for trip in tripped["trips"]] == ["plant1/pi/small"]
        reason = tripped["trips"][0]["reason"]
        assert sum(reason in problem["text"] for problem in tripped["problems"]) == 1
        site.agent.kill()
        assert until(3, "0 of 1 online", "2 offline")["programs"] == []
        site.broker.kill()
        assert not until(3, "NOT READY", "no broker")["supervisor"]["ready"]
    status, printed, error = cli("status", "--json")
    assert (status, printed) == (1, "") and "no answer from the supervisor" in error


def surveyed(loop=(), agent=(), alarms=(), proposals=(), state=(), count=1):
    """The survey of `count` healthy agents with one loop each. The last has these changes."""
    reading = {"age": 1.0, "output": 20.0}
    healthy = {"online": True, "mode": "auto", "trip": None, "alarms": {}, "running": [], "reading": reading}
    status = {"alarms": {}, "loops": ["oven"], "spool": {"dropped": 0}}
    loops = [healthy | {"id": f"plant1/pi{number}/oven"} for number in range(count)]
    agents = [{"id": f"plant1/pi{number}", "online": True, "status": status} for number in range(count)]
    if count:
        loops[-1].update(loop)
        agents[-1]["status"] = status | dict(agent)
    lists = {"/loops": loops, "/agents": agents, "/alarms": list(alarms)}

    def get(path, offset=0, limit=100, **_):
        if path in lists:
            return {"total": len(lists[path]), "items": lists[path][offset : offset + limit]}
        return proposals if path == "/proposals" else {"state": {"period": 1, "trial": None} | dict(state)}

    return survey(SimpleNamespace(url="", problems=list, get=get))


ALARM = {"id": 7, "source": "supervisor", "code": "disk", "priority": "low", "text": "Nearly full."}
OLD = {"reading": {"age": 100.0, "output": 20.0}}
TRIAL = {"trial": {"state": "running", "remaining": 300.0}}


@pytest.mark.parametrize(
    ("site", "kind", "text"),
    [
        ({"count": 0}, "problems", "no agent has reported"),
        ({"count": 1001, "loop": {"trip": {"reason": "Too hot."}}}, "problems", "TRIPPED: Too hot."),
        ({"loop": OLD}, "problems", "newest reading"),
        ({"loop": {"reading": None}}, "problems", "no reading yet"),
        ({"loop": {"reading": {"age": 1.0, "output": None}}}, "problems", "no temperature"),
        ({"loop": {"alarms": {"held": "The door is open."}}}, "problems", "The door is open."),
        ({"loop": {"online": False}}, "problems", "does not report it"),
        ({"agent": {"loops": ["oven", "vat"]}}, "problems", "does not report it"),
        ({"agent": {"alarms": {"disk": "The card is full."}}}, "problems", "The card is full."),
        ({"alarms": [ALARM | {"active": True, "state": "shelved"}]}, "problems", "alarm 7, shelved"),
        ({"alarms": [ALARM | {"active": False, "state": "returned"}]}, "waiting", "not acknowledged"),
        ({"proposals": [{"id": 3, "loop": OVEN}]}, "waiting", "proposal 3"),
        ({"loop": {"running": ["trial"]}, "state": TRIAL}, "waiting", "5 min left"),
    ],
)
def test_each_thing_that_needs_a_person_is_named_once(site, kind, text):
    result = surveyed(**site)
    assert not result["ok"] and [text in each["text"] for each in result[kind]] == [True]
    assert len(result["problems"] + result["waiting"]) == 1


def test_lost_samples_are_counted():
    assert surveyed(agent={"spool": {"dropped": 12}})["lost_rows"] == 12


def test_a_slow_loops_old_reading_is_no_problem():
    assert surveyed(loop=OLD, state={"period": 100})["ok"]
