"""The link on real Mosquitto."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from heatloop.fleet.link import AgentOffline, Fleet, NoReply, UnknownLoop, directory
from heatloop.history import StoreUnavailable, open_history
from heatloop.history.store import Delivery
from heatloop_edge.errors import InputError
from heatloop_edge.link.session import MqttSettings
from heatloop_edge.protocol.commands import Operate
from heatloop_edge.protocol.state import AgentStatus
from heatloop_edge.protocol.topics import LoopId, Topic
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.services import wait_until
from tests.support.telemetry import (
    ALL_TIME,
    OVEN,
    SECOND,
    T0,
    ScriptedAgent,
    batch_payloads,
    loop_state,
    new_database,
    row,
    rows,
)

HEAT = Operate(mode="auto", setpoint=60)


@pytest.fixture
def history(tmp_path):
    with open_history(tmp_path, None) as history:
        yield history


@pytest.fixture
def mqtt(mosquitto):
    return MqttSettings(url=mosquitto.url)


@pytest.fixture
def fleet(mqtt, history):
    with Fleet(mqtt, history) as fleet:
        wait_until(fleet.health, "the link")
        yield fleet


@pytest.fixture
def agent(mosquitto, fleet):
    with ScriptedAgent(mosquitto.url) as agent:
        agent.announce()
        wait_until(fleet.loops, "discovery")
        yield agent


@pytest.fixture
def send(fleet):
    """Sends in the background, so that the test can play the agent."""
    with ThreadPoolExecutor() as pool:
        yield lambda action=HEAT, **options: pool.submit(
            fleet.send, OVEN, action, **({"author": "ada", "timeout": 60} | options)
        )


def dropped(fleet, cause):
    return fleet.registry.get_sample_value("heatloop_messages_dropped_total", {"cause": cause})


def test_a_late_supervisor_finds_every_loop_of_a_large_fleet(mosquitto, mqtt, history, monkeypatch):
    """Even if the last of the retained states are dropped, as by a broker whose queue is full."""
    receive, count = Fleet._receive, itertools.count()
    monkeypatch.setattr(Fleet, "_receive", lambda *message: 2000 <= next(count) < 2700 or receive(*message))
    loops = tuple(f"zone{number}" for number in range(8))
    with ScriptedAgent(mosquitto.url) as publisher:
        for number in range(300):
            publisher.agent = f"pi-{number}"
            publisher.announce(loops)
        publisher.session.publish(str(Topic(*OVEN[:2], "stored")), '{"batches": ["all sent"]}')
        wait_until(lambda: publisher.stored)
    with Fleet(mqtt, history) as fleet:
        wait_until(lambda: len(fleet.loops()) == 2400, "every loop", timeout=30)
        assert len(fleet.agents()) == 300


def test_samples_and_events_are_stored_acknowledged_and_live(fleet, agent, history):
    agent.send("live", rows([100]))
    agent.send("backlog", rows(range(100)))
    agent.publish("event", {"batch": "e", "events": [{"time": T0, "kind": "trip", "text": "hot"}]})
    wait_until(lambda: agent.stored == {"live", "backlog", "e"})
    assert len(history.samples(OVEN, *ALL_TIME)) == 101
    assert [event.text for event in history.events(*ALL_TIME)] == ["hot"]
    assert fleet.loop(OVEN).sample.elapsed == 100
    wait_until(lambda: history.metrics(OVEN._replace(loop=""), *ALL_TIME), "the agent's health")


def test_nothing_is_acknowledged_while_the_store_is_down_but_values_stay_live(
    fleet, agent, history, monkeypatch
):
    def fail(_):
        raise StoreUnavailable("the disk is full")

    with monkeypatch.context() as patch:
        patch.setattr(history, "write", fail)
        agent.send("lost", rows([1]))
        wait_until(lambda: dropped(fleet, "store-down"))
        assert fleet.health().problems == ("the disk is full",)
        assert fleet.loop(OVEN).sample.elapsed == 1
    agent.deliver(batch_payloads(rows([2]), 1), patience=0.2)
    assert agent.stored == {"0"}
    assert fleet.health().ready


def test_the_link_outlives_malformed_payloads_and_failing_callbacks(fleet, agent, history):
    heard = []
    fleet.on_state(lambda *_: 1 / 0)
    fleet.on_state(lambda loop, state: heard.append(state.revision))
    junk = [b"\xff\xfe", b"[]", b"{", b"[" * 5000, b'{"batch": 1}', b'{"batch": "x", "samples": 3}']
    for channel in ("telemetry", "event", "status", "reply", "state/oven"):
        for payload in junk:
            agent.publish(channel, payload)
    agent.publish("state/oven", loop_state("bath").model_dump_json())
    agent.session.publish("heatloop/v1/a b/c,d=e/telemetry", "{}")
    agent.publish("telemetry", b" " * (2**20 + 1))
    agent.publish("state/oven", loop_state(revision=7).model_dump_json())
    agent.send("good", rows([1]))
    wait_until(lambda: agent.stored and heard and dropped(fleet, "malformed") == 32)
    assert (agent.stored, heard, dropped(fleet, "too-large")) == ({"good"}, [7], 1)
    assert [loop.id for loop in fleet.loops()] == [OVEN]


def test_a_newer_agent_s_unknown_settings_hide_neither_its_state_nor_its_reply(fleet, agent, send):
    def newer(revision):
        return loop_state(revision=revision).model_dump(mode="json") | {
            "limits": {"max_temperature": 90, "novel": 1},
            "controller": {"kind": "pid", "period": 1, "kp": revision, "novel": {"a": 1}},
            "model": {"gain": 1, "lags": [10], "novel": True},
        }

    agent.publish("state/oven", newer(2))
    assert wait_until(lambda: fleet.loop(OVEN).state.controller).kp == 2
    sent = send()
    reply = {"id": agent.next_command().id, "result": "applied", "run": "run-1", "uptime": 100}
    agent.publish("reply", reply | {"state": newer(3)})
    assert sent.result().state.controller.kp == 3
    assert dropped(fleet, "malformed") == 0


def test_a_bad_row_is_counted_and_holds_nothing_back(fleet, agent, history):
    bad = [row(2, float("nan")), row(3, loop="a b"), "row", row(4, extras={"x y": 1}), row(5)[:3]]
    agent.send("mixed", [row(1), *bad, (*row(6), "a newer agent's column")])
    agent.publish("event", {"batch": "e", "events": [{"kind": "no-time"}]})
    wait_until(lambda: agent.stored == {"mixed", "e"})
    assert history.samples(OVEN, *ALL_TIME).elapsed.tolist() == [1, 6]
    assert fleet.registry.get_sample_value("heatloop_points_rejected_total") == 6


@pytest.mark.parametrize(
    "samples",
    [
        [row(0, loop=f"loop{number}") for number in range(600)],
        [row(number, extras={f"signal{number}": 1.0}) for number in range(300)],
        [row(week * 7 * 86400) for week in range(200)],
    ],
    ids=["loops", "extras", "weeks"],
)
def test_an_agent_cannot_swell_the_schema(fleet, agent, history, samples):
    agent.send("greedy", samples)
    wait_until(lambda: dropped(fleet, "over-limit"))
    assert history.latest(*ALL_TIME) == {}
    assert not agent.stored


def test_a_flood_and_a_stuck_backlog_delay_nobody_s_live_samples(
    mosquitto, fleet, agent, history, monkeypatch
):
    write, released = history.write, threading.Event()

    def write_backlog_slowly(deliveries):
        if len(deliveries[0].samples) > 1000:
            released.wait(60)
        return write(deliveries)

    monkeypatch.setattr(history, "write", write_backlog_slowly)
    [backlog] = batch_payloads(rows(range(3000)), 3000).values()
    with ScriptedAgent(mosquitto.url, "flood") as flood:
        try:
            for _ in range(40):
                flood.publish("telemetry", backlog)
            wait_until(lambda: dropped(fleet, "overload") >= 20)
            assert (
                fleet.registry.get_sample_value("heatloop_ingest_queued_bytes", {"lane": "backlog"}) <= 2**21
            )
            for sender in (agent, flood):
                sender.send("live", rows([5000]))
            wait_until(lambda: agent.stored == flood.stored == {"live"})
        finally:
            released.set()


def test_a_live_lane_that_is_far_behind_sheds_what_will_be_sent_again(fleet, agent, history, monkeypatch):
    write, writing, released = history.write, threading.Event(), threading.Event()

    def write_when_released(deliveries):
        writing.set()
        released.wait(60)
        return write(deliveries)

    monkeypatch.setattr(history, "write", write_when_released)
    monkeypatch.setattr("heatloop.fleet.link.ingest._STALE", 0.0)
    payloads = batch_payloads(rows(range(4000)), 200)  # about 11 KiB each
    agent.send("first", rows([0]))
    assert writing.wait(60)
    for name, payload in itertools.product(range(12), payloads.values()):
        agent.session.publish(str(Topic(OVEN.site, f"pi-{name}", "telemetry")), payload)
    waiting = 12 * sum(map(len, payloads.values()))
    try:
        wait_until(
            lambda: (
                fleet.registry.get_sample_value("heatloop_ingest_queued_bytes", {"lane": "live"}) > waiting
            )
        )
        assert dropped(fleet, "overload") == 0
    finally:
        released.set()
    wait_until(lambda: dropped(fleet, "overload") > 0)
    agent.deliver(payloads)
    assert len(history.samples(OVEN, *ALL_TIME)) == 4000


def test_a_flood_of_states_is_rate_limited_and_its_last_one_still_arrives(fleet, agent):
    heard = []
    fleet.on_state(lambda id, state: heard.append(state.revision))
    for revision in range(2, 60):
        padded = loop_state(revision=revision).model_dump_json() + " " * 400_000
        agent.publish("state/oven", padded, retain=True)
    wait_until(lambda: fleet.loop(OVEN).state.revision == 59)
    assert dropped(fleet, "overload") > 0
    assert heard == sorted(set(heard))


def test_without_ingest_live_values_come_from_the_store(mosquitto, mqtt, history):
    with Fleet(mqtt, history, ingest=False) as fleet, ScriptedAgent(mosquitto.url) as agent:
        agent.announce()
        history.write([Delivery(*OVEN[:2], rows([1], start=time.time_ns() - 7200 * SECOND))])
        wait_until(lambda: fleet.loops() and fleet.loop(OVEN).sample)
        assert fleet.loop(OVEN).age > 3600  # by its timestamp
        agent.send("unheard", rows([3]))
        history.write([Delivery(*OVEN[:2], rows([2], start=time.time_ns()))])
        wait_until(lambda: fleet.loop(OVEN).sample.elapsed == 2)
        assert fleet.loop(OVEN).age < 3600
        assert not agent.stored


def test_a_command_names_the_latest_revision_and_is_repeated_under_its_id(fleet, agent, send):
    sending = send(reason="trial")
    first, second = agent.next_command(), agent.next_command()
    assert first == second
    assert (first.run, first.revision, first.author, first.action) == ("run-1", 1, "ada", HEAT)
    assert 160 <= first.expires < 200
    agent.reply(first, state=loop_state(revision=2))
    assert sending.result().result == "applied"
    assert fleet.loop(OVEN).state.revision == 2


def test_a_command_that_expired_on_an_old_status_is_renewed_once(agent, send):
    sending = send(command_id="c1")
    first = agent.next_command()
    agent.reply(first, "expired", uptime=5000)
    agent.reply(first, "expired", uptime=5001)  # to a repeat that was already on its way
    renewed = wait_until(lambda: (command := agent.next_command()) != first and command)
    assert renewed.model_copy(update={"expires": first.expires}) == first
    assert 5000 < renewed.expires <= 5060
    assert agent.next_command() == renewed
    agent.reply(renewed)
    assert sending.result().result == "applied"


def test_only_off_follows_an_agent_into_its_next_run(agent, send):
    sending = send(Operate(mode="off"))
    agent.reply(agent.next_command(), "wrong-run", run="run-2", uptime=3)
    followed = wait_until(lambda: (command := agent.next_command()).run == "run-2" and command)
    agent.reply(followed, run="run-2")
    assert sending.result().result == "applied"

    sending = send(command_id="heat")
    for _ in range(2):
        command = wait_until(lambda: (command := agent.next_command()).id == "heat" and command)
    agent.reply(command, "wrong-run", run="run-2")
    with pytest.raises(NoReply, match="restarted"):  # the first copy may have acted
        sending.result()


def test_an_unanswered_command_is_not_retained_and_expires_with_its_sender_s_patience(mosquitto, agent, send):
    with pytest.raises(NoReply, match="did not reply"):
        send(timeout=0.3).result()
    assert agent.next_command().expires < 130
    agent.session.stop()
    with ScriptedAgent(mosquitto.url) as again:
        again.publish("stored", {"batches": ["echo"]})
        wait_until(lambda: again.stored)
        assert again.commands.empty()


def test_nothing_is_sent_to_an_offline_agent_or_without_a_broker(mosquitto, fleet, agent, send):
    agent.publish("status", AgentStatus(online=False, run="run-1").model_dump_json())
    wait_until(lambda: not fleet.loop(OVEN).online)
    with pytest.raises(AgentOffline, match="offline"):
        send().result()
    mosquitto.kill()
    wait_until(lambda: not fleet.connected and not fleet.health().ready)
    with pytest.raises(AgentOffline):
        send().result()
    assert agent.commands.empty()


def test_off_is_sent_to_an_agent_that_looks_offline_and_expires_with_its_sender(fleet, agent, send):
    agent.publish("status", AgentStatus(online=False, run="run-1", uptime=500).model_dump_json())
    wait_until(lambda: not fleet.loop(OVEN).online)
    with pytest.raises(NoReply, match="looks offline, and the heater may still be on"):
        send(Operate(mode="off"), timeout=0.5).result()
    command = agent.commands.get(timeout=30)
    assert command.is_plain_off
    assert 500 < command.expires <= fleet._directory.clock(OVEN, time.monotonic())[1]


def test_a_real_agent_that_looks_offline_is_switched_off(tmp_path, mosquitto, fleet, monkeypatch):
    loops = {OVEN.loop: simulated_loop(start={"mode": "auto", "setpoint": 50})}
    with AgentProcess(tmp_path / "edge", mosquitto.url, loops, site=OVEN.site, agent=OVEN.agent):
        wait_until(fleet.loops, "discovery")
        monkeypatch.setattr(directory, "SILENT_AFTER", 0.0)
        assert not fleet.loop(OVEN).online
        assert fleet.send(OVEN, Operate(mode="off"), author="ada", timeout=60).state.mode == "off"


def test_a_supervisor_of_one_site_leaves_the_others_alone(mosquitto, mqtt, history):
    with Fleet(mqtt, history, site="demo") as fleet, ScriptedAgent(mosquitto.url) as agent:
        wait_until(fleet.health)
        for agent.site in ("plant1", "demo"):
            agent.announce()
            agent.send("batch", rows([1]))
        wait_until(lambda: fleet.loops() and history.latest(*ALL_TIME))
        assert [loop.id for loop in fleet.loops()] == list(history.latest(*ALL_TIME)) == [("demo", *OVEN[1:])]
        assert not agent.stored


def test_only_an_offline_agent_can_be_forgotten(mosquitto, fleet, agent):
    with pytest.raises(InputError, match="is online"):
        fleet.forget(*OVEN[:2])
    agent.publish("status", AgentStatus(online=False, run="run-1").model_dump_json(), retain=True)
    wait_until(lambda: not fleet.loop(OVEN).online)
    fleet.forget(*OVEN[:2])
    assert fleet.agents() == fleet.loops() == []
    fleet.stop()
    with Peer(mosquitto.url, agent=OVEN.agent) as late:
        late.publish("reply", {"id": "after any retained message"})
        wait_until(lambda: late.heard["reply"])
        assert list(late.heard) == ["reply"]


def test_bad_commands_are_refused(fleet, agent):
    with pytest.raises(UnknownLoop):
        fleet.send(OVEN._replace(loop="bath"), HEAT, author="ada")
    with pytest.raises(InputError, match="author"):
        fleet.send(OVEN, HEAT, author="")
    with pytest.raises(InputError, match="timeout"):
        fleet.send(OVEN, HEAT, author="ada", timeout=float("nan"))


def test_the_real_agent_s_samples_are_stored_once_after_1000_unheard_messages(
    tmp_path, mosquitto, mqtt, influxd
):
    """An unanswered agent soon stops sending, so the test fills the broker's queue itself."""
    loop = LoopId("plant1", "pi", "oven")
    with (
        open_history(tmp_path, new_database(influxd)) as history,
        Peer(mosquitto.url, acknowledges=False) as peer,
        AgentProcess(tmp_path, mosquitto.url, speed=500, telemetry_interval=0.02),
    ):
        with Fleet(mqtt, history):
            wait_until(lambda: history.latest(*ALL_TIME), "the first samples")
        before = len(peer.heard["telemetry"])
        wait_until(lambda: len(peer.heard["telemetry"]) > before + 50, "unanswered batches")
        for batch in peer.heard["telemetry"][:50] * 21:
            peer.publish("telemetry", batch)
        wait_until(lambda: len(peer.heard["telemetry"]) > before + 1000, "over 1,000 messages")
        with Fleet(mqtt, history) as fleet:
            live = wait_until(lambda: fleet.loops() and fleet.loop(loop).sample)
            whole = list(range(round(live.elapsed)))
            wait_until(lambda: history.census(loop, 0, live.time).rows >= len(whole), "the backlog")
            assert history.samples(loop, 0, live.time).elapsed.tolist() == whole
            assert fleet.send(loop, HEAT, author="ada").state.setpoint == 60
            assert fleet.send(loop, HEAT, author="bob", revision=-1).refusal == "conflict"
