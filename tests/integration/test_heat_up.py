"""`heatloop autotune --target` through the real agent, Mosquitto and supervisor, and their outages."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from heatloop.fleet.monitoring.drift_watch import find_test
from heatloop.history import InfluxSettings
from heatloop_edge.plants import find_heater
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.topics import LoopId
from tests.support.agents import AgentProcess, Peer, physical_loop
from tests.support.relay import Relay
from tests.support.services import Influxd, wait_until
from tests.support.supervisors import LocalSupervisor, SupervisorProcess
from tests.support.tclab_emulator import TclabEmulator

LOOP = "plant1/pi/oven"
HOTEND = find_heater("hotend")
TARGET = HOTEND.job.target
SPEED = 15  # the heat-up lasts over ten seconds, in which a test can break something


def heatloop(api, *words):
    command = ["env", *map("=".join, api.env.items()), sys.executable, "-m", "heatloop", *map(str, words)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def experiment_is(state):
    return lambda loop: (loop["experiment"] or {}).get("state") == state


def test_a_heater_on_a_serial_line_is_commissioned_and_then_holds_its_target(
    tmp_path, mosquitto, cli, monkeypatch
):
    with (
        TclabEmulator(speed=SPEED, plant=HOTEND.name) as board,
        LocalSupervisor(tmp_path / "supervisor", mosquitto.url) as server,
    ):
        # The board keeps its own time, so a busy machine's pauses must not count as a lost sensor.
        line = {"device": {"kind": "tclab", "port": board.port}, "protection": {"sensor_timeout": 60}}
        with AgentProcess(tmp_path / "edge", mosquitto.url, {"oven": physical_loop(**line)}, speed=SPEED):
            server.api.loop(until=lambda loop: loop["reading"] and loop["reading"]["output"])
            for name, value in server.api.env.items():
                monkeypatch.setenv(name, value)
            tuned = cli("autotune", LOOP, "--target", TARGET)
            assert tuned.status == 0, tuned.err
            assert "controller: thermal with pid kp=" in tuned.out
            assert " left\n" in tuned.err and "the loop is off: start it with" in tuned.err
            assert board.heaters[0] == 0

            assert cli(*tuned.err.split("`")[-2].split()[1:]).status == 0

            def stored():
                return server.supervisor.history.samples(LoopId.parse(LOOP), 0, 2**62)

            wait_until(
                lambda: (stored().mode == "auto").sum() * HOTEND.period > 300, "five minutes in auto", 240
            )
            series, loop = stored(), server.api.loop()
            assert board.temperatures[0] == pytest.approx(TARGET, abs=HOTEND.job.band)
            jobs = server.supervisor.jobs.page(LoopId.parse(LOOP))
    # The drift watch judges heat-ups against this very test, for as long as the loop keeps its model.
    model = PlantModel.model_validate(loop["state"]["model"])
    test = find_test(jobs, model)
    assert test and find_test(jobs, model.scaled(gain=0.75)) is None
    is_inside = (test.start <= series.time) & (series.time < test.end)
    assert np.array_equal(is_inside & (series.input > 0), (series.mode != "auto") & (series.input > 0))
    assert np.nanmax(series.output[is_inside]) == pytest.approx(TARGET, abs=15)
    assert (loop["mode"], loop["trip"], loop["state"]["controller"]["kind"]) == ("auto", None, "thermal")
    assert np.nanmax(series.output) < HOTEND.job.limit
    holding = series.output[series.elapsed > series.elapsed[-1] - 100]
    assert np.nanmax(np.abs(holding - TARGET)) < HOTEND.job.band


@contextmanager
def site(tmp_path, broker, server):
    """An agent with a hotend, and a peer that hears it whatever becomes of the supervisor."""
    loops = {"oven": physical_loop()}
    with (
        server,
        Peer(broker.url, acknowledges=False) as peer,
        AgentProcess(tmp_path / "edge", broker.url, loops, speed=SPEED, telemetry_interval=0.2),
    ):
        server.api.loop()
        yield SimpleNamespace(server=server, peer=peer)


def start(api):
    id = api.post(f"/loops/{LOOP}/autotune", target=TARGET)["id"]
    wait_until(lambda: len(api.get(f"/jobs/{id}")["steps"]) >= 2, "the test to run")
    return id


def check_tuned_from_the_whole_test(api, id):
    job = api.job(id)
    assert job["state"] == "done", job["error"]
    assert api.loop()["state"]["controller"] == job["result"]["controller"]
    assert [version["source"] for version in api.get(f"/loops/{LOOP}/versions")] == ["autotune", "edge"]
    fit = api.get(f"/fits/{job['result']['fit']}")
    assert fit["data"]["output"][0] == pytest.approx(HOTEND.ambient, abs=1)
    assert max(fit["data"]["output"]) > TARGET - 10 and not any("gaps" in note for note in fit["notes"])


def test_a_supervisor_that_is_killed_finishes_the_job_and_the_command_line_waits_for_it(tmp_path, mosquitto):
    with site(tmp_path, mosquitto, SupervisorProcess(tmp_path / "supervisor", mosquitto.url)) as running:
        server = running.server
        with heatloop(server.api, "autotune", LOOP, "--target", TARGET) as command:
            assert "is running on the edge" in command.stderr.readline()
            server.kill()
            running.peer.state(until=experiment_is("done"))
            server.start()
            out, err = command.communicate(timeout=240)
        assert command.returncode == 0 and "controller: thermal" in out, err
        assert "so this waits" in err and "takes the job up again" in err
        check_tuned_from_the_whole_test(server.api, 1)


def test_a_supervisor_that_is_stopped_leaves_the_test_running_and_respects_a_later_tuning(
    tmp_path, mosquitto
):
    with site(tmp_path, mosquitto, LocalSupervisor(tmp_path / "supervisor", mosquitto.url)) as running:
        server = running.server
        id = start(server.api)
        server.stop()
        running.peer.state(until=experiment_is("done"))
        gains = {"kind": "pid", "period": HOTEND.period, "kp": 5.0, "ti": 30.0}
        assert running.peer.send({"kind": "tune", "controller": gains})["result"] == "applied"
        job = server.start().api.job(id)
        assert job["state"] == "failed" and f"fit {job['result']['fit']} is kept" in job["error"]
        assert server.api.loop()["state"]["controller"]["kp"] == 5


def test_a_supervisor_without_its_broker_and_then_its_store_finishes_the_job(tmp_path, mosquitto):
    with Relay(mosquitto.port) as relay, Influxd(tmp_path / "influxd") as influxd:
        server = LocalSupervisor(tmp_path / "supervisor", relay.url, InfluxSettings(url=influxd.url))
        with site(tmp_path, mosquitto, server) as running:
            id = start(server.api)
            relay.cut()
            running.peer.state(until=experiment_is("done"))
            influxd.kill()
            relay.mend()
            server.api.loop(until=lambda loop: loop["online"] and not loop["running"])
            assert "waiting" in server.api.get(f"/jobs/{id}")["steps"][-1]["text"]
            influxd.start()
            check_tuned_from_the_whole_test(server.api, id)


def test_the_agent_renews_the_time_left_within_one_phase(tmp_path, mosquitto):
    def estimates():
        statuses = [state["experiment"] for state in list(peer.heard["state"]) if state["experiment"]]
        return {each["remaining"] for each in statuses if each["phase"] == "heating half way"} - {None}

    loops = {"oven": physical_loop("pottery-kiln")}
    with Peer(mosquitto.url) as peer, AgentProcess(tmp_path, mosquitto.url, loops, speed=50):
        wait_until(peer.samples, "a reading")
        peer.send({"kind": "start-experiment", "experiment": {"kind": "heat-up", "target": 1000}})
        assert wait_until(lambda: len(estimates()) >= 2, "a second estimate")


def test_ctrl_c_stops_the_heating_at_once_or_as_soon_as_the_agent_is_back(tmp_path, mosquitto):
    def interrupt(before=lambda: None):
        with heatloop(server.api, "autotune", LOOP, "--target", TARGET) as command:
            assert "is running on the edge" in command.stderr.readline()
            before()
            command.send_signal(signal.SIGINT)
            err = command.communicate(timeout=240)[1]
        assert command.returncode == 130 and "interrupted at the terminal" in err
        return err

    def lose_the_agent():
        relay.cut()
        server.api.loop(until=lambda loop: not loop["online"])

    server = LocalSupervisor(tmp_path / "supervisor", mosquitto.url)
    # In real time, and on a kiln, the test cannot end by itself.
    loops = {"oven": physical_loop("pottery-kiln")}
    with server, Relay(mosquitto.port) as relay, AgentProcess(tmp_path / "edge", relay.url, loops):
        server.api.loop()
        assert "may still be heating" not in interrupt()
        assert server.api.loop()["mode"] == "off"

        assert "may still be heating" in interrupt(lose_the_agent)
        assert server.api.loop(until=lambda loop: True)["running"] == ["experiment"]
        relay.mend()
        loop = server.api.loop(until=lambda loop: not loop["running"])
        assert (loop["mode"], loop["state"]["experiment"]["state"]) == ("off", "aborted")
