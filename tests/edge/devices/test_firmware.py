"""The driver against the built image in simavr."""

import json
import math
import os
import pty
import threading
from contextlib import contextmanager, suppress

import pytest
import tomli_w

from heatloop_edge.cli.main import main
from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.drivers import firmware_wire
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.devices import opened, wire
from tests.support.services import wait_until
from tests.support.simavr import Bench
from tests.support.tclab_emulator import TclabEmulator

TWO = {"BOARD_ID": "twin", "OUTPUT1": "pwm", "SENSOR2": "tmp36", "OUTPUT2": "pwm"}
HASTY = {"timeout": 0.05, "open_timeout": 0.3}


@pytest.fixture
def bench():
    with Bench(**TWO) as bench:
        bench.pace(5, tether=0.3)
        yield bench


def sees(device, condition):
    return wait_until(lambda: condition(reading := device.read(0)) and reading, "the reading")


def pins(bench):
    state = bench.run(0.02)
    return state.contactor.is_high, state.heater.is_high, state.second_heater.is_high


def test_reads_writes_and_closes_without_a_latch(bench):
    with opened(period=0.1, device=bench.device(board_id="twin")) as device:
        assert device.read(0).value == pytest.approx(20, abs=0.1)
        assert pins(bench) == (False, False, False)
        for input, is_on in [(100, True), (math.nan, False), (1e9, True)]:
            device.write(input, {})
            assert pins(bench) == (True, is_on, False)
    assert pins(bench) == (False, False, False)
    bench.run(3.5)
    with opened(device=bench.device()) as device:
        assert device.read(0).latched is None


@pytest.fixture
def relay_bench():
    with Bench(CYCLE_MS1=600_000, MIN_ON_MS1=300_000, MIN_OFF_MS1=0) as bench:
        bench.pace(5, tether=0.3)
        yield bench


def test_zero_lets_a_relay_finish_its_pulse_and_off_does_not(relay_bench):
    with opened(period=0.1, device=relay_bench.device()) as device:
        for input in (100, 0, 0):
            device.write(input, {})
            assert pins(relay_bench) == (True, True, False)
        assert device.is_relay_on and not device.warnings
        device.off()
        device.write(0, {})
        assert pins(relay_bench) == (True, False, False)
        assert relay_bench.state().contactor.rises == 1 and not device.is_relay_on


def test_a_board_too_old_for_idle_is_driven_without_it(relay_bench, monkeypatch):
    monkeypatch.setattr(firmware_wire, "_FIRST_WITH_IDLE", (99, 0, 0))
    with opened(period=0.1, device=relay_bench.device()) as device:
        for input in (100, 0):
            device.write(input, {})
            assert pins(relay_bench) == (True, input > 0, False)
        assert "flash this release's firmware" in device.warnings[0]


def test_a_write_after_off_heats_again(bench):
    with opened(period=0.1, device=bench.device()) as device:
        device.off()
        assert pins(bench) == (False, False, False)
        for _ in range(2):
            device.write(100, {})
            assert pins(bench) == (True, True, False)
            device.off()
            assert pins(bench) == (True, False, False)


def test_a_fault_and_its_latch_come_in_words(bench):
    with opened(period=0.1, device=bench.device()) as device:
        bench.fault("open")
        assert sees(device, lambda reading: reading.fault).value is None
        wait_until(lambda: device.write(50, {}) or device.read(0).latched, "the latch")
        device.reset()
        assert (device.read(0).fault, device.read(0).latched) == (
            "the sensor's circuit is open",
            "the sensor failed",
        )
        bench.fault("none")
        sees(device, lambda reading: reading.value)
        device.reset()
        assert device.read(0).latched is None


@pytest.mark.parametrize(("limit", "in_force"), [(50, 50), (500, 80)])
def test_the_config_can_only_lower_the_limit(bench, limit, in_force):
    with opened(device=bench.device(limit=limit)) as device:
        assert device.hard_limit == in_force
        bench.temperature(in_force + 1)
        assert f"hard limit of {in_force} °C" in sees(device, lambda reading: reading.latched).latched


def test_two_loops_share_the_contactor_and_can_be_reset_in_any_order(bench):
    shared = {}
    with (
        opened(shared, 0.1, device=bench.device()) as first,
        opened(shared, 0.1, device=bench.device(channel=2)) as second,
    ):
        first.write(100, {})
        second.write(100, {})
        assert pins(bench) == (True, True, True)
        first.cut_off(True)
        second.write(100, {})
        assert pins(bench) == (False, False, False)
        assert "channel 1 has opened the shared contactor" in second.read(0).latched
        second.cut_off(True)
        for device in (first, second):
            device.reset()
            device.cut_off(False)
            device.write(0, {})
            assert device.read(0).latched is None
        second.write(100, {})
        first.close()
        assert pins(bench) == (True, False, True)


def test_a_channel_that_no_loop_drives_is_reset_with_its_neighbour(bench):
    with opened(period=0.1, device=bench.device(), signals={"wall": bench.device(channel=2)}) as device:
        bench.temperature(90, channel=2)
        assert "channel 2 has opened" in sees(device, lambda reading: reading.latched).latched
        bench.temperature(30, channel=2)
        sees(device, lambda reading: reading.signals["wall"] < 31)
        device.reset()
        assert device.read(0).latched is None


