"""The real agent in this process, on a device that the test can break and watch."""

import errno
import os
import threading
from contextlib import contextmanager

import pytest

from heatloop_edge.agent import config, runner, uplink
from heatloop_edge.agent.agent import Agent
from heatloop_edge.agent.config import load_config
from heatloop_edge.agent.local import LocalRequest, ask
from heatloop_edge.agent.persistence import StateFile
from heatloop_edge.agent.uplink import Uplink
from heatloop_edge.devices.device import Device, DeviceError
from heatloop_edge.errors import InputError
from heatloop_edge.link.spool import Spool
from heatloop_edge.loop import Loop
from heatloop_edge.protocol.commands import Command, Operate, ResetTrip
from tests.support.agents import AgentProcess, Peer, simulated_loop
from tests.support.services import wait_until

AUTO = {"mode": "auto", "setpoint": 50}


class Watched(Device):
    """A simulated device that shows its heater and cut-off. Calls named in `broken` hang or fail."""

    def __init__(self, inner):
        self.inner, self.heater, self.is_cut = inner, 0.0, False
        self.broken, self.mended = {}, threading.Event()

    def open(self):
        self.inner.open()

    def close(self):
        self.inner.close()

    def enter(self, call):
        if self.broken.get(call) == "hangs":
            self.mended.wait()
        elif call in self.broken:
            raise DeviceError("no answer")

    def read(self, now):
        self.enter("read")
        return self.inner.read(now)

    def write(self, input, outputs):
        self.enter("write")
        self.heater = input
        self.inner.write(input, outputs)

    def off(self):
        self.enter("off")
        self.heater = 0.0
        self.inner.off()

    def cut_off(self, is_cut):
        self.is_cut = is_cut
        self.inner.cut_off(is_cut)


@pytest.fixture
def running(tmp_path, monkeypatch):
    build, devices = config.build_device, []
    monkeypatch.setattr(
        config, "build_device", lambda *args: devices.append(Watched(build(*args))) or devices[-1]
    )
    monkeypatch.setattr(runner, "_LEAST_HANG", 1.0)

    @contextmanager
    def running(name="oven", **table):
        files = AgentProcess(tmp_path, loops={name: simulated_loop(**{"start": AUTO} | table)}, speed=100)
        files.write_config()
        agent = Agent(load_config(files.config))
        thread = threading.Thread(target=agent.run)
        thread.start()
        try:
            wait_until(lambda: agent.runners[name].latest, "a tick")
            yield agent.runners[name], devices[-1]
        finally:
            devices[-1].mended.set()
            agent.stop()
            thread.join()

    return running


def act(tmp_path, action):
    return ask(tmp_path / "state", LocalRequest(loop="oven", action=action))


def stored(tmp_path):
    return StateFile(tmp_path / "state").load().loops["oven"]


@pytest.mark.slow
def test_a_hung_reader_switches_off_opens_the_cut_off_and_needs_a_reset(running, tmp_path):
    with running() as (oven, device):
        wait_until(lambda: device.heater > 0, "heat")
        device.broken["read"] = "hangs"
        wait_until(lambda: device.is_cut and device.heater == 0 and oven.loop.trip, "off, cut and tripped")
        with pytest.raises(InputError, match="still bad"):
            act(tmp_path, ResetTrip())
        device.mended.set()
        seen = oven.latest.elapsed
        wait_until(lambda: oven.latest.elapsed > seen + 5, "ticks")
        assert (device.heater, device.is_cut, oven.loop.trip.code) == (0, True, "hung")
        act(tmp_path, ResetTrip())
        wait_until(lambda: not device.is_cut, "the cut-off to close")


@pytest.mark.slow
def test_the_cut_off_opens_even_if_switching_off_hangs_too(running):
    with running() as (_, device):
        device.broken |= {"read": "hangs", "off": "hangs"}
        wait_until(lambda: device.is_cut, "the cut-off")


@pytest.mark.slow
def test_a_hung_controller_is_stored_as_a_trip_and_does_not_heat_when_it_is_back(running, tmp_path):
    with running() as (oven, device):
        wait_until((tmp_path / "state" / "state.json").exists)
        oven.loop.tuning.law.step = lambda tick: device.mended.wait() and 100.0
        wait_until(lambda: device.is_cut and stored(tmp_path).trip, "a stored trip")
        device.mended.set()
        wait_until(lambda: oven.latest.mode == "off", "off")
        assert (device.heater, oven.loop.trip.code) == (0, "hung")


