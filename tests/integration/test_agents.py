"""Agents that die, lose loops, are cloned or replaced, or have a wrong clock, on real Mosquitto."""

import json
import shutil
import time
import tomllib

import pytest

from heatloop.fleet import link_alarms
from heatloop.fleet.alarms import watch
from heatloop.fleet.link import runs
from heatloop.web import Server, ServerSettings
from heatloop_edge.protocol.topics import LoopId
from tests.deploy.test_enrolment import ShippedMosquitto, credentials
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.link_faults import WallClock, active_alarms, await_alarm, await_clearing
from tests.support.services import wait_until
from tests.support.supervisors import TOKEN, Api, LocalSupervisor
from tests.support.telemetry import ALL_TIME, SECOND

pytestmark = pytest.mark.slow

PI, OVEN = "plant1/pi", "plant1/pi/oven"
HEATING = {"mode": "auto", "setpoint": 50}
YEAR = 365 * 86400


@pytest.fixture(autouse=True)
def no_delays(monkeypatch):
    monkeypatch.setattr(link_alarms, "_DELAY", 0.0)
    for name in ("_DELAY", "OFF_DELAY"):
        monkeypatch.setattr(watch, name, 0.0)


@pytest.fixture
def heatloop(cli, monkeypatch):
    def run(server, *words):
        for name, value in server.api.env.items():
            monkeypatch.setenv(name, value)
        return cli(*words)

    return run


def test_a_dead_pi_and_a_missing_loop_outlive_broker_and_supervisor_until_they_are_forgotten(
    tmp_path, mosquitto, heatloop
):
    server = LocalSupervisor(tmp_path / "supervisor", mosquitto.url)
    agent = AgentProcess(
        tmp_path / "edge", mosquitto.url, {"oven": simulated_loop(), "bath": simulated_loop()}
    )
    with server:
        with agent:
            server.api.loop(f"{PI}/bath")
        del agent.settings["loops"]["bath"]
        with agent:
            await_alarm(server, f"{PI}/bath", "missing")
            server.api.loop()
            assert "missing" in server.api.refused(f"/loops/{PI}/bath/operate", setpoint=30)["message"]
            assert "online" in heatloop(server, "forget", OVEN).err
        raised = await_alarm(server, PI, "offline").raised
    mosquitto.kill()
    with mosquitto:
        with server:
            wait_until(server.supervisor.fleet.health)
            listed = server.api.get("/loops")["items"]
            assert [(each["id"], each["online"]) for each in listed] == [(f"{PI}/bath", False), (OVEN, False)]
            assert heatloop(server, "forget", f"{PI}/bath").status == 0
            await_clearing(server, f"{PI}/bath", "missing")
            assert active_alarms(server)[PI, "offline"].raised == raised
            assert heatloop(server, "forget", PI).status == 0
            wait_until(
                lambda: not [each for each in server.api.get("/alarms")["items"] if PI in each["source"]]
            )
        with server:
            assert server.api.get("/agents")["total"] == server.api.get("/loops")["total"] == 0


def test_clones_that_evict_each_other_raise_an_alarm_and_off_reaches_both(tmp_path, cli, monkeypatch):
    broker = ShippedMosquitto(tmp_path / "broker")
    assert cli("broker", broker.folder, "--host", "127.0.0.1", "--port", broker.port).status == 0
    assert cli("enroll", PI, "--broker", broker.folder, "--out", tmp_path / "first").status == 0
    shutil.copytree(tmp_path / "first", tmp_path / "second")
    config = tomllib.loads((tmp_path / "first/edge.toml").read_text())
    config |= {"state_dir": "state", "loops": {"oven": simulated_loop(start=HEATING)}}
    first, second = (AgentProcess(tmp_path / name, **config) for name in ("first", "second"))
    mqtt = credentials(broker.folder / "supervisor", broker.supervisor_port, "supervisor")
    settings = ServerSettings(tmp_path / "supervisor", mqtt, port=0, token=TOKEN)
    with broker, Server(settings) as server, first:
        api, operate = Api(server.url), f"/loops/{OVEN}/operate"
        run = api.loop()["state"]["run"]
        with second:
            # The off is sent before the clone can be told from a restart.
            wait_until(lambda: server.supervisor.fleet.agent("plant1", "pi").status.run != run)
            assert api.post(operate, mode="off")["mode"] == "off"
            for agent in (first, second):
                assert (
                    json.loads((agent.state_dir / "state.json").read_text())["loops"]["oven"]["mode"] == "off"
                )
            assert await_alarm(server, PI, "clone").priority == "high"
            assert "only off is sent" in api.refused(operate, mode="auto")["message"]
        monkeypatch.setattr(server.supervisor.commands, "_timeout", 0.5)
        assert "the heater may still be on" in api.refused(operate, mode="off")["message"]
        monkeypatch.setattr(runs, "_GONE_AFTER", 0.0)
        await_clearing(server, PI, "clone")


