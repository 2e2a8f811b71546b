import gpiozero
import pytest
import tomli_w
from gpiozero.pins.mock import MockFactory

from heatloop_edge.agent.persistence import StateFile
from heatloop_edge.cli.main import main
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.devices import IoModule, Rs485Adapter, modbus_line
from tests.support.services import wait_until
from tests.support.tclab_emulator import TclabEmulator

HEATING = {"period": 0.2, "start": {"mode": "auto", "setpoint": 80}}


@pytest.fixture
def off(tmp_path, capsys):
    def run(**loops):
        config = tmp_path / "edge.toml"
        config.write_text(tomli_w.dumps(AgentProcess(tmp_path, loops=loops).settings))
        return main(["off", "--config", str(config)]), *capsys.readouterr()

    return run


@pytest.mark.slow
def test_switches_off_what_a_killed_agent_left_on(tmp_path, off):
    module = IoModule(inputs=[21])
    with modbus_line("tcp", module) as line:
        device = line | {"read": {"address": 0}, "write": {"address": 2, "full": 1000}, "cut_off_coil": 0}
        oven = simulated_loop(device=device, **HEATING)
        with AgentProcess(tmp_path, loops={"oven": oven}) as agent:
            state = agent.state_dir / "state.json"
            wait_until(lambda: module.coils.get(0) and module.holding.get(2) and state.exists(), "heat")
        assert module.holding[2] > 0
        saved = state.read_bytes()
        assert off(oven=oven)[:2] == (0, "loops.oven.device: off\n")
    assert (module.holding, module.coils, state.read_bytes()) == ({2: 0}, {0: False}, saved)


@pytest.mark.slow
def test_an_adapter_s_echo_is_not_taken_for_off(off):
    module = IoModule()
    module.coils[0] = True
    with modbus_line("rtu", module) as line, Rs485Adapter(line["port"], echoes=True) as adapter:
        relay = line | {"port": adapter.port, "coil": {"address": 0}}
        sensor = {"kind": "simulated", "plant": "oven"}
        adapter.is_connected = False
        result = off(oven=simulated_loop(device=None, sensor=sensor, actuator=relay | {"timeout": 0.3}))
        assert (result[:2], module.coils) == ((1, "loops.oven.actuator: MAY STILL BE ON\n"), {0: True})
        adapter.is_connected = True
        result = off(oven=simulated_loop(device=None, sensor=sensor, actuator=relay))
        assert (result[:2], module.coils) == ((0, "loops.oven.actuator: off\n"), {0: False})


def test_a_pin_that_the_agent_refuses_is_still_switched_off(off, monkeypatch):
    factory = MockFactory()
    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory)
    sensor, relay = {"kind": "simulated", "plant": "oven"}, {"kind": "gpio", "pin": 17, "active_low": True}
    assert off(oven=simulated_loop(device=None, sensor=sensor, actuator=relay))[0] == 0
    assert (factory.pin(17).function, factory.pin(17).state) == ("output", 1)
    factory.reset()


def test_a_dead_sensor_or_port_keeps_nothing_else_on(tmp_path, off):
    gone = {"kind": "tclab", "port": str(tmp_path / "gone")}
    with TclabEmulator(boot=0) as board:
        lab = {"kind": "tclab", "port": board.port, "timeout": 10, "open_timeout": 30}
        status, out, err = off(
            lost=simulated_loop(device=gone), blind=simulated_loop(device=None, sensor=gone, actuator=lab)
        )
    assert status == 1 and "Q1 0.000" in board.commands
    assert out == "loops.lost.device: MAY STILL BE ON\nloops.blind.actuator: off\n"
    assert f"cannot open {tmp_path}/gone" in err
    assert not (tmp_path / "state").exists()


def test_refuses_beside_a_running_agent(tmp_path, off):
    running = StateFile(tmp_path / "state")
    running.claim()
    status, _, err = off(oven=simulated_loop())
    running.release()
    assert status == 1 and "the agent is running" in err
