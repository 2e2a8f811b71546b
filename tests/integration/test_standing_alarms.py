"""A real agent restarts with and without its state, and every list shows the alarm."""

import json

import pytest

from tests.support.agents import simulated_loop
from tests.support.services import wait_until
from tests.support.supervisors import running_site

OVEN = "plant1/pi/oven"
LOOPS = {
    "a-zone": simulated_loop(follow={"signal": "oven.setpoint"}, start={"mode": "auto"}),
    "oven": simulated_loop(start={"mode": "auto", "setpoint": 40}),
}


@pytest.mark.slow
def test_a_loop_that_comes_back_blank_leads_the_lists_until_it_is_acknowledged(tmp_path, cli, monkeypatch):
    def restart():
        run = api.get(f"/loops/{OVEN}")["state"]["run"]
        site.agent.start()
        api.loop(until=lambda loop: loop["online"] and loop["state"]["run"] != run)

    with running_site(tmp_path, LOOPS, speed=5) as site:
        api, roster = site.api, site.server.supervisor.roster
        for name, value in api.env.items():
            monkeypatch.setenv(name, value)
        api.post(f"/loops/{OVEN}/operate", setpoint=30)
        api.loop("plant1/pi/a-zone", until=lambda loop: loop["setpoint"] == 30)
        site.agent.stop()
        restart()
        roster.catch_up()
        assert roster.lost_states() == {}
        site.agent.stop()
        (site.agent.state_dir / "state.json").unlink()
        restart()
        api.loop(until=lambda loop: loop["standing"])
        words = "was in auto at 30 °C, and came back in auto at 40 °C"
        worst = json.loads(cli("ranking", "--json").out)["items"][0]
        assert (worst["id"], words in worst["reason"]) == (OVEN, True)
        assert words in cli("loops").out and words in cli("status").out
        assert "state-lost" not in cli("alarms", "acknowledge", "--all", "plant1/p").out
        assert "state-lost" in cli("alarms", "acknowledge", "--all", "plant1/pi").out
        wait_until(lambda: not api.loop()["standing"], "the alarm to clear")
