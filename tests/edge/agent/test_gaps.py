"""A device that fails for a while, under a runner whose ticks the test drives."""

import pytest

from heatloop.design import TuneOptions, tune
from heatloop_edge.agent.clock import Clock
from heatloop_edge.agent.runner import Runner
from heatloop_edge.devices import Device, DeviceError, Reading
from heatloop_edge.plants import reference_model
from tests.support.rigs import PI, Rig

P_ONLY = {"kind": "pid", "kp": 3.0}
DESIGNED = ["optimal", "lq", "mpc", "smith", "inverse-dynamics", "kalman"]


class Flaky(Device):
    """Like every driver, it switches its heater off when it is closed. Calls named in `broken` fail."""

    def __init__(self, plant):
        self.plant, self.power, self.broken = plant, 0.0, ()

    def enter(self, call):
        if call in self.broken:
            raise DeviceError("bad CRC")

    def open(self):
        self.enter("open")

    def read(self, now):
        self.enter("read")
        return Reading(self.plant.measure(), signals=dict(self.plant.signals))

    def write(self, input, outputs):
        self.enter("write")
        self.power = input

    def off(self):
        self.power = 0.0

    close = off


class Bench(Clock):
    now = 0.0

    def __init__(self, controller=PI, start=None, **settings):
        super().__init__()
        self.rig = Rig(controller=controller, start=start or {"mode": "auto", "setpoint": 60}, **settings)
        self.device = Flaky(self.rig.plant)
        self.runner = Runner(self.rig.loop, self.device, self, lambda: None)

    def uptime(self):
        return self.now

    def run(self, seconds, broken=()):
        """Return the heater output that the plant got in each second."""
        self.device.broken, delivered = broken, []
        for _ in range(seconds):
            self.runner.deadline = self.now
            self.runner._tick(self.now)
            assert self.runner.latest.input == self.device.power
            delivered.append(self.device.power)
            self.rig.plant.step(self.device.power)
            self.now += 1
        return delivered


def controller_of(law):
    if law in DESIGNED:
        return tune(reference_model("lab-heater"), 1.0, TuneOptions(method=law)).controller.model_dump()
    return {"pi": PI, "p": P_ONLY}[law]


@pytest.mark.parametrize("law", ["pi", "p", *DESIGNED])
@pytest.mark.slow
def test_a_short_gap_leaves_almost_no_trace(law):
    controller = controller_of(law)
    for broken, seconds in [(["read"], 1), (["read"], 4), (["write"], 1), (["open", "read", "write"], 3)]:
        sound, flaky = Bench(controller), Bench(controller)
        for bench in (sound, flaky):
            bench.run(700)
        sound.run(seconds)
        during = flaky.run(seconds, broken)
        worst = 0.0
        for _ in range(200):
            sound.run(1)
            flaky.run(1)
            worst = max(worst, abs(sound.rig.plant.measure() - flaky.rig.plant.measure()))
        # Only the heat that the heater could not be given is missing: 0.28 K for each second.
        assert worst < 0.15 + 0.28 * during.count(0), (broken, seconds)
        assert flaky.rig.loop.trip is None
        assert "write" in broken or min(during) > 0


def test_a_manual_output_is_held_through_a_failed_read():
    bench = Bench(start={"mode": "manual", "input": 40}, limits={"input_rate": 1})
    bench.run(60)
    assert bench.run(2, ["read"]) + bench.run(2) == [40] * 4


def cooling_under_p_only():
    bench = Bench(P_ONLY, {"mode": "auto", "setpoint": 120})
    bench.run(900)
    bench.rig.do("operate", setpoint=40)
    bench.run(5)
    return bench


@pytest.mark.parametrize("broken", [["read"], ["write"], ["open", "read"]])
def test_a_gap_gives_a_proportional_controller_no_bias(broken):
    bench = cooling_under_p_only()
    bench.run(1, broken)
    bench.run(1500)
    assert 30 < bench.rig.loop.measurement < 40


def test_a_restart_gives_a_proportional_controller_no_bias():
    bench = cooling_under_p_only()
    bench.run(30)
    bench.rig.restart(2)
    assert 30 < bench.rig.run(1500)[-1].output < 40


def test_a_port_that_is_lost_for_long_trips_and_starts_from_zero():
    bench = Bench()
    bench.run(700)
    assert set(bench.run(60, ["open", "read"]) + bench.run(3)) == {0}
    assert bench.rig.loop.trip.code == "sensor-fault"
    bench.rig.do("reset-trip")
    bench.rig.do("operate", mode="auto")
    assert bench.run(1)[0] < 1


def test_a_law_that_bridges_a_long_gap_starts_from_zero_too():
    bench = Bench(controller_of("kalman") | {"bridge": 60})
    bench.run(700)
    bench.run(20, ["open", "read"])
    assert bench.run(1)[0] < 1
    assert bench.rig.loop.mode == "auto"


def test_reads_that_keep_failing_end_in_a_trip_with_the_heater_off():
    bench = Bench()
    bench.run(700)
    timeout = round(bench.rig.loop.settings.protection.sensor_timeout)
    assert set(bench.run(60, ["read"])[timeout:]) == {0}
    assert bench.rig.loop.trip.code == "sensor-fault"
