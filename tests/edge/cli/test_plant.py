import json
import signal
import subprocess
import sys
import tomllib
from contextlib import contextmanager

import pytest
import serial
from pymodbus.client import ModbusTcpClient

from heatloop_edge.cli.main import main
from heatloop_edge.devices.serving.live_plant import LivePlant
from heatloop_edge.devices.serving.modbus_server import TEMPERATURE, ModbusPlant
from heatloop_edge.devices.serving.terminal import NullModem
from heatloop_edge.protocol.models import PlantModel
from tests.support.devices import modbus_line, opened
from tests.support.services import wait_until

MODEL = {"gain": 10, "lags": [5], "offset": 20, "input_unit": "V", "input_range": [0, 5]}


@contextmanager
def served(*words):
    command = [sys.executable, "-m", "heatloop_edge", "plant", "--speed", "100", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline()
        finally:
            process.terminate()
    assert process.returncode == 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "half"),
    [
        ([], 50),
        (["--protocol", "modbus-rtu"], 2.5),
        (["--protocol", "modbus-tcp", "--listen", "127.0.0.1:0"], 2.5),
    ],
)
def test_the_printed_device_drives_a_model_file_until_it_is_reset(tmp_path, flags, half):
    file = tmp_path / "model.json"
    file.write_text(json.dumps({"model": MODEL, "fit": {}}))
    with (
        served(file, *flags) as (process, line),
        opened(device=tomllib.loads(line)["device"] | {"timeout": 10}) as device,
    ):
        assert device.read(0).value == 20
        device.write(half, {})
        wait_until(lambda: device.read(0).value == pytest.approx(45, abs=0.01))
        process.send_signal(signal.SIGUSR1)
        wait_until(lambda: device.read(0).value == 20)


@pytest.mark.slow
def test_on_a_given_port_with_a_reset_command():
    with (
        NullModem() as (plant_end, host_end),
        served("kettle", "--port", plant_end, "--noise", 0, "--json") as (_, line),
        serial.Serial(host_end, timeout=30) as host,
    ):

        def ask(command):
            host.write(command + b"\n")
            return host.readline()

        assert json.loads(line)["address"] == plant_end
        ask(b"Q1 100")
        wait_until(lambda: float(ask(b"T1")) > 22)
        assert [ask(b"RESET"), ask(b"T1"), ask(b"R1")] == [b"Reset\r\n", b"20.000\r\n", b"0.000\r\n"]


def test_the_register_map_as_a_plc_sees_it():
    now = 0.0
    unit = ModbusPlant(LivePlant("oven", speed=100, noise=0, clock=lambda: now))
    with (
        modbus_line("tcp", unit) as line,
        ModbusTcpClient(line["host"], port=line["tcp_port"], timeout=30) as plc,
    ):
        plc.write_register(0, 5000)
        plc.write_registers(2, unit.signals["valve"].encode(50))
        assert plc.write_registers(2, [0x7FC0, 0]).exception_code == 3
        now = 80.0
        words = plc.read_input_registers(0, count=4).registers
        assert [words[0] / 10, TEMPERATURE.decode(words[2:])] == pytest.approx([71.37] * 2, abs=0.1)
        plc.write_coil(0, True)
        assert plc.read_holding_registers(0).registers == [10_000]
        assert plc.write_register(1, 1).registers == [1]
        assert plc.read_input_registers(0).registers == [325]
        assert plc.read_holding_registers(0, count=4).registers == [0, 0, *unit.signals["valve"].encode(100)]
        assert not plc.read_coils(0).bits[0]


def test_a_pulse_shorter_than_a_step_gives_its_heat():
    now = 0.01
    plant = LivePlant(PlantModel(gain=1, integrators=1, delay=1000), clock=lambda: now)
    now = 0.02
    plant.drive(100)
    now = 0.05
    plant.drive(0)
    now = 1001
    assert plant.temperature == pytest.approx(3)


@pytest.mark.parametrize(
    ("words", "content", "message"),
    [
        (["ovn"], None, "neither a model file nor one of lab-heater"),
        (["oven", "--speed", "nan"], None, "--speed must be"),
        (["oven", "--listen", "127.0.0.1:0"], None, "--listen needs"),
        (["oven", "--protocol", "modbus-tcp", "--listen", "5020"], None, "HOST:PORT"),
        (["model.json"], "[" * 100_000, "nested too deeply"),
        (["model.json"], "[]", "holds no model"),
        (["model.json"], '{"model": {"gain": 1, "lags": [-1]}}', "lags.0"),
        (["model.json"], '{"version": 4, "model": {}}', "version 4 model file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_input(tmp_path, monkeypatch, capsys, words, content, message):
    monkeypatch.chdir(tmp_path)
    if content:
        (tmp_path / "model.json").write_text(content)
    assert main(["plant", *words]) == 2
    assert message in capsys.readouterr().err