def test_a_blank_pi_raises_an_alarm_and_one_command_restores_what_is_gone(tmp_path, mosquitto, heatloop):
    def setup():
        state = server.api.loop()["state"]
        return [state[key] for key in ("controller", "model", "programs")]

    server = LocalSupervisor(tmp_path / "supervisor", mosquitto.url)
    loops = {"oven": simulated_loop(start=HEATING)}
    with server, AgentProcess(tmp_path / "tuned", mosquitto.url, loops):
        server.api.loop()
        controller, model = (
            {"kind": "pid", "period": 1, "kp": 2.5, "ti": 90},
            {"gain": 1.2, "lags": [120, 10]},
        )
        server.api.post(f"/loops/{OVEN}/tuning", controller=controller, model=model)
        assert heatloop(server, "program", "store", OVEN, "cure", "examples/cure.toml").status == 0
        tuned = setup()
        assert "has lost nothing" in heatloop(server, "reinstate", PI).err
    with AgentProcess(tmp_path / "blank", mosquitto.url, loops):
        with server:
            assert "controller, model, program cure" in await_alarm(server, OVEN, "setup-lost").text
            server.api.loop()
            server.api.post(f"/loops/{OVEN}/operate", setpoint=55)
        with server:
            assert server.api.loop()["mode"] == "auto"
            restored = heatloop(server, "reinstate", PI, "--reason", "a new card")
            assert restored.out == f"{OVEN} is off, and has got back its controller, model, program cure\n"
            assert (setup(), server.api.loop()["mode"]) == (tuned, "off")
            [entry] = server.api.get("/audit", action="reinstate")
            assert (entry["target"], entry["outcome"], entry["reason"]) == (OVEN, "applied", "a new card")
            await_clearing(server, OVEN, "setup-lost")
    with server, AgentProcess(tmp_path / "another", mosquitto.url, loops):
        await_alarm(server, OVEN, "setup-lost")
        assert heatloop(server, "reinstate", OVEN, "--accept").status == 0
        await_clearing(server, OVEN, "setup-lost")
        assert server.api.loop()["mode"] == "auto"
        assert server.api.get("/audit", action="accept-setup")[0]["before"]["model"]["gain"] == 1.2


def test_a_clock_that_jumps_years_ahead_leaves_no_sample_there_and_one_that_stays_raises_an_alarm(
    tmp_path, mosquitto
):
    def await_samples():
        seen = server.api.loop()["reading"]["time"]
        server.api.loop(until=lambda loop: loop["reading"]["time"] > seen + 0.3)

    def stored():
        return server.supervisor.history.samples(LoopId.parse(OVEN), *ALL_TIME)

    clock = WallClock(tmp_path / "clock")
    agent = AgentProcess(tmp_path / "edge", mosquitto.url, env=clock.env, speed=10, telemetry_interval=0.1)
    with LocalSupervisor(tmp_path / "supervisor", mosquitto.url) as server:
        with agent:
            await_samples()
            clock.set(9 * YEAR)
            server.api.post(f"/loops/{OVEN}/operate", mode="off")  # This saves the state.
            await_samples()
            clock.set(0)
            await_samples()
            await_alarm(server, PI, "edge:clock")
        assert stored().time.max() < time.time_ns() + SECOND
        assert stored().elapsed.tolist() == sorted(set(stored().elapsed))
        assert not [each for each in server.supervisor.alarms.listed() if each.code == "clock-skew"]
        clock.set(9 * YEAR)
        with agent:
            assert "9 years ahead" in await_alarm(server, PI, "clock-skew").text
            assert agent.stop() == 0
        clock.set(0)
        with agent:
            await_clearing(server, PI, "clock-skew")
            assert server.api.loop()["reading"]["time"] < time.time() + 1
