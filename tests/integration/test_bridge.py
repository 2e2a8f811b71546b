"""A site behind the shipped bridge configuration, with TLS and a password, on two real Mosquittos."""

import re
import subprocess
import time
from pathlib import Path

import pytest

from heatloop.fleet.link import AgentOffline, Fleet, NoReply
from heatloop.history import open_history
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess, Peer
from tests.support.certificates import self_signed
from tests.support.relay import Relay
from tests.support.services import Mosquitto, free_port, require, wait_until
from tests.support.telemetry import ALL_TIME

ROOT = Path(__file__).parents[2]
BRIDGE = ROOT / "deploy" / "mosquitto" / "bridge.conf"
OVEN = LoopId("plant1", "pi", "oven")


@pytest.fixture
def brokers(tmp_path):
    """The central broker, the link to it, and the site's broker."""
    certificate, passwords, port = tmp_path / "central.pem", tmp_path / "passwords", free_port()
    self_signed(certificate)
    subprocess.run(
        [require("mosquitto_passwd"), "-c", "-b", passwords, "bridge-plant1", "change-me"], check=True
    )
    rules = re.search(r"^user bridge-plant1$[^`]*", (ROOT / "docs" / "scaling.md").read_text(), re.MULTILINE)
    (tmp_path / "acl").write_text(f"topic readwrite #\n{rules[0]}")  # the first is for the supervisor
    settings = (
        f"allow_anonymous true\npassword_file {passwords}\nacl_file {tmp_path / 'acl'}\n"
        f"listener {port} 127.0.0.1\ncertfile {certificate}\nkeyfile {certificate}"
    )
    with Mosquitto(tmp_path / "central", settings) as central, Relay(port) as link:
        bridge = BRIDGE.read_text().replace("/etc/mosquitto/certs/central-ca.crt", str(certificate))
        bridge = bridge.replace("central.example.com:8883", f"127.0.0.1:{link.port}")
        assert f"\naddress 127.0.0.1:{link.port}\n" in bridge
        with Mosquitto(tmp_path / "site", f"allow_anonymous true\n{bridge}") as site:
            yield central, link, site


def test_a_bridged_site_catches_up_after_an_outage_and_no_command_waits_for_it(tmp_path, brokers):
    central, link, site = brokers
    with (
        open_history(tmp_path) as history,
        Fleet(MqttSettings(url=central.url), history) as fleet,
        Peer(site.url, acknowledges=False) as local,
        AgentProcess(tmp_path / "agent", site.url, speed=200),
    ):
        wait_until(lambda: fleet.loops() and fleet.loop(OVEN).sample, "samples over the bridge")
        link.cut()
        with pytest.raises((NoReply, AgentOffline)):
            fleet.send(OVEN, Operate(setpoint=99), author="too late", timeout=1.5)
        assert local.send({"kind": "operate", "setpoint": 42})["result"] == "applied"
        wait_until(lambda: local.samples()[-1][2] > fleet.loop(OVEN).sample.elapsed + 600, "a backlog")
        mended = time.time_ns()
        link.mend()

        wait_until(lambda: fleet.loop(OVEN).state.setpoint == 42, "the state that changed meanwhile")
        live = wait_until(lambda: (sample := fleet.loop(OVEN).sample).time > mended and sample)
        whole = list(range(round(live.elapsed)))
        wait_until(lambda: history.samples(OVEN, 0, live.time).elapsed.tolist() == whole, "the backlog")
        assert fleet.send(OVEN, Operate(setpoint=50), author="bob", timeout=30).result == "applied"

        def authors():
            return [event.author for event in history.events(*ALL_TIME, OVEN) if "setpoint" in event.text]

        wait_until(lambda: len(authors()) >= 2, "the events")
        assert authors() == ["bob", "ada"]
