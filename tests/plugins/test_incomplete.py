"""A plug-in with a mistake in it gives one error that names it, and the other loops are still served."""

import pytest

from tests.support.agents import simulated_loop
from tests.support.plugins import Edge

pytestmark = pytest.mark.slow

SOURCE = """
from typing import Literal
from heatloop_edge.control import Law
from heatloop_edge.devices import Device, Reading, SimulatedSettings
from heatloop_edge.protocol.controllers import ControlAction, ControllerSpec

class NoOff(Device):
    def open(self): pass
    def read(self, now): return Reading(20.0)
    def write(self, input, outputs): pass
    def close(self): pass

class Whole(NoOff):
    def off(self): pass

class BadOpen(Whole):
    def open(self): raise RuntimeError

class BadRead(Whole):
    def read(self, now): return 20.0

class Settings(SimulatedSettings):
    kind: Literal["mine"] = "mine"
    name: str
    def build(self, shared, period): return globals()[self.name]()

class NoLinearise(Law):
    def __init__(self, spec): pass
    def start(self, tick): pass
    def step(self, tick): return 0.0

class NoInit(Law):
    start = step = linearise = NoLinearise.step

class Spec(ControllerSpec):
    kind: Literal["mine"] = "mine"
    name: str
    def implementation(self): return f"acme:{self.name}"
    def action(self): return ControlAction(1, 60)
"""


@pytest.fixture
def edge(tmp_path):
    edge = Edge(tmp_path, acme=SOURCE, broken="import absent")
    edge.install("acme", "devices", "mine = acme:Settings\nbroken = broken:Settings")
    edge.install("acme_laws", "laws", "mine = acme:Spec\nbroken = broken:Spec")
    return edge


def loops(key, name, kind="mine"):
    return {"pot": simulated_loop(**{key: {"kind": kind, "name": name}}), "other": simulated_loop()}


@pytest.mark.parametrize(
    ("wrong", "status", "cause"),
    [
        (loops("controller", "NoLinearise"), 2, "linearise"),
        (loops("controller", "NoInit"), 2, "does not define __init__(self, spec)"),
        (loops("device", "NoOff"), 2, "abstract class NoOff"),
        (loops("device", "Absent"), 2, "KeyError: 'Absent'"),
        (loops("device", "Whole", "broken"), 2, "No module named 'absent'"),
        (loops("device", "BadOpen"), 1, "failed: RuntimeError"),
        (loops("device", "BadRead"), 1, "BadRead.read returned float, not a Reading"),
    ],
)
def test_check_names_the_loop_and_the_plug_in_and_judges_the_others(edge, wrong, status, cause):
    done = edge.with_loops("check", **wrong)
    (line,) = done.stderr.splitlines()
    assert done.returncode == status and "pot" in line and "of the package acme" in line and cause in line
    assert "pot: FAILED" in done.stdout and "other: ok" in done.stdout


@pytest.mark.parametrize("kind", ["mine", "gone"])
def test_run_says_that_no_loop_starts(edge, kind):
    done = edge.with_loops("run", **loops("controller", "NoLinearise", kind))
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "no loop starts" in line
    assert "loops.pot.controller" in line and "plug-in" in line


@pytest.mark.parametrize(
    ("wrong", "status", "verdict"),
    [
        (loops("controller", "NoInit", "broken"), 0, "off"),
        (loops("device", "Whole", "broken"), 1, "MAY STILL BE ON"),
        (loops("device", "BadOpen"), 1, "MAY STILL BE ON"),
    ],
)
def test_off_tries_every_device_that_it_can_build(edge, wrong, status, verdict):
    done = edge.with_loops("off", **wrong)
    assert (done.returncode, done.stdout) == (
        status,
        f"loops.pot.device: {verdict}\nloops.other.device: off\n",
    )
