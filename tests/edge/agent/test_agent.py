"""The real agent in its own process: its timing, its ways out, its restarts and its devices' faults."""

import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
from itertools import pairwise

import pytest

from heatloop_edge.agent.local import LocalRequest, _address, ask
from heatloop_edge.cli.main import main
from heatloop_edge.errors import HeatloopError
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.descriptors import no_file_descriptors
from tests.support.services import free_port, wait_until
from tests.support.tclab_emulator import TclabEmulator

AUTO = {"mode": "auto", "setpoint": 50}
MANUAL = {"mode": "manual", "input": 60}


def look(agent, until=lambda states: True):
    def states():
        try:
            answer = ask(agent.state_dir, LocalRequest())
        except HeatloopError:
            return None
        found = {state.loop: state for state in answer.states}
        return found if answer.samples and until(found) else None

    return wait_until(states, "the agent's state")


def local(agent, *words):
    return main(["local", *words, "--config", str(agent.config)])


def on_board(board):
    return {"oven": simulated_loop(period=0.1, device={"kind": "tclab", "port": board.port}, start=MANUAL)}


def with_changes(*changes, **table):
    return simulated_loop(
        device={"kind": "simulated", "plant": "lab-heater", "changes": list(changes)}, **table
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGTSTP"])
def test_the_heater_is_off_on_a_signal(tmp_path, name):
    with TclabEmulator() as board, AgentProcess(tmp_path, loops=on_board(board)) as agent:
        wait_until(lambda: board.heaters[0] == 60, "heat")
        agent.process.send_signal(getattr(signal, name))
        assert agent.process.wait(30) == 0
        wait_until(lambda: board.heaters[0] == 0, "off")


@pytest.mark.slow
def test_the_heater_is_off_when_a_thread_of_the_agent_fails(tmp_path):
    sabotage = (
        "import sys; from heatloop_edge.agent.telemetry import TelemetrySender\n"
        "from heatloop_edge.cli.main import main\n"
        "TelemetrySender._work = lambda self, *_: 1 / (self._runners['oven'].latest is None)\n"
        "sys.exit(main(sys.argv[1:]))"
    )
    with TclabEmulator() as board:
        agent = AgentProcess(tmp_path, loops=on_board(board))
        agent.write_config()
        command = [sys.executable, "-c", sabotage, "run", "--config", agent.config]
        ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
        assert (ended.returncode, "heaters off" in ended.stderr) == (1, True)
        assert any(command.startswith("Q1 60") for command in board.commands)
        wait_until(lambda: board.heaters[0] == 0, "off")


def test_it_controls_with_no_broker_and_delivers_every_sample_later(tmp_path, mosquitto):
    mosquitto.kill()
    loops = {"oven": simulated_loop(start=AUTO), "slow": simulated_loop(period=2.5, start=AUTO)}
    with AgentProcess(tmp_path / "agent", mosquitto.url, loops, speed=500) as agent:
        look(agent)
        wait_until(lambda: ask(agent.state_dir, LocalRequest()).samples[0][2] > 1200, "1,200 samples")
        assert agent.stop() == 0
        mosquitto.start()
        agent.settings["speed"] = 1
        with Peer(mosquitto.url) as peer:
            agent.start()
            wait_until(lambda: [row[2] for row in peer.samples()[:1200]] == list(range(1200)), "the backlog")
            assert peer.samples()[1199][4] == pytest.approx(50, abs=0.2)
            assert [row[2] for row in peer.samples("slow")[:400]] == [2.5 * count for count in range(400)]


def test_deadlines_do_not_drift_and_missed_ticks_are_counted(tmp_path, mosquitto):
    loops = {"oven": simulated_loop(period=0.05)}
    with Peer(mosquitto.url) as peer, AgentProcess(tmp_path / "agent", mosquitto.url, loops) as agent:
        wait_until(peer.samples)
        agent.process.send_signal(signal.SIGSTOP)
        subprocess.run(["sleep", "0.5"], check=True)
        agent.process.send_signal(signal.SIGCONT)
        seen = len(peer.samples())
        wait_until(lambda: len(peer.samples()) > seen + 20)
        agent.stop()
        status = wait_until(lambda: not peer.heard["status"][-1]["online"] and peer.heard["status"][-1])
    ticks = [row[2] / 0.05 for row in peer.samples()]
    missed = sum(round(later - earlier) - 1 for earlier, later in pairwise(ticks))
    assert ticks == pytest.approx([round(tick) for tick in ticks])
    assert status["overruns"]["oven"] >= missed >= 8


@pytest.mark.slow
def test_mode_and_trip_outlive_a_kill_and_a_trip_is_reset_at_the_device(tmp_path, capsys):
    hot = simulated_loop(start=MANUAL, limits={"max_temperature": 40})
    with AgentProcess(tmp_path, loops={"oven": simulated_loop(), "hot": hot}, speed=100) as agent:
        look(agent, lambda states: states["hot"].trip)
        assert local(agent, "set", "oven", "--mode", "auto", "--setpoint", "45") == 0
        wait_until(lambda: '"setpoint":45' in (agent.state_dir / "state.json").read_text())
        agent.kill()
        agent.start()
        states = look(agent)
        assert (states["oven"].mode, states["oven"].setpoint, states["hot"].mode) == ("auto", 45, "off")
        assert local(agent, "set", "hot", "--mode", "manual") == 2
        assert "needs a reset" in capsys.readouterr().err
        assert local(agent, "reset", "hot") == 0
        assert look(agent)["hot"].trip is None
        assert local(agent, "set", "oven", "--mode", "off") == 0
        agent.kill()
        assert look(agent.start())["oven"].mode == "off"


@pytest.mark.slow
def test_a_second_agent_on_the_same_state_is_refused(tmp_path, capsys):
    with AgentProcess(tmp_path) as agent:
        look(agent)
        assert main(["run", "--config", str(agent.config)]) == 1
        assert "another agent" in capsys.readouterr().err


@pytest.mark.slow
def test_with_unreadable_state_every_loop_starts_tripped(tmp_path):
    agent = AgentProcess(tmp_path, loops={"oven": simulated_loop(start=AUTO)})
    agent.state_dir.mkdir()
    (agent.state_dir / "state.json").write_text('{"format": 1')
    with agent:
        assert look(agent)["oven"].trip.code == "state-lost"


def test_state_from_a_newer_release_is_refused_and_kept(tmp_path, capsys):
    agent = AgentProcess(tmp_path)
    agent.write_config()
    agent.state_dir.mkdir()
    (agent.state_dir / "state.json").write_text('{"format": 2}')
    assert main(["run", "--config", str(agent.config)]) == 2
    assert "newer" in capsys.readouterr().err
    assert json.loads((agent.state_dir / "state.json").read_text()) == {"format": 2}


def test_control_and_delivery_go_on_with_an_alarm_when_nothing_can_be_written(tmp_path, mosquitto):
    agent = AgentProcess(tmp_path / "agent", mosquitto.url, {"oven": simulated_loop(start=AUTO)}, speed=200)
    (agent.state_dir / "state.new").mkdir(parents=True)  # these stop root too, as permissions would not
    (agent.state_dir / "spool").touch()
    with Peer(mosquitto.url) as peer, agent:
        wait_until(lambda: any(row[2] > 400 and abs(row[4] - 50) < 0.5 for row in peer.samples()), "control")
        wait_until(
            lambda: peer.heard["status"][-1]["alarms"].keys() == {"spool-disk", "state-disk"}, "alarms"
        )


def test_a_hung_sensor_trips_its_own_loop_only_and_starves_the_watchdog(tmp_path, mosquitto):
    quick = {"period": 0.1, "start": MANUAL, "protection": {"sensor_timeout": 2}}
    loops = {
        "oven": simulated_loop(**quick),
        "stuck": with_changes({"at": 2, "fault": "sensor-hung"}, **quick),
    }
    with tempfile.TemporaryDirectory() as short, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"{short}/notify")
        systemd.settimeout(60)
        env = os.environ | {"NOTIFY_SOCKET": f"{short}/notify"}
        with (
            Peer(mosquitto.url) as peer,
            AgentProcess(tmp_path / "a", mosquitto.url, loops, env=env) as agent,
        ):
            assert b"READY=1" in systemd.recv(100)
            assert peer.state("stuck", lambda state: state["trip"])["trip"]["code"] == "hung"
            systemd.setblocking(False)
            with pytest.raises(BlockingIOError):
                while systemd.recv(100):
                    pass
            seen = len(peer.samples())
            wait_until(lambda: len(peer.samples()) > seen + 15, "the other loop")
            assert (peer.samples()[-1][5], peer.state()["trip"]) == (60, None)
            with pytest.raises(BlockingIOError):
                systemd.recv(100)
            assert agent.stop() == 0


