"""Plug-ins that are broken, that clash, or that leave out a declaration."""

import json
import tomllib
from pathlib import Path

import pytest

from heatloop_edge.devices.wiring import DEVICES
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.controllers.structures import LAWS
from heatloop_edge.protocol.state import LoopState
from tests.support.plugins import Edge

SOURCE = """
from typing import Literal
from heatloop_edge.protocol.controllers import ControlAction, Controller, ControllerSpec

class Undeclared(ControllerSpec):
    kind: Literal["mine"] = "mine"
    def implementation(self): return "absent:Law"

class Untimed(Undeclared):
    def action(self): return ControlAction(1)

class Declared(Undeclared):
    inner: Controller | None = None
    def action(self): return ControlAction(1, 60)
"""


@pytest.fixture
def edge(tmp_path):
    return Edge(tmp_path, laws=SOURCE, broken="raise RuntimeError('no licence')")


@pytest.mark.parametrize("registry", [DEVICES, LAWS], ids=lambda registry: registry.group)
def test_the_package_publishes_its_built_in_kinds(registry):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["entry-points"][registry.group] == registry.built_in
    assert [registry.load(kind).model_fields["kind"].default for kind in registry.built_in] == [
        *registry.built_in
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("group", "kind", "target", "cause"),
    [
        (
            "devices",
            "mine",
            "broken:Settings",
            "of the package acme cannot be used: RuntimeError: no licence",
        ),
        ("devices", "mine", "laws:Declared", "acme cannot be used: it is not a subclass of DeviceSettings"),
        (
            "laws",
            "other",
            "laws:Declared",
            'acme cannot be used: it needs the field `kind: Literal["other"]`',
        ),
        ("laws", "mine", "laws:Undeclared", "acme cannot be used: it does not define action"),
        ("laws", "mine", "laws:Untimed", "'mine' must declare integral_time"),
        ("laws", "mine", "laws:Declared", "'mine' cannot be loaded from absent:Law"),
    ],
)
def test_a_broken_plug_in_gives_one_error_that_names_it(edge, group, kind, target, cause):
    edge.install("acme", group, f"{kind} = {target}")
    done = edge.check(**{"device" if group == "devices" else "controller": {"kind": kind}})
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and "loops.x." in line and cause in line


@pytest.mark.slow
def test_a_broken_plug_in_stops_nothing_that_does_not_use_it(edge):
    edge.install("acme", "devices", "mine = broken:Settings")
    done = edge.check()
    assert (done.returncode, done.stderr) == (0, "")
    done = edge.run("schema", "config")
    (line,) = done.stderr.splitlines()
    assert "acme" in line and "TclabSettings" in json.loads(done.stdout)["$defs"]


@pytest.mark.slow
@pytest.mark.parametrize(("group", "kind"), [("devices", "simulated"), ("laws", "pid")])
def test_a_plug_in_never_replaces_a_built_in_kind(edge, group, kind):
    edge.install("acme", group, f"{kind} = broken:Settings")
    done = edge.check()
    (line,) = done.stderr.splitlines()
    assert done.returncode == 0 and f"acme is ignored: '{kind}' is a built-in kind" in line


@pytest.mark.slow
def test_heatloops_own_metadata_is_no_clash(edge):
    edge.install("heatloop", "laws", f"pid = {LAWS.built_in['pid']}")
    done = edge.check()
    assert (done.returncode, done.stderr) == (0, "")


@pytest.mark.slow
def test_neither_of_two_plug_ins_gets_a_kind_that_both_claim(edge):
    for package in ("acme", "rival"):
        edge.install(package, "laws", "mine = laws:Declared")
    done = edge.check(controller={"kind": "mine"})
    assert done.returncode == 2 and "acme and" in done.stderr and "rival claim the same kind" in done.stderr


@pytest.mark.slow
def test_the_schema_describes_a_law_that_may_contain_any_other(edge):
    edge.install("acme", "laws", "mine = laws:Declared")
    assert "inner" in json.loads(edge.run("schema", "config").stdout)["$defs"]["Declared"]["properties"]


def test_a_malformed_built_in_law_is_not_taken_for_a_plug_in():
    state = {"loop": "x", "run": "r", "revision": 1, "uptime": 0, "period": 1, "mode": "off"}
    state |= {"limits": {"max_temperature": 90}, "controller": {"kind": "pid", "period": 1}}
    with pytest.raises(InputError, match="kp: required"):
        parse(LoopState, state)
