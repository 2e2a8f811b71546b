"""The real agent, commanded over real Mosquitto."""

import json

import jsonschema
import pytest

from heatloop_edge.agent.commands import MAX_OPEN_COMMANDS
from heatloop_edge.cli.main import main
from tests.support.agents import AgentProcess, Peer
from tests.support.services import wait_until

ON = {"kind": "operate", "mode": "auto", "setpoint": 50}
OFF = {"kind": "operate", "mode": "off"}


@pytest.fixture
def agent(tmp_path, mosquitto):
    with AgentProcess(tmp_path / "agent", mosquitto.url, speed=20, telemetry_interval=0.1) as process:
        yield process


@pytest.fixture
def peer(mosquitto, agent):
    with Peer(mosquitto.url) as peer:
        peer.state()
        yield peer


def test_a_command_acts_once_and_a_repeat_gets_the_first_reply(peer):
    command = peer.command(ON)
    first = peer.deliver(command)
    assert (first["result"], first["state"]["mode"]) == ("applied", "auto")
    wait_until(lambda: any(row[5] > 0 for row in peer.samples()), "heat")
    peer.send(OFF)
    assert peer.deliver(command) == first
    assert peer.send({"kind": "operate", "setpoint": 30})["state"]["mode"] == "off"
    event = wait_until(lambda: [each for each in peer.events() if each["command"] == command["id"]])
    assert [each["author"] for each in event] == ["ada"]


def test_nothing_stale_switches_a_stopped_heater_on(peer):
    reordered = peer.command(ON)
    assert peer.send(OFF, revision=-7)["result"] == "applied"
    refusals = [
        peer.deliver(reordered)["refusal"],
        peer.send(ON, expires=0)["refusal"],
        peer.send(ON, expires=1e9)["refusal"],
        peer.send(ON, run="an earlier one")["refusal"],
        peer.send(OFF, expires=0)["refusal"],
        peer.deliver(peer.command(ON) | {"loop": "other"})["refusal"],
        peer.send(ON | {"setpoint": 500})["refusal"],
    ]
    assert refusals == ["conflict", "expired", "malformed", "wrong-run", "expired", "unknown-loop", "refused"]
    assert peer.state()["mode"] == "off"


def test_a_retained_command_is_not_obeyed(peer, agent):
    agent.kill()
    peer.publish("command", peer.command(ON), retain=True)
    agent.start()
    assert wait_until(lambda: peer.heard["reply"])[0]["refusal"] == "retained"


def test_the_link_outlives_malformed_payloads(peer):
    for payload in (b"", b"\xff\xfe", b"[" * 100_000, b"null", b'{"id": 5}', b" " * 300_000):
        peer.publish("command", payload)
        peer.publish("stored", payload)
    assert "finite" in peer.send(ON | {"setpoint": float("nan")})["reason"]
    assert "sepoint: unknown" in peer.send(ON | {"sepoint": 1})["reason"]
    assert peer.send(ON)["result"] == "applied"


def test_a_flood_of_commands_is_refused_but_off_gets_through(peer):
    for count in range(1, MAX_OPEN_COMMANDS + 1):
        peer.publish("command", peer.command(ON, revision=-1))
        if count % 200 == 0:
            wait_until(lambda count=count: len(peer.heard["reply"]) == count)
    assert peer.send(ON)["refusal"] == "busy"
    assert peer.send(OFF)["result"] == "applied"


def test_status_and_state_are_retained_and_a_kill_leaves_the_will(peer, agent, mosquitto):
    peer.send(ON)
    with Peer(mosquitto.url) as late:
        assert late.state(until=lambda state: state["mode"] == "auto")["setpoint"] == 50
        assert wait_until(lambda: late.heard["status"])[0]["loops"] == ["oven"]
        agent.kill()
        wait_until(lambda: not late.heard["status"][-1]["online"], "the last will")


def test_every_message_fits_its_published_schema(peer, capsys):
    command = peer.command(ON)
    peer.deliver(command)
    wait_until(lambda: peer.samples() and peer.events() and peer.heard["status"])
    messages = dict(peer.heard) | {"command": [command], "stored": [{"batches": ["a"]}]}
    assert len(messages) == 7
    for channel, payloads in messages.items():
        main(["schema", channel])
        jsonschema.validate(payloads[-1], json.loads(capsys.readouterr().out))


def test_a_swinging_trial_is_reverted_with_the_broker_dead(peer, agent, mosquitto, capsys):
    agent.stop()
    agent.settings["speed"] = 200
    old_run = peer.state()["run"]
    agent.start()
    peer.state(until=lambda state: state["run"] != old_run)
    peer.send(ON)
    wait_until(lambda: abs(peer.samples()[-1][4] - 50) < 0.3, "the setpoint")
    # Well damped on a plant with a tenth of the gain and no second lag, which is not this one.
    wrong = {
        "controller": {"kind": "pid", "period": 1, "kp": 40, "ti": 3},
        "model": {"gain": 0.17, "lags": [3]},
    }
    assert peer.send({"kind": "tune", "trial": {"confirm_within": 86_400}} | wrong)["result"] == "applied"
    mosquitto.kill()

    def state():
        main(["local", "status", "--json", "--config", str(agent.config)])
        return json.loads(capsys.readouterr().out)["states"][0]

    wait_until(lambda: state()["trial"]["state"] == "reverted", "the revert")
    assert (state()["controller"]["kp"], state()["mode"], state()["model"]) == (3, "auto", None)