def test_a_device_that_is_soon_back_goes_on_where_it_was(tmp_path, mosquitto):
    changes = ({"at": 400, "fault": "unplugged"}, {"at": 403, "fault": "none"})
    loops = {"oven": with_changes(*changes, start=AUTO, protection={"sensor_timeout": 600})}
    with Peer(mosquitto.url) as peer, AgentProcess(tmp_path / "a", mosquitto.url, loops, speed=200):
        wait_until(lambda: len(peer.samples()) > 900)
    back = next(row for row in peer.samples()[401:] if row[4] is not None)
    assert (peer.samples()[399][5] > 10, peer.samples()[400][4:6], back[5]) == (
        True,
        [None, 0],
        pytest.approx(peer.samples()[399][5], abs=3),
    )
    assert peer.samples()[899][4] == pytest.approx(50, abs=1)


@pytest.mark.slow
def test_a_missing_port_is_named_and_nothing_heats(tmp_path):
    device = {"kind": "tclab", "port": str(tmp_path / "ttyNone")}
    loop = simulated_loop(period=0.1, device=device, start=AUTO, protection={"sensor_timeout": 0.5})
    with AgentProcess(tmp_path, loops={"oven": loop}) as agent:
        state = look(agent, lambda states: states["oven"].trip)["oven"]
    assert "ttyNone" in state.trip.reason
    assert "ttyNone" in state.alarms["device"]