def test_a_trip_from_before_the_open_reaches_the_board_and_off_keeps_it(bench, tmp_path):
    device = wire(device=bench.device())
    device.cut_off(True)
    device.open()
    device.write(100, {})
    device.close()
    config = AgentProcess(tmp_path, loops={"oven": simulated_loop(device=bench.device())})
    config.config.write_text(tomli_w.dumps(config.settings))
    assert main(["off", "--config", str(config.config)]) == 0
    with opened(device=bench.device()) as device:
        assert device.read(0).latched == "an earlier trip has not been reset"
    assert bench.state().contactor.rises == 0


def test_a_long_period_is_bridged_but_a_hung_loop_is_not(bench):
    with opened(period=4.0, device=bench.device()) as device:
        bench.pace(1)
        device.write(100, {})
        written_at = bench.run(0.02).time
        state = wait_until(lambda: (state := bench.state()).is_all_off and state, "the cut")
        assert 3.1 < state.heater.changed_at - written_at < 4 + 0.5 + 3.2
        assert "fell silent" in device.read(0).latched


def test_a_board_that_restarts_or_returns_elsewhere_starts_from_zero(bench, tmp_path):
    link = tmp_path / "by-id"
    link.symlink_to(bench.port)
    with opened(period=0.1, device=bench.device(port=str(link), board_id="twin")) as device:
        device.write(100, {})
        bench.do("power-cycle")
        bench.run(0.1)
        with pytest.raises(DeviceError, match="has restarted"):
            device.write(100, {})
        assert pins(bench) == (False, False, False)
        for settings, is_ours in [({"OUTPUT1": "pwm"}, False), (TWO, True)]:
            device.close()
            with Bench(**settings) as other:
                other.pace(5, tether=0.3)
                link.unlink()
                link.symlink_to(other.port)
                if is_ours:
                    device.open()
                else:
                    with pytest.raises(DeviceError, match=f"{link} is 'heatloop', not 'twin'"):
                        device.open()
                assert other.state().contactor.rises == 0
        with pytest.raises(DeviceError, match="is gone"):
            device.read(0)


def test_a_channel_that_the_image_lacks_costs_the_other_nothing():
    shared = {}
    with Bench(OUTPUT1="pwm") as bench:
        bench.pace(5, tether=0.3)
        with opened(shared, device=bench.device()) as device:
            with pytest.raises(DeviceError, match="built without SENSOR2"):
                wire(shared, device=bench.device(channel=2)).open()
            assert device.read(0).value


def test_a_lost_request_is_sent_again_and_a_dead_line_is_an_error(bench):
    with opened(period=0.1, device=bench.device(timeout=1)) as device:
        bench.do("lose-requests", 1)
        device.write(100, {})
        assert pins(bench) == (True, True, False)
        bench.do("lose-requests", 100)
        with pytest.raises(DeviceError, match=f"{bench.port} is silent"):
            device.read(0)


@contextmanager
def port_that_answers(answer):
    near, far = pty.openpty()

    def serve():
        with suppress(OSError):
            while request := os.read(near, 256):
                os.write(near, answer(request))

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield {"kind": "firmware", "port": os.ttyname(far)}
    finally:
        os.close(far)
        thread.join()
        os.close(near)


def newer_board(request):
    greeting = request.strip(b"\xc0").replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")
    return firmware_wire.frame(b"\x81" + greeting[1:3] + b"\x00\x02 and more")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("answer", "waits", "words"),
    [
        (lambda request: b"", HASTY, "no answer in 0.3 s"),
        (lambda request: request, {"open_timeout": 1}, "another device answers"),
        (lambda request: bytes(range(256)) * 3, {"open_timeout": 1}, "another device answers"),
        (newer_board, {"timeout": 10, "open_timeout": 30}, "speaks protocol 2, not 1"),
    ],
)
def test_a_port_with_something_else_on_it(answer, waits, words):
    with port_that_answers(answer) as device, pytest.raises(DeviceError, match=f"{device['port']}.*{words}"):
        wire(device=device | waits).open()


def test_a_tclab_is_not_taken_for_it():
    with TclabEmulator(boot=0) as board, pytest.raises(DeviceError, match="no Heatloop firmware on"):
        wire(device={"kind": "firmware", "port": board.port} | HASTY).open()


def test_check_names_the_board_and_its_limit_without_heating(bench, tmp_path, capsys):
    config = AgentProcess(tmp_path, loops={"oven": simulated_loop(device=bench.device())})
    config.config.write_text(tomli_w.dumps(config.settings))
    assert main(["check", "--config", str(config.config), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["loops"]["oven"]
    assert found["identity"] == "board twin, firmware 0.2.0, sensor thermistor, output pwm"
    assert found["hard_limit"] == 80 and "before the loop's limit of 180 °C" in found["warnings"][0]
    assert bench.state().contactor.rises == 0