@pytest.mark.slow
def test_a_relay_that_sticks_while_off_opens_the_cut_off(running):
    stuck = {"kind": "simulated", "plant": "lab-heater", "changes": [{"at": 20, "fault": "heater-stuck"}]}
    with running(device=stuck, model="lab-heater", start={}) as (oven, device):
        wait_until(lambda: device.is_cut, "the cut-off")
        assert (oven.loop.trip.code, device.heater) == ("stuck-output", 0)
        hot = oven.latest.output
        wait_until(lambda: oven.latest.output < hot - 5, "cooling")


def test_a_device_that_reads_but_takes_no_input_trips(running):
    with running(protection={"heater_checks": False}) as (oven, device):
        device.broken["write"] = "fails"
        assert "could not be set" in wait_until(lambda: oven.loop.trip, "a trip").reason


def test_a_command_that_fails_halfway_trips_the_loop(running, tmp_path, monkeypatch):
    with running() as (oven, device):
        monkeypatch.setattr(Loop, "apply", lambda *_: 1 / 0)
        with pytest.raises(InputError, match="ZeroDivisionError"):
            act(tmp_path, Operate(setpoint=40))
        wait_until(lambda: device.is_cut and device.heater == 0, "off")
        assert oven.loop.trip.code == "internal"


def test_a_loop_that_was_out_of_the_config_comes_back_off(running):
    for name, mode in [("oven", "auto"), ("other", "auto"), ("oven", "off")]:
        with running(name) as (each, _):
            assert (each.loop.mode, each.loop.operation.setpoint) == (mode, 50)


def test_an_off_that_a_full_disk_did_not_take_still_holds_after_a_restart(running, tmp_path, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as full_disk, running(resume_always=True):
        wait_until((tmp_path / "state" / "state.json").exists)
        full_disk.setattr(os, "fsync", fail)
        act(tmp_path, Operate(mode="off"))
    assert stored(tmp_path).mode == "auto"
    with running(resume_always=True) as (oven, _):
        assert oven.loop.mode == "off"


def test_an_off_that_comes_while_the_agent_stops_is_stored(running, tmp_path, monkeypatch):
    serve = Uplink.run

    def serve_and_hear_a_last_off(uplink):
        serve(uplink)
        off = Command(
            id="last", author="ada", loop="oven", run="-", revision=0, expires=0, action=Operate(mode="off")
        )
        threading.Event().wait(0.2)  # as for the last acknowledgements
        uplink._commands.execute(off, check_revision=False)

    monkeypatch.setattr(Uplink, "run", serve_and_hear_a_last_off)
    with running():
        pass
    assert stored(tmp_path).mode == "off"


@pytest.mark.slow
def test_a_stalled_disk_delays_neither_the_status_nor_off(tmp_path, mosquitto, monkeypatch):
    names, is_stalled, mended = ["oven", "bath", "kiln"], threading.Event(), threading.Event()

    def stalling(call):
        return lambda *args: (is_stalled.is_set() and mended.wait(), call(*args))[1]

    monkeypatch.setattr(Spool, "append", stalling(Spool.append))
    monkeypatch.setattr(StateFile, "save", stalling(StateFile.save))
    monkeypatch.setattr(uplink, "STATUS_INTERVAL", 0.1)
    monkeypatch.setattr(uplink, "_STALLED_AFTER", 1.5)
    files = AgentProcess(tmp_path, mosquitto.url, {name: simulated_loop(start=AUTO) for name in names})
    files.write_config()
    agent = Agent(load_config(files.config))
    thread = threading.Thread(target=agent.run)

    def alarms():
        return peer.heard["status"][-1]["alarms"].keys()

    with Peer(mosquitto.url) as peer:
        thread.start()
        try:
            wait_until(lambda: peer.heard["status"] and peer.samples(), "samples")
            is_stalled.set()
            assert peer.send({"kind": "operate", "mode": "off"})["result"] == "applied"
            wait_until(lambda: alarms() == {"spool-disk", "state-disk"}, "the alarms", 20)
            for name in names[1:]:
                assert peer.send({"kind": "operate", "mode": "off"}, name)["result"] == "applied"
            wait_until(lambda: {each["mode"] for each in peer.heard["state"][-2:]} == {"off"}, "the states")
            mended.set()
            wait_until(lambda: not alarms(), "the alarms to clear")
        finally:
            mended.set()
            agent.stop()
            thread.join()
    assert {each.mode for each in StateFile(files.state_dir).load().loops.values()} == {"off"}
