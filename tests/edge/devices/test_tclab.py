import math
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import serial
import tclab

from heatloop_edge.devices import DeviceError
from heatloop_edge.devices.serving.tclab_board import TclabBoard
from tests.support.devices import opened, wire
from tests.support.services import wait_until
from tests.support.tclab_emulator import TclabEmulator


@pytest.fixture
def board():
    with TclabEmulator(speed=200, boot=0) as board:
        yield board


def lab(port, **settings):
    return {"kind": "tclab", "port": str(port), "timeout": 10, "open_timeout": 30} | settings


def test_heats_reads_and_leaves_the_heater_off(board):
    with opened(device=lab(board.port, power=255)) as device:
        assert device.read(0).value == pytest.approx(21, abs=0.5)
        device.write(62.5, {})
        assert (board.heaters, board.board.limits[0]) == ((62.5, 0), 255)
        wait_until(lambda: device.read(0).value > 35)
    assert board.heaters == (0, 0)


@pytest.mark.slow
def test_waits_for_a_board_that_is_deaf_after_its_reset():
    started = time.monotonic()
    with TclabEmulator(boot=0.6) as board, opened(device=lab(board.port)) as device:
        assert time.monotonic() - started >= 0.6
        assert device.read(0).value == pytest.approx(21, abs=0.5)


def test_late_answers_to_the_identity_check_are_not_taken_for_readings(board):
    board.distort = lambda reply: b"\xf8\x00" + reply * 3 if b"Firmware" in reply else reply
    with opened(device=lab(board.port)) as device:
        assert device.read(0).value == pytest.approx(21, abs=0.5)


@pytest.mark.parametrize(("input", "sent"), [(math.nan, 0), (math.inf, 0), (-5, 0), (250, 100), (1e-7, 0)])
def test_only_plain_numbers_go_on_the_wire(board, input, sent):
    with opened(device=lab(board.port)) as device:
        device.parts["device"].write(input, {})
        assert board.commands[-1] == f"Q1 {sent}.000"


def test_two_loops_share_one_board(board):
    shared = {}

    def work(device, input):
        for _ in range(100):
            device.write(input, {})
            assert device.read(0).value > 20

    with opened(shared, device=lab(board.port)) as first:
        first.write(30, {})
        with opened(shared, device=lab(board.port, channel=2)) as second, ThreadPoolExecutor() as pool:
            assert board.heaters == (30, 0)
            list(pool.map(work, [first, second], [40, 70]))
            assert board.heaters == (40, 70)
        with opened(shared, sensor=lab(board.port)) as watcher:
            watcher.write(100, {})
            watcher.off()
        assert board.heaters == (40, 0)
    assert board.heaters == (0, 0)


def test_a_garbled_reply_switches_off_and_tells_both_loops(board):
    shared = {}
    with (
        opened(shared, device=lab(board.port)) as first,
        opened(shared, device=lab(board.port, channel=2)) as second,
    ):
        second.write(80, {})
        board.distort = lambda reply: b"2\xff.4\r\n" if b"." in reply else reply
        for device in (first, second):
            with pytest.raises(DeviceError, match=f"{board.port} answered 'T1' with"):
                device.read(0)
        assert board.heaters == (0, 0)
        board.distort = None
        first.close()
        first.open()
        first.write(10, {})
        second.close()
        assert board.heaters == (10, 0)


def test_a_command_that_arrived_wrong_is_an_error(board):
    with opened(device=lab(board.port)) as device:
        board.distort = lambda reply: reply.replace(b"10.", b"100.")
        with pytest.raises(DeviceError, match="as 100"):
            device.write(10, {})
        assert board.heaters == (0, 0)


