"""The shipped Mosquitto config on real Mosquitto, with what `heatloop broker` and `enroll` write."""

import json
import os
import signal
import threading
import tomllib
from pathlib import Path
from types import SimpleNamespace

import pytest

from heatloop.web import Server, ServerSettings
from heatloop_edge.agent import uplink
from heatloop_edge.agent.agent import Agent
from heatloop_edge.agent.config import load_config
from heatloop_edge.link.session import MqttSettings
from tests.support.agents import AgentProcess
from tests.support.services import Service, free_port, require, wait_until
from tests.support.sites import client, credentials, open_folder, umask
from tests.support.supervisors import TOKEN, Api

SHIPPED = Path(__file__).parents[2] / "deploy/mosquitto/mosquitto.conf"
VICTIM, OWN = "heatloop/v1/plant1/victim", "heatloop/v1/plant1/other"


class ShippedMosquitto(Service):
    """Only its folder and ports differ."""

    def __init__(self, folder, user="root"):
        super().__init__(folder)
        self.user = user
        self.supervisor_port = free_port()

    def command(self):
        text = SHIPPED.read_text().replace("/etc/heatloop/broker", str(self.folder))
        for shipped, port in ((8883, self.port), (8884, self.supervisor_port)):
            text = text.replace(f"listener {shipped}", f"listener {port} 127.0.0.1")
        (self.folder / "mosquitto.conf").write_text(
            (f"user {self.user}\n" if os.geteuid() == 0 else "") + text
        )
        return [require("mosquitto"), "-c", str(self.folder / "mosquitto.conf")]


@pytest.fixture
def site(tmp_path, cli):
    broker = ShippedMosquitto(tmp_path / "broker")
    assert cli("broker", broker.folder, "--host", "127.0.0.1", "--port", broker.port).status == 0
    for name in ("victim", "other"):
        assert (
            cli("enroll", f"plant1/{name}", "--broker", broker.folder, "--out", tmp_path / name).status == 0
        )
    with broker:
        yield SimpleNamespace(
            broker=broker,
            other=credentials(tmp_path / "other", broker.port),
            supervisor=credentials(broker.folder / "supervisor", broker.supervisor_port, "supervisor"),
        )


def test_an_enrolled_agent_works_and_another_can_neither_command_nor_impersonate_it(site, tmp_path):
    config = tomllib.loads((tmp_path / "victim/edge.toml").read_text()) | {"state_dir": "state"}
    settings = ServerSettings(tmp_path / "supervisor", site.supervisor, port=0, token=TOKEN)
    with (
        Server(settings) as server,
        AgentProcess(tmp_path / "victim", **config),
        client(site.supervisor) as (_, seen),
    ):
        api = Api(server.url)
        state = api.loop("plant1/victim/trial")["state"]
        victims_name = json.loads((site.broker.folder / "enrolled.json").read_text())["identities"][
            "plant1/victim"
        ]
        command = {"id": "forged", "author": "x", "loop": "trial", "expires": state["uptime"] + 200}
        command |= {"run": state["run"], "revision": state["revision"]}
        command |= {"action": {"kind": "operate", "mode": "manual", "input": 100}}
        with client(site.other, id=victims_name) as (other, overheard):
            for channel in ("command", "stored", "status", "state/trial", "telemetry", "event", "reply"):
                other.publish(f"{VICTIM}/{channel}", json.dumps(command))
            other.publish(f"{OWN}/event", "{}")
            wait_until(lambda: any(message.topic == f"{OWN}/event" for message in seen), "its own message")
            # This is based on the same revision, so it would be refused had the forged one acted.
            after = api.post("/loops/plant1/victim/trial/operate", setpoint=40)
            assert (after["mode"], after["revision"], other.connected) == ("off", state["revision"] + 1, True)
            assert overheard == []
        assert not any(
            b"forged" in message.payload or b'"online":false' in message.payload for message in seen
        )


