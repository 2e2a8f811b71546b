"""What an agent makes up for when a broker has dropped messages without a word."""

import threading

import pytest

from heatloop_edge.agent import uplink
from heatloop_edge.agent.agent import Agent
from heatloop_edge.agent.config import load_config
from tests.support.agents import AgentProcess, Peer
from tests.support.services import Mosquitto, wait_until


@pytest.mark.slow
def test_a_lost_subscription_and_a_lost_state_come_back_and_a_sound_link_repeats_nothing(
    tmp_path, monkeypatch
):
    for name, seconds in {"_UNHEARD_AFTER": 0.5, "_REPEAT_WITHIN": 0.1, "_REPAIR_INTERVAL": 0.5}.items():
        monkeypatch.setattr(uplink, name, seconds)

    def wait_for_batches(count):
        wanted = len(peer.heard["telemetry"]) + count
        wait_until(lambda: len(peer.heard["telemetry"]) >= wanted, "batches")

    with Mosquitto(tmp_path / "broker") as broker, Peer(broker.url) as peer:
        files = AgentProcess(tmp_path, broker.url, speed=10, telemetry_interval=0.1)
        files.write_config()
        agent = Agent(load_config(files.config))
        thread = threading.Thread(target=agent.run)
        thread.start()
        try:
            wait_until(lambda: len(peer.heard["state"]) >= 2, "the state that follows the first answer")
            wait_for_batches(5)
            before = len(peer.heard["state"])
            for channel in ("command", "stored"):
                agent._uplink._session.listen(peer.topic(channel), is_wanted=False)
            wait_until(lambda: len(peer.heard["state"]) > before, "the repeated state")
            assert peer.heard["state"][-1]["revision"] == peer.heard["state"][0]["revision"]
            assert peer.send({"kind": "operate", "setpoint": 40})["result"] == "applied"
            monkeypatch.setattr(uplink, "_UNHEARD_AFTER", 60)
            wait_for_batches(15)
            before = len(peer.heard["state"])
            wait_for_batches(10)
            assert len(peer.heard["state"]) == before
        finally:
            agent.stop()
            thread.join()
