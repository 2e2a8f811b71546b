"""The real agent in its own process, while its config file is edited."""

import os
import pty
import signal
import subprocess
import sys
import threading
from itertools import pairwise

import pytest

from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.local import LocalRequest, ask
from heatloop_edge.agent.runner import Runner
from heatloop_edge.cli.main import main
from heatloop_edge.errors import HeatloopError
from heatloop_edge.loop import Origin
from heatloop_edge.protocol.commands import Operate
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.rigs import Rig
from tests.support.services import wait_until
from tests.support.tclab_emulator import TclabEmulator

pytestmark = pytest.mark.slow

AUTO = {"mode": "auto", "setpoint": 50}
CURE = {"unit": "C", "steps": [{"target": 60, "rate_per_hour": 60, "soak": 1e6}]}
FIRING = {"programs": {"cure": CURE}, "start": {"program": "cure"}}


def look(agent):
    def answer():
        try:
            return ask(agent.state_dir, LocalRequest())
        except HeatloopError:
            return None

    return wait_until(answer, "the agent")


def states(agent):
    return {state.loop: state for state in look(agent).states}


def reload(agent, text=None):
    """Save the settings, or this text, and return what the agent logs of the reload."""

    def outcomes():
        return [line for line in agent.log.read_text().splitlines() if "agent: reload:" in line]

    look(agent)
    before = len(outcomes())
    agent.write_config() if text is None else agent.config.write_text(text)
    agent.process.send_signal(signal.SIGHUP)
    return wait_until(lambda: outcomes()[before:], "the reload")[0]


def on_board(board, channel, input):
    device = {"kind": "tclab", "port": board.port, "channel": channel, "timeout": 10}
    return simulated_loop(period=0.2, device=device, start={"mode": "manual", "input": input})


def test_an_untouched_loop_does_not_notice_and_an_edited_one_goes_on(tmp_path, mosquitto):
    loops = {"kiln": simulated_loop(**FIRING), "oven": simulated_loop(**FIRING, resume_within=0)}
    with Peer(mosquitto.url) as peer, AgentProcess(tmp_path / "a", mosquitto.url, loops, speed=100) as agent:
        peer.send({"kind": "tune", "controller": {"kind": "pid", "period": 1, "kp": 4, "ti": 50}})
        wait_until(lambda: len(peer.samples()) > 200, "a warm oven")
        before, stale = states(agent), peer.command({"kind": "operate", "mode": "manual"})
        loops["oven"]["limits"] = {"max_temperature": 150}
        loops["kiln"]["start"] = AUTO
        loops["bath"] = simulated_loop(start=AUTO)
        assert reload(agent).endswith("edited oven; added bath")
        wait_until(lambda: len(peer.samples("bath")) > 100, "the new loop")
        after = states(agent)
        assert peer.deliver(stale)["refusal"] == "conflict"
        wait_until(lambda: "bath" in peer.heard["status"][-1]["loops"], "the status")
    assert (after["kiln"].run, after["kiln"].revision) == (before["kiln"].run, before["kiln"].revision)
    assert (after["oven"].limits.max_temperature, after["oven"].controller.kp) == (150, 4)
    assert [(each.mode, each.alarms) for each in after.values()] == [("auto", {})] * 3
    for name in ("kiln", "oven"):
        rows = peer.samples(name)
        assert [row[2] for row in rows] == list(range(len(rows)))
        assert all(0 <= later[6] - earlier[6] < 0.02 for earlier, later in pairwise(rows))
        assert max(abs(row[6] - row[4]) for row in rows[150:]) < 1.5


def test_a_removed_loop_is_switched_off_beside_its_neighbour_and_comes_back_off(tmp_path, mosquitto):
    with TclabEmulator(boot=0) as board, Peer(mosquitto.url) as peer:
        left, right = on_board(board, 1, 30), on_board(board, 2, 60)
        with AgentProcess(tmp_path / "a", mosquitto.url, {"left": left, "right": right}) as agent:
            wait_until(lambda: list(board.heaters) == [30, 60], "heat")
            seen = len(board.commands)
            agent.settings["loops"] = {"left": left}
            assert reload(agent).endswith("removed right")
            assert list(board.heaters) == [30, 0]
            gone = peer.state("right", lambda state: state["mode"] == "off")
            agent.settings["loops"] = {"left": left, "right": right}
            reload(agent)
            back = states(agent)["right"]
            assert (back.mode, back.revision > gone["revision"]) == ("off", True)
            assert "missing from the config file" in back.alarms["stays-off"]
            assert {each for each in board.commands[seen:] if each[:2] in ("Q1", "X", "A")} <= {"Q1 30.000"}