def test_a_port_that_returns_under_another_name_starts_from_zero(tmp_path, board):
    stable = tmp_path / "usb-Arduino"
    with TclabEmulator(boot=0) as before:
        stable.symlink_to(before.port)
        device = wire(device=lab(stable))
        device.open()
        device.write(50, {})
    stable.unlink()
    with pytest.raises(DeviceError, match=f"{stable} is gone"):
        device.read(1)
    device.close()
    with pytest.raises(DeviceError, match=f"{stable}: no such port"):
        device.open()
    stable.symlink_to(board.port)
    device.open()
    assert (board.commands[0], board.commands[-1], board.heaters) == ("VER", "Q1 0.000", (0, 0))
    assert device.read(2).value == pytest.approx(21, abs=0.5)
    device.close()


@pytest.mark.parametrize(
    "answer", [b"ok T:21.3 /0.0\n", b"", b"\xfe\x00\x9c" * 200], ids=["another", "silent", "garbling"]
)
@pytest.mark.slow
def test_a_wrong_device_is_named_and_gets_no_heat(board, answer):
    board.distort = lambda _: answer
    device = wire(device=lab(board.port, open_timeout=0.2))
    with pytest.raises(DeviceError, match=f"no TCLab on {board.port}"):
        device.open()
    with pytest.raises(DeviceError, match="not open"):
        device.write(100, {})
    assert set(wait_until(lambda: board.commands)) == {"VER"}


def test_a_file_or_a_port_in_use_is_refused(tmp_path, board):
    (tmp_path / "file").touch()
    with pytest.raises(DeviceError, match="not a serial port"):
        wire(device=lab(tmp_path / "file")).open()
    with opened(device=lab(board.port)) as device:
        device.write(20, {})
        with pytest.raises(DeviceError, match="another program is using it"):
            wire(device=lab(board.port)).open()
        assert board.heaters == (20, 0)


@pytest.mark.slow
def test_like_the_real_board_the_emulator_heats_on_without_a_host(board):
    with serial.Serial(board.port, timeout=30) as host:
        host.write(b"q1 nan\r")
        assert host.readline() == b"100.000\r\n"
    wait_until(lambda: not board.has_host and board.temperatures[0] > 40)
    assert board.heaters == (100, 0)
    with serial.Serial(board.port):
        wait_until(lambda: board.heaters == (0, 0), "the reset on opening")


def test_an_unknown_command_is_echoed_and_switches_off():
    board = TclabBoard()
    assert [board.answer(each) for each in ("Q2 150", "R2", "hello", "R2")] == [
        ["100.000"], ["100.000"], ["HELLO"], ["0.000"]
    ]  # fmt: skip


@pytest.mark.slow
def test_the_tclab_package_can_drive_the_emulator(board, monkeypatch):
    monkeypatch.setattr("tclab.tclab.find_arduino", lambda port: (board.port, "Arduino Uno"))
    with tclab.TCLab() as oracle:
        assert oracle.version.startswith("TCLab Firmware 2.0.1")
        oracle.P1 = 150
        assert (oracle.Q1(30), oracle.Q2(45.5), oracle.Q1(), oracle.P1, oracle.LED(50)) == (
            30,
            45.5,
            30,
            150,
            50,
        )
        assert oracle.scan()[2:] == (30, 45.5)
        wait_until(lambda: oracle.T1 > 25 and oracle.T2 > 25)
    assert board.heaters == (0, 0)


def test_the_emulated_plant_agrees_with_the_tclab_packages_model():
    now = 0.0
    board, oracle = TclabBoard(speed=10, clock=lambda: now / 10), tclab.TCLabModel(synced=False)
    oracle.tlast = 0.0  # else it starts from the time since its import
    for first, second, limit in [(80, 0, 200), (20, 100, 200), (50, 30, 120), (0, 0, 200)]:
        for command in (f"Q1 {first}", f"Q2 {second}", f"P1 {limit}"):
            board.answer(command)
        oracle.Q1(first), oracle.Q2(second)
        oracle.P1 = limit
        now += 200
        oracle.update(now)
        assert [plant.temperature for plant in board.plants] == pytest.approx(
            [oracle._T1, oracle._T2], abs=0.05
        )
