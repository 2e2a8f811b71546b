"""The plug-in that docs/plugins.md writes does what the page says."""

import json
import re
import runpy
import tomllib
from pathlib import Path

import pytest
from scipy.signal import lfilter

from heatloop_edge.control import Tick
from tests.support.plugins import Edge

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/plugins.md").read_text()


def code(opening):
    return "\n".join(re.findall(rf"^```{opening}\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL))


@pytest.fixture
def edge(tmp_path):
    edge = Edge(tmp_path)
    (tmp_path / "wax.py").write_text(code("python"))
    (tmp_path / "edge.toml").write_text(code('toml title="edge.toml"'))
    for group, entries in tomllib.loads(code('toml title="pyproject.toml"'))["project"][
        "entry-points"
    ].items():
        for kind, target in entries.items():
            edge.install(kind.replace("-", "_"), group.removeprefix("heatloop."), f"{kind} = {target}")
    return edge


@pytest.mark.slow
def test_the_pot_reaches_its_setpoint(edge, tmp_path):
    assert edge.run("check", "--config", tmp_path / "edge.toml").returncode == 0
    run = json.loads(edge.python("-m", "tests.support.run_example", tmp_path / "edge.toml", "600").stdout)
    assert run["modes"] == ["auto"]
    assert run["last"] == pytest.approx({"value": 60, "melted": 99.3}, abs=0.1)


def test_the_law_starts_without_a_bump_and_matches_its_linear_form(edge, tmp_path):
    wax = runpy.run_path(str(tmp_path / "wax.py"))
    law = wax["Pi"](wax["PiSpec"](period=2, kp=8, ti=80))
    law.start(tick := Tick(60, 50, applied=30))
    assert law.step(tick) == 30
    law.start(Tick(0, 0))
    (form,), readings = law.linearise(), [0, 1, 3, -2, 5]
    expected = lfilter(form.t, form.r, [2] * 5) - lfilter(form.s, form.r, readings)
    assert [law.step(Tick(2, each)) for each in readings] == pytest.approx(expected)