@pytest.mark.slow
def test_it_falls_back_when_the_supervisor_is_gone_for_long(tmp_path):
    loop = simulated_loop(start=AUTO, supervisor_lost={"after": 100, "action": "setpoint", "setpoint": 30})
    with AgentProcess(tmp_path, f"mqtt://127.0.0.1:{free_port()}", {"oven": loop}, speed=100) as agent:
        assert look(agent, lambda states: states["oven"].setpoint == 30)["oven"].mode == "auto"


def test_the_edge_loads_nothing_heavy(tmp_path, mosquitto):
    with AgentProcess(
        tmp_path / "a", mosquitto.url, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    ) as agent:
        look(agent)
    imported = {line.rpartition("|")[2].strip() for line in agent.log.read_text().splitlines()}
    assert "paho" in imported
    assert not imported & {
        "numpy",
        "scipy",
        "matplotlib",
        "fastapi",
        "influxdb_client",
        "sqlite3",
        "heatloop",
    }


@pytest.mark.slow
def test_a_long_period_delays_neither_the_start_nor_the_watchdog_nor_off_nor_the_stop(tmp_path):
    with (
        TclabEmulator(boot=0) as board,
        tempfile.TemporaryDirectory() as short,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd,
    ):
        systemd.bind(f"{short}/notify")
        systemd.settimeout(60)
        loops = {"oven": on_board(board)["oven"] | {"period": 1000}}
        env = os.environ | {"NOTIFY_SOCKET": f"{short}/notify"}
        with AgentProcess(tmp_path, loops=loops, env=env) as agent:
            assert (b"READY=1" in systemd.recv(100), systemd.recv(100)) == (True, b"WATCHDOG=1")
            wait_until(lambda: board.heaters[0] == 60, "heat")
            assert local(agent, "set", "oven", "--mode", "off") == 0
            wait_until(lambda: board.heaters[0] == 0, "off")
            assert agent.stop() == 0


@pytest.mark.slow
def test_after_a_shortage_of_file_descriptors_all_works_again(tmp_path, mosquitto):
    with Peer(mosquitto.url) as peer, AgentProcess(tmp_path / "a", mosquitto.url) as agent:
        assert peer.send({"kind": "operate", "setpoint": 40})["result"] == "applied"
        with no_file_descriptors(agent.process.pid):
            with socket.socket(socket.AF_UNIX) as caller, _address(agent.state_dir) as address:
                caller.connect(address)
            assert peer.send({"kind": "operate", "setpoint": 45})["result"] == "applied"
            wait_until(lambda: "state-disk" in peer.heard["status"][-1]["alarms"], "the alarm")
        wait_until(lambda: not peer.heard["status"][-1]["alarms"], "the alarm to end")
        assert '"setpoint":45' in (agent.state_dir / "state.json").read_text()
        assert look(agent)["oven"].setpoint == 45
