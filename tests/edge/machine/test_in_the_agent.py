"""A machine in the real agent, with its threads, its state file and a broker."""

import json
import signal

import pytest

from heatloop_edge.cli.main import main
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.machine_rigs import zone_tables
from tests.support.services import wait_until

ZONES = ["feed", "middle", "die"]
BARREL = {"title": "Barrel", "zones": ZONES, "max_watts": 2200, "spread": 8, "standby": 120}


@pytest.mark.slow
def test_a_machine_heats_up_reloads_restarts_and_trips(tmp_path, mosquitto, capsys):
    loops = zone_tables(law="pid") | {"oven": simulated_loop(start={"mode": "auto", "setpoint": 50})}
    machine = dict(BARREL)
    agent = AgentProcess(tmp_path, mosquitto.url, loops, speed=300, machines={"barrel": machine})

    def local(*words):
        code = main(["local", *words, "--config", str(agent.config)])
        return code, "".join(capsys.readouterr())

    def setpoints_become(*wanted):
        for name, setpoint in zip(ZONES, wanted, strict=True):
            peer.state(name, lambda state, at=setpoint: (state["mode"], state["setpoint"]) == ("auto", at))

    with Peer(mosquitto.url) as peer, agent:
        state = peer.state("barrel")
        assert (state["title"], state["watts"], state["machine"]["zones"]) == ("Barrel", 3000, ZONES)
        assert (peer.state("die")["zone_of"], peer.state("oven")["zone_of"]) == ("barrel", None)
        assert (
            peer.send({"kind": "operate", "mode": "auto", "setpoint": 150}, "barrel")["result"] == "applied"
        )
        assert "barrel" in peer.heard["status"][-1]["loops"]
        peer.state("barrel", lambda state: state["machine"]["is_ready"])
        rows = wait_until(lambda: (rows := peer.samples("barrel")) and rows[-1][4] > 147 and rows)
        assert max(row[7].get("spread", 0) for row in rows) < 8
        assert 2000 < max(row[7]["watts"] for row in rows) <= 2200.001

        assert "barrel: auto" in local("level", "barrel", "standby")[1]
        oven = peer.state("oven")["revision"]
        machine["offsets"] = {"die": 5}
        agent.write_config()
        agent.process.send_signal(signal.SIGHUP)
        setpoints_become(120, 120, 125)
        assert peer.state("oven")["revision"] == oven

        assert agent.stop() == 0
        assert json.loads((agent.state_dir / "state.json").read_text())["format"] == 1
        peer.states.clear()
        agent.start()
        peer.state("barrel", lambda each: each["run"] != state["run"])
        setpoints_become(120, 120, 125)

        loops["die"]["device"]["changes"] = [{"at": 20, "fault": "sensor-error"}, {"at": 60, "fault": "none"}]
        agent.write_config()
        agent.process.send_signal(signal.SIGHUP)
        assert "zone die tripped" in peer.state("barrel", lambda state: state["trip"])["trip"]["reason"]
        assert not peer.state("feed", lambda state: state["mode"] == "off")["trip"]
        wait_until(lambda: local("reset", "barrel")[0] == 0, "the sensor to come back")
        assert peer.state("die", lambda state: state["mode"] == "off" and not state["trip"])
        assert peer.state("oven")["mode"] == "auto"

        assert local("set", "barrel", "--mode", "auto", "--setpoint", "212F")[0] == 0
        setpoints_become(100, 100, 105)
        machine |= {"zones": ZONES[:2], "offsets": {}}
        agent.write_config()
        agent.process.send_signal(signal.SIGHUP)
        state = peer.state("barrel", lambda state: state["mode"] == "off")
        assert "zones: die" in state["alarms"]["stays-off"]
        assert peer.state("die", lambda state: not state["zone_of"])["mode"] == "off"


def test_check_covers_machines(tmp_path, capsys):
    loops = zone_tables(law="pid")
    agent = AgentProcess(tmp_path, None, loops, machines={"barrel": BARREL})

    def check():
        agent.write_config()
        return main(["check", "--config", str(agent.config)]), *capsys.readouterr()

    code, out, _ = check()
    assert code == 0
    assert "barrel: a machine of feed, middle, die; their 3000 W take turns within 2200 W" in out
    for wrong, message in (({"spred": 8}, "machines.barrel.spred"), ({"standby": 300}, "barrel.standby")):
        agent.settings["machines"] = {"barrel": BARREL | wrong}
        code, _, error = check()
        assert (code, message in error) == (2, True)
    agent.settings["machines"] = {"barrel": BARREL}
    loops["die"]["period"] = -1
    code, out, error = check()
    assert (code, "loops.die.period" in error, "feed: ok" in out) == (2, True, True)
