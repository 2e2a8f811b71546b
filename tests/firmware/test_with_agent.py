"""The real agent, in its own process, through the built image. Times are the simulated chip's."""

import signal

import pytest

from tests.support.agents import Peer
from tests.support.firmware_rigs import SETPOINT, controlled_by_agent, hold_setpoint, time_to_cut
from tests.support.services import wait_until
from tests.support.simavr import Bench


@pytest.fixture
def bench():
    with Bench(OUTPUT1="pwm") as bench:
        yield bench


@pytest.fixture
def peer(mosquitto):
    with Peer(mosquitto.url) as peer:
        yield peer


def heats(bench):
    rises = bench.state().heater.rises
    wait_until(lambda: bench.state().heater.rises > rises or bench.state().heater.is_high, "heat")


def test_holds_a_setpoint_and_is_cut_within_3_s_of_a_kill(bench, tmp_path, mosquitto, peer):
    with controlled_by_agent(bench, tmp_path, mosquitto.url) as agent:
        assert hold_setpoint(bench) == pytest.approx(0, abs=0.5)
        assert peer.state()["trip"] is None
        assert peer.samples()[-1][4] == pytest.approx(SETPOINT, abs=0.5)
        assert 0 < time_to_cut(bench, agent.kill) <= 3

        agent.start()
        trip = peer.state(until=lambda state: state["trip"])["trip"]
        assert trip["code"] == "device" and "fell silent" in trip["reason"]
        assert bench.state().is_all_off
        assert peer.send({"kind": "reset-trip"})["result"] == "applied"
        peer.state(until=lambda state: not state["trip"])
        wait_until(lambda: bench.state().contactor.is_high, "the contactor")
        assert peer.send({"kind": "operate", "mode": "auto", "setpoint": SETPOINT})["result"] == "applied"
        heats(bench)


def test_an_orderly_restart_does_not_trip_and_a_frozen_agent_is_cut(bench, tmp_path, mosquitto, peer):
    with controlled_by_agent(bench, tmp_path, mosquitto.url) as agent:
        heats(bench)
        run = peer.state()["run"]
        assert agent.stop() == 0
        assert bench.run(0.02).is_all_off
        bench.run(4)
        agent.start()
        heats(bench)
        state = peer.state(until=lambda state: state["run"] != run)
        assert (state["mode"], state["trip"]) == ("auto", None)

        assert 0 < time_to_cut(bench, lambda: agent.process.send_signal(signal.SIGSTOP)) <= 3
        rises = bench.state().heater.rises
        agent.process.send_signal(signal.SIGCONT)
        peer.state(until=lambda state: state["trip"])
        assert bench.state().heater.rises == rises