@pytest.mark.slow
def test_an_agent_that_connects_before_the_acl_is_reloaded_appears_and_obeys(
    site, cli, tmp_path, monkeypatch
):
    monkeypatch.setattr(uplink, "_REPEAT_WITHIN", 0.1)
    monkeypatch.setattr(uplink, "STATUS_INTERVAL", 0.2)
    cli("enroll", "plant1/early", "--broker", site.broker.folder, "--out", tmp_path / "early")
    config = tmp_path / "early/edge.toml"
    config.write_text(config.read_text().replace("/var/lib/heatloop-edge", "state"))
    agent = Agent(load_config(config))
    thread = threading.Thread(target=agent.run)
    with Server(ServerSettings(tmp_path / "supervisor", site.supervisor, port=0, token=TOKEN)) as server:
        thread.start()
        try:
            wait_until(agent._uplink._is_connected, "the connection")
            sampled = agent.runners["trial"].latest
            wait_until(lambda: agent.runners["trial"].latest != sampled, "a sample")
            sampled = agent.runners["trial"].latest
            wait_until(lambda: agent.runners["trial"].latest != sampled, "time for the state to be denied")
            site.broker.process.send_signal(signal.SIGHUP)
            api = Api(server.url)
            api.loop("plant1/early/trial")
            assert api.post("/loops/plant1/early/trial/operate", setpoint=40)["setpoint"] == 40
        finally:
            agent.stop()
            thread.join()


def test_no_certificate_and_the_supervisors_listener_are_both_refused(site):
    anonymous = MqttSettings(url=site.other.url, ca_file=site.other.ca_file)
    for settings in (anonymous, site.other.model_copy(update={"url": site.supervisor.url})):
        with client(settings) as (session, _):
            assert not session.connected


def test_a_revoked_agent_is_heard_no_more(site, cli, tmp_path):
    assert cli("enroll", "plant1/other", "--broker", site.broker.folder, "--revoke").status == 0
    assert cli("enroll", "plant2", "--broker", site.broker.folder, "--out", tmp_path / "bridge").status == 0
    site.broker.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "Reloading" in site.broker.log.read_text())
    with client(site.supervisor) as (_, seen):
        for settings in (site.other, credentials(tmp_path / "bridge", site.broker.port)):
            with client(settings) as (session, _):
                assert session.publish(f"{OWN}/event", "{}")
                assert session.publish("heatloop/v1/plant2/any/event", "{}")
        wait_until(lambda: seen)
    assert [message.topic for message in seen] == ["heatloop/v1/plant2/any/event"]


def test_nothing_is_overwritten_by_mistake(tmp_path, cli):
    def enroll(name, *flags):
        return cli("enroll", name, "--broker", tmp_path / "broker", "--out", tmp_path / "pi", *flags)

    assert "heatloop broker" in enroll("a/b").err
    assert "not a host name" in cli("broker", tmp_path / "broker", "--host", "a b").err
    cli("broker", tmp_path / "broker", "--host", "localhost")
    assert "set up already" in cli("broker", tmp_path / "broker", "--host", "localhost").err
    assert "not site/agent" in enroll("a/#\ntopic readwrite #").err
    enroll("a/b")
    (tmp_path / "pi/edge.toml").write_text("edited")
    assert "--replace" in enroll("a/b").err
    assert "holds credentials" in enroll("a/c").err
    assert enroll("a/b", "--replace").status == 0
    assert (tmp_path / "pi/edge.toml").read_text() == "edited"
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}


@pytest.mark.skipif(os.geteuid() != 0, reason="it needs root")
def test_set_up_by_root_under_umask_027_the_broker_can_read_its_files_as_its_own_user(cli):
    """Mosquitto also warns of an ACL that all can read, or that another owns.

    See mosquitto__fopen in lib/misc_mosq.c of https://github.com/eclipse-mosquitto/mosquitto at v2.0.22.
    """
    require("mosquitto")
    with open_folder() as home:
        folder = home / "etc/heatloop/broker"
        with umask(0o027):
            cli("broker", folder, "--host", "127.0.0.1")
            cli("enroll", "plant1/pi", "--broker", folder, "--out", home / "pi")
        acl = folder / "mosquitto/acl"
        assert (acl.owner(), acl.group(), acl.stat().st_mode & 0o777) == ("mosquitto", "mosquitto", 0o600)
        with (
            ShippedMosquitto(folder, "mosquitto") as broker,
            client(credentials(home / "pi", broker.port)) as (pi, _),
        ):
            assert pi.connected