def test_a_loop_on_new_wiring_is_off_on_both_the_old_and_the_new_heater(tmp_path):
    with (
        TclabEmulator(boot=0) as board,
        AgentProcess(tmp_path, loops={"oven": on_board(board, 1, 30)}) as agent,
    ):
        wait_until(lambda: board.heaters[0] == 30, "heat")
        agent.settings["loops"] = {"oven": on_board(board, 2, 30)}
        reload(agent)
        wait_until(lambda: look(agent).samples, "a tick")
        assert "device: channel" in states(agent)["oven"].alarms["stays-off"]
        assert list(board.heaters) == [0, 0]


def test_a_trip_stays_and_a_program_that_new_limits_forbid_stops_with_an_alarm(tmp_path):
    hot = simulated_loop(start={"mode": "manual", "input": 100}, limits={"max_temperature": 30})
    loops = {"hot": hot, "oven": simulated_loop(**FIRING)}
    with AgentProcess(tmp_path, loops=loops, speed=100) as agent:
        wait_until(lambda: states(agent)["hot"].trip, "a trip")
        hot["limits"] = {"max_temperature": 180}
        loops["oven"] = simulated_loop(limits={"max_temperature": 55})
        reload(agent)
        after = states(agent)
    assert (after["hot"].trip.code, after["oven"].mode) == ("over-temperature", "off")
    assert "step 1: 60 °C is not below" in after["oven"].alarms["stays-off"]


def test_a_wrong_file_changes_nothing_and_a_setting_of_the_agent_asks_for_a_restart(tmp_path, capsys):
    loops = {"kiln": simulated_loop(**FIRING), "oven": simulated_loop(start=AUTO)}
    real = simulated_loop(device={"kind": "tclab", "port": str(tmp_path / "ttyNone")})
    with AgentProcess(tmp_path, loops=loops, speed=20) as agent:
        before, sound = states(agent), dict(agent.settings)
        assert "not valid TOML" in reload(agent, "site = = 1")
        for changes, cause in [
            ({"loops": {"oven": simulated_loop(perod=2)}}, "perod: unknown setting"),
            (
                {"loops": {"oven": simulated_loop(follow={"signal": "kiln.output"})}},
                "no signal 'kiln.output'",
            ),
            ({"loops": {"oven": real}, "speed": 1}, "speed is for simulations"),
        ]:
            agent.settings = sound | changes
            assert cause in reload(agent)
            wait_until(lambda cause=cause: cause in look(agent).alarms["config-refused"], "the alarm")
        agent.settings = sound | {"spool_megabytes": 1}
        assert reload(agent).endswith("no loop has changed")
        wait_until(lambda: list(look(agent).alarms) == ["restart-needed"], "the alarm")
        assert main(["local", "status", "--config", str(agent.config)]) == 0
        assert "applies the change of spool_megabytes" in capsys.readouterr().out
        agent.settings = sound
        reload(agent)
        wait_until(lambda: not look(agent).alarms, "no alarm")
        assert {name: (each.mode, each.revision) for name, each in states(agent).items()} == {
            name: ("auto", each.revision) for name, each in before.items()
        }


def test_an_off_that_comes_during_the_hand_over_reaches_the_new_loop():
    old, new = (Runner(Rig(start=AUTO).loop, None, Clock(), lambda: None) for _ in range(2))
    off = threading.Thread(target=old.execute, args=(Operate(mode="off"), Origin(), None, None, "run"))
    with old.handing_over(new) as saved:
        off.start()
        new.restore(saved)
        new.carry_on(saved)
    off.join()
    assert new.loop.mode == "off"


def test_closing_its_terminal_still_stops_the_agent(tmp_path):
    agent, (window, terminal) = AgentProcess(tmp_path), pty.openpty()
    agent.write_config()
    command = ["setsid", "--ctty", sys.executable, "-m", "heatloop_edge", "run", "--config", agent.config]
    with subprocess.Popen(command, stdin=terminal, stderr=subprocess.DEVNULL) as process:
        try:
            look(agent)
            os.close(terminal)
            os.close(window)
            assert process.wait(60) == 0
        finally:
            process.kill()
