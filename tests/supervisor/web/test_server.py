import ssl

import pytest

from heatloop import InputError
from heatloop_edge.protocol.state import AgentStatus, LoopState
from tests.support.agents import Peer, simulated_loop
from tests.support.certificates import self_signed
from tests.support.services import wait_until
from tests.support.supervisors import PASSWORD, Api, LocalSupervisor, running_site


def test_tls(tmp_path, mosquitto, cli, monkeypatch):
    certificate = self_signed(tmp_path / "server.pem")
    with LocalSupervisor(tmp_path, mosquitto.url, tls_cert=certificate) as server:
        server.add_user("ada", "viewer")
        browser = Api(server.url, None, verify=ssl.create_default_context(cafile=certificate))
        headers = browser.http.post("/session", json={"name": "ada", "password": PASSWORD}).headers
        assert "Secure" in headers["set-cookie"] and "max-age" in headers["strict-transport-security"]
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)
        assert "certificate verify failed" in cli("loops").err
        monkeypatch.setenv("HEATLOOP_CA_FILE", str(certificate))
        assert cli("loops", "--json").json["total"] == 0


def test_what_stops_a_start_is_named(tmp_path, mosquitto):
    (tmp_path / "file").write_text("text")
    with LocalSupervisor(tmp_path, mosquitto.url):
        for folder, settings, cause in [
            (tmp_path, {}, "another supervisor is running"),
            (tmp_path / "file", {}, "cannot use"),
            (tmp_path / "other", {"port": mosquitto.port}, "cannot listen on"),
            (tmp_path / "other", {"tls_cert": tmp_path / "file"}, "not a PEM certificate"),
        ]:
            with pytest.raises(InputError, match=cause):
                LocalSupervisor(folder, mosquitto.url, **settings).start()


def test_pages_and_filters_over_5000_loops(tmp_path, mosquitto):
    with LocalSupervisor(tmp_path, mosquitto.url) as server:
        wait_until(lambda: server.supervisor.fleet.connected)
        for agent in range(20):
            with Peer(mosquitto.url, agent=f"pi{agent:02}") as peer:
                peer.publish("status", AgentStatus(online=True, run="r").model_dump(), retain=True)
                for number in range(250):
                    state = LoopState(
                        loop=f"z{number:03}",
                        run="r",
                        revision=1,
                        uptime=1,
                        period=1,
                        mode="off" if number else "auto",
                        limits={"max_temperature": 90},
                    )
                    peer.publish(f"state/{state.loop}", state.model_dump(), retain=True)
                wait_until(lambda: len(peer.states) == 250)
        api = server.api
        wait_until(lambda: api.get("/loops", limit=1)["total"] == 5000, "all loops")
        last = api.get("/loops", offset=4998)["items"]
        assert [each["id"] for each in last] == ["plant1/pi19/z248", "plant1/pi19/z249"]
        assert api.get("/loops", mode="auto")["total"] == 20
        assert api.get("/loops", match="*/pi0?/z00?")["total"] == 100
        assert api.get("/agents", match="PI1", limit=3)["total"] == 10
        assert api.get("/loops/plant1/pi19/z249")["version"] == 1


def test_an_offline_agent_can_be_forgotten_and_keeps_its_past(tmp_path, cli, monkeypatch):
    with running_site(tmp_path, {"oven": simulated_loop()}, site="plant1") as site:
        for name, value in site.api.env.items():
            monkeypatch.setenv(name, value)
        assert "online" in cli("forget", "plant1/pi").err
        site.agent.kill()
        site.api.loop(until=lambda loop: not loop["online"])
        assert cli("forget", "plant1/pi", "--reason", "scrapped").status == 0
        assert site.api.get("/loops")["total"] == 0
        assert site.api.get("/audit", target="plant1/pi")[0]["reason"] == "scrapped"
        assert len(site.api.get("/loops/plant1/pi/oven/versions")) == 1
        assert cli("export", "plant1/pi/oven").out.count("\n") > 1


def test_a_failing_database_and_then_a_dead_broker(tmp_path):
    loops = {"oven": simulated_loop(start={"mode": "manual", "input": 10})}
    with running_site(tmp_path, loops) as site:
        api, operate = site.api, "/loops/plant1/pi/oven/operate"
        wait_until(lambda: api.http.get(f"{api.url}/readyz").is_success, "readiness")
        assert "heatloop_loops 1.0" in api.http.get(f"{api.url}/metrics").text

        site.server.supervisor.database.query("PRAGMA query_only = ON")
        assert api.refused(operate, input=20)["status"] == 503
        assert api.post(operate, mode="off")["mode"] == "off"
        assert api.get("/loops/plant1/pi/oven")["mode"] == "off"
        site.server.supervisor.database.query("PRAGMA query_only = OFF")

        site.broker.kill()
        wait_until(lambda: "no broker" in api.http.get(f"{api.url}/readyz").text, "the broker's loss")
        wait_until(lambda: api.refused(operate, mode="off")["error"] == "offline")
        assert api.get("/audit")[0]["outcome"] == "refused"
        assert api.http.get(f"{api.url}/healthz").is_success
