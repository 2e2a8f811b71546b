"""From a real agent's trip to a real mail server and an HTTP listener, by way of the `heatloop` command."""

import io

import pytest

from tests.support.agents import AgentProcess, simulated_loop
from tests.support.inboxes import SECRET, MailServer, http_listener
from tests.support.services import wait_until
from tests.support.supervisors import SupervisorProcess

pytestmark = pytest.mark.slow
FIRING = {"unit": "C", "steps": [{"target": 25, "soak": 100}]}
LOOPS = {
    "oven": simulated_loop(limits={"max_temperature": 30}),
    "kiln": simulated_loop(limits={"max_temperature": 30}),
    "bath": simulated_loop(programs={"warm": FIRING}),
}


def test_a_trip_reaches_a_mail_server_and_a_listener_also_across_a_kill(
    tmp_path, mosquitto, cli, monkeypatch
):
    mail = MailServer()
    with (
        http_listener() as pager,
        http_listener() as manager,
        http_listener() as monitor,
        AgentProcess(tmp_path / "edge", mosquitto.url, LOOPS, speed=100),
        SupervisorProcess(tmp_path / "supervisor", mosquitto.url) as server,
    ):
        api = server.api
        for name, value in api.env.items():
            monkeypatch.setenv(name, value)
        for name in LOOPS:
            api.loop(f"plant1/pi/{name}")
        monkeypatch.setattr("sys.stdin", io.StringIO(f"{pager.url}\n"))
        assert cli("notify", "add", "shift", mail.url, "-", "--priority", "high", "--programs").status == 0
        assert (
            cli("notify", "add", "boss", manager.url, "--after", 1, "--repeat", 1, "--loops", "oven").status
            == 0
        )
        assert "last answered" in cli("notify", "heartbeat", monitor.http_url, "--interval", 1).out

        tested = cli("notify", "test", "shift")
        assert tested.status == 1
        assert tested.out == "URL 1 (E-Mail): the connection was refused\nURL 2 (JSON): sent\n"

        with mail:
            api.post("/loops/plant1/pi/oven/operate", mode="manual", input=100)
            api.post("/loops/plant1/pi/bath/programs/warm/start")
            for inbox in (mail, pager):
                wait_until(lambda: inbox.about("oven: trip") and inbox.about("warm done"), "a notification")  # noqa: B023
            wait_until(lambda: len(manager.about("oven: trip, unacknowledged")) >= 2, "a repeated escalation")
            acknowledged = cli("alarms", "acknowledge", "--all", "--json").json
            assert "trip" in [alarm["code"] for alarm in acknowledged]
            wait_until(
                lambda: (
                    not any(to["waiting"] for to in api.get("/notifications")["routes"][1]["destinations"])
                )
            )

        pager.status = 503
        api.post("/loops/plant1/pi/kiln/operate", mode="manual", input=100)
        wait_until(lambda: "status 503" in cli("notify", "list").out, "a failed try")
        server.kill()
        beats, pager.status = monitor.tries, 200
        with mail:
            server.start()
            for inbox in (mail, pager):
                wait_until(lambda: inbox.about("kiln: trip"), "the pending notification")  # noqa: B023
                assert [len(inbox.about(each)) for each in ("oven: trip", "warm done")] == [1, 1]
        wait_until(lambda: monitor.tries > beats + 1, "the heartbeat")
        assert not manager.about("kiln")

        assert cli("notify", "change", "boss", "--no-programs", "--after", 60, "--json").json["repeat"] == 1
        shown = [cli("notify", "list", "--json").out, str(api.get("/audit")), server.log.read_text()]
        for body in ({"urls": pager.url}, {"urls": [pager.url * 200]}, {"name": pager.url}):
            shown.append(
                api.refused("/notifications/routes", **{"name": "x", "urls": ["x"]} | body)["message"]
            )
        assert "route:shift" in shown[1]
        assert not [text for text in shown if SECRET in text or "example.com" in text]

        assert cli("notify", "add", "shift", pager.url).status == 1
        assert [cli("notify", "remove", "boss").status for _ in range(2)] == [0, 2]
        assert cli("notify", "heartbeat", "--off").out == "heartbeat: none\n"
