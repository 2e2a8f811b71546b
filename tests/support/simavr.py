"""The built firmware in simavr, wired to thermal plants. tests/firmware/bench is the C side."""

import atexit
import functools
import json
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import NamedTuple

from heatloop_edge.devices.drivers import firmware_wire as wire
from heatloop_edge.devices.drivers.firmware_wire import Kind, Request
from tests.support.services import require

ROOT = Path(__file__).resolve().parents[2]
FIRMWARE, TESTS = ROOT / "firmware", ROOT / "tests" / "firmware"


@functools.cache
def workshop():
    """One build folder a process, so that another image costs one file and a link."""
    folder = Path(tempfile.mkdtemp(prefix="heatloop-firmware-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def make(*targets, **settings):
    require("avr-gcc")
    words = [f"{name}={value}" for name, value in settings.items()]
    # Without the variables of a make that runs the tests.
    env = {name: value for name, value in os.environ.items() if not name.startswith(("MAKE", "MFLAGS"))}
    command = [require("make"), "-C", FIRMWARE, f"BUILD={workshop() / 'build'}", *targets, *words]
    return subprocess.run(command, capture_output=True, text=True, env=env)


@functools.cache
def image(**settings):
    done = make(**settings)
    assert done.returncode == 0, done.stderr
    return shutil.copy(workshop() / "build" / "heatloop.elf", tempfile.mkdtemp(dir=workshop()))


@functools.cache
def compile_for_host(name, *words):
    command = [require("gcc"), "-std=gnu2x", "-Wall", "-Wextra", "-Werror", "-o", workshop() / name, *words]
    done = subprocess.run([*command, "-lm"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return workshop() / name


class Pin(NamedTuple):
    """Counts and spells are since `forget`."""

    is_high: bool
    rises: int
    changed_at: float
    high_for: float
    shortest_low: float
    shortest_high: float


class State(NamedTuple):
    """Times are simulated seconds; temperatures are the true ones."""

    time: float
    heard_at: float  # when the terminal last brought a byte
    watchdog_resets: int
    untouched_ram: int
    temperatures: list
    peaks: list
    received: bytes
    contactor: Pin
    heater: Pin
    second_heater: Pin

    @property
    def is_all_off(self):
        return not (self.contactor.is_high or self.heater.is_high or self.second_heater.is_high)


class Bench:
    """A board built with `settings`. Its time stands still but for `run`, until `pace` lets it go.

    Like an Uno, it is reset when its `port` is opened.
    """

    def __init__(self, **settings):
        self._settings = settings

    def __enter__(self):
        sources = sorted((TESTS / "bench").glob("*.c"))
        program = compile_for_host("bench", "-O2", "-isystem", "/usr/include/simavr", *sources, "-lsimavr")
        self._process = subprocess.Popen(
            [program, image(**self._settings)], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self.port = self._answer()["port"]
        for channel in (1, 2):
            self.do("rig", channel, "sensor", self._settings.get(f"SENSOR{channel}", "thermistor"))
        return self

    def __exit__(self, *_):
        with self._process:
            self._process.kill()

    def do(self, *words):
        """Beside those below: reset, power-cycle, forget, hang, wipe-cause, lose-requests, rig N stuck."""
        print(*words, file=self._process.stdin, flush=True)
        state = self._answer()
        contactor, heater, second_heater = (Pin(*pin) for pin in state.pop("pins"))
        state["received"] = bytes.fromhex(state["received"])
        return State(**state, contactor=contactor, heater=heater, second_heater=second_heater)

    def device(self, **changes):
        """Its table in edge.toml, with waits that a busy machine meets."""
        return {"kind": "firmware", "port": self.port, "timeout": 10, "open_timeout": 60} | changes

    def state(self):
        return self.do("state")

    def run(self, seconds):
        return self.do("run", seconds)

    def pace(self, speed, tether=0):
        """Run by the wall clock, but never more than `tether` seconds past the host's last byte."""
        return self.do("pace", speed, tether)

    def plant(self, gain, lag, sensor_lag=0, channel=1):
        self.do("rig", channel, "plant", gain, lag, sensor_lag)

    def temperature(self, celsius, channel=1):
        return self.do("rig", channel, "temperature", celsius)

    def fault(self, name, channel=1):
        return self.do("rig", channel, "fault", name)

    def _answer(self):
        # simavr has a few words of its own on standard output.
        for line in self._process.stdout:
            if line.startswith("{"):
                return json.loads(line)
        raise AssertionError("the bench has ended")


class Host:
    """Speaks the protocol in step with simulated time, so that a test gives the same result every time."""

    def __init__(self, bench):
        self.bench = bench
        self.sequence = self.session = self.stamp = 0

    def greet(self):
        self.bench.run(0.5)
        self.identity = wire.parse_identity(self.exchange(self.request(Kind.HELLO)))
        self.session = self.identity.session
        self.ask(Kind.STATUS)
        return self

    def request(self, kind, channel=1, value=0):
        self.sequence += 1
        return Request(kind, self.sequence, self.session, self.stamp, channel, value)

    def exchange(self, request):
        self.bench.do("send", request.encode().hex())
        answers = map(request.answer_in, self.bench.run(0.03).received.split(wire.END))
        return next(filter(None, answers))

    def deliver(self, request):
        status = wire.parse_status(self.exchange(request))
        self.stamp = status.stamp
        return status

    def ask(self, kind, channel=1, value=0):
        return self.deliver(self.request(kind, channel, value))

    def channel(self, number=1):
        return self.ask(Kind.STATUS).channels[number - 1]

    def drive(self, seconds, *percents, resets=False):
        """Keep demanding these inputs of the first channels."""
        end = self.bench.state().time + seconds
        self.ask(Kind.STATUS)
        while True:
            for channel, percent in enumerate(percents, 1):
                if resets:
                    self.ask(Kind.RESET, channel)
                self.ask(Kind.DRIVE, channel, round(percent * 100))
            state = self.bench.run(min(0.4, end - self.bench.state().time))
            if state.time >= end:
                return state
