"""A runner on a clock that stands still, so that its first tick is also its last."""

import threading

import pytest

from heatloop_edge.agent import runner as runner_module
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.devices import Device, DeviceError, Reading
from heatloop_edge.loop import Loop, Origin, Ports
from heatloop_edge.protocol.commands import Operate
from tests.support.rigs import Rig
from tests.support.services import wait_until


class StoppedClock(Clock):
    def uptime(self):
        return 0.0


class Heater(Device):
    """Like a relay in mid-pulse, it stays on at an input of 0."""

    power = 0.0

    def off(self):
        self.power = 0.0

    open = close = off

    def read(self, now):
        return Reading(20.0)

    def write(self, input, outputs):
        self.power = input or self.power


@pytest.fixture
def heater():
    return Heater()


@pytest.fixture
def runner(heater):
    loop = Rig(start={"mode": "manual", "input": 40}, supervisor_lost={"action": "off"}).loop
    runner = Runner(loop, heater, StoppedClock(), lambda: None)
    runner.start()
    wait_until(lambda: runner.latest and heater.power == 40, "heat")
    yield runner
    runner.request_stop()
    assert runner.join(30)


def execute(runner, action, revision=None):
    return runner.execute(action, Origin(), None, revision, "run")


@pytest.mark.parametrize(
    "switch_off",
    [lambda runner: execute(runner, Operate(mode="off")), Runner.lose_supervisor],
    ids=["command", "lost supervisor"],
)
def test_off_reaches_the_heater_without_a_tick(runner, heater, switch_off):
    switch_off(runner)
    wait_until(lambda: heater.power == 0, "off")
    assert len(runner.samples) == 1


def test_a_trip_cuts_a_pulse_and_an_input_of_0_does_not(heater):
    loop = Rig(period=0.01, start={"mode": "manual", "input": 40}, protection={"sensor_timeout": 600}).loop
    runner = Runner(loop, heater, Clock(), lambda: None)
    runner.start()
    try:
        wait_until(lambda: heater.power == 40, "heat")
        execute(runner, Operate(input=0))
        wait_until(lambda: runner.latest and runner.latest.input == 0, "a tick at 0")
        assert heater.power == 40
        heater.read = lambda now: Reading(20.0, latched="too hot")
        wait_until(lambda: heater.power == 0, "off")
    finally:
        runner.request_stop()
        assert runner.join(30)


def test_an_interlock_cuts_a_pulse(heater):
    table = {"start": {"mode": "manual", "input": 40}, "protection": {"sensor_timeout": 600}}
    loop = Rig(period=0.01, ports=Ports(signals=("door",)), interlocks=[{"signal": "door"}], **table).loop
    signals = {"door": 1.0}
    heater.read = lambda now: Reading(20.0, signals=dict(signals))
    runner = Runner(loop, heater, Clock(), lambda: None)
    runner.start()
    try:
        for signals["door"], power in [(1.0, 40), (0.0, 0)] * 2:
            wait_until(lambda power=power: heater.power == power, "the heater to follow the door")
        assert loop.mode == "manual"
    finally:
        runner.request_stop()
        assert runner.join(30)


def test_a_command_renews_the_snapshot_and_voids_the_old_revision(runner):
    before = runner.snapshot
    assert execute(runner, Operate(mode="off"), before.revision).refusal is None
    assert (before.input, runner.snapshot.input, runner.snapshot.revision) == (40, 0, before.revision + 1)
    assert execute(runner, Operate(mode="manual", input=10), before.revision).refusal == "conflict"


def test_a_state_is_polled_again_only_when_it_has_changed(runner):
    first = wait_until(lambda: runner.poll_state("run", None), "a state")
    assert runner.poll_state("run", first.fingerprint) is None
    execute(runner, Operate(input=10))
    assert runner.poll_state("run", first.fingerprint).state.manual_input == 10


def test_no_caller_waits_for_ever_on_a_loop_that_hangs(runner, monkeypatch):
    entered, mended = threading.Event(), threading.Event()
    monkeypatch.setattr(runner_module, "_LOCK_TIMEOUT", 0.01)
    monkeypatch.setattr(Loop, "apply", lambda *_: entered.set() or mended.wait())
    hung = threading.Thread(target=execute, args=(runner, Operate(input=10)))
    hung.start()
    try:
        assert entered.wait(30)
        assert execute(runner, Operate(mode="off")).refusal == "busy"
        assert (runner.state("run"), runner.poll_state("run", None), runner.save()) == (None, None, None)
        assert not runner.lose_supervisor()
    finally:
        mended.set()
        hung.join()
    assert runner.state("run").mode == "manual"


@pytest.mark.parametrize(
    ("error", "alarm", "tracebacks"),
    [
        (KeyError("valve"), "the driver raised KeyError: 'valve'", 1),
        (DeviceError("unplugged"), "unplugged", 0),
    ],
)
def test_a_bug_in_a_driver_is_named_and_traced_once(heater, caplog, error, alarm, tracebacks):
    failures = []

    def read(now):
        failures.append(now)
        raise error

    heater.read = read
    runner = Runner(Rig(period=0.01).loop, heater, Clock(), lambda: None)
    runner.start()
    try:
        wait_until(lambda: len(failures) > 1 and len(caplog.records) >= tracebacks, "two failures")
    finally:
        runner.request_stop()
        assert runner.join(30)
    assert runner.state("run").alarms["device"] == alarm
    assert [each.exc_info[1] for each in caplog.records if each.exc_info] == [error] * tracebacks


def test_a_bug_in_a_law_is_traced_once(heater, caplog):
    loop = Rig(period=0.01, start={"mode": "auto", "setpoint": 50}).loop
    loop.tuning.law.step = lambda tick: tick.dt
    runner = Runner(loop, heater, Clock(), lambda: None)
    runner.start()
    try:
        wait_until(lambda: len(runner.samples) > 2 and caplog.records, "a traceback")
    finally:
        runner.request_stop()
        assert runner.join(30)
    assert "AttributeError" in runner.snapshot.trip.reason
    assert [each.exc_info[0] for each in caplog.records if each.exc_info] == [AttributeError]
