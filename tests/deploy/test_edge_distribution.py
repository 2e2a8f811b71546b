"""The distribution of the edge alone, which a Pi installs."""

import importlib.metadata
import json
import os
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from heatloop_edge import __version__
from heatloop_edge.errors import InputError
from tests.support.rigs import Rig

ROOT = Path(__file__).parents[2]
WHOLE, EDGE = (tomllib.loads((ROOT / each / "pyproject.toml").read_text()) for each in (".", "edge_agent"))
MPC = {"kind": "mpc", "period": 1.0, "model": {"gain": 1.5, "lags": [60]}, "horizon": 60}
MPC |= {"rate_weight": 2, "sensor_noise": 0.1, "load_noise": 0.1}
MPC |= {"fallback": {"kind": "pid", "period": 1.0, "kp": 3.0, "ti": 60.0}}


def test_it_does_not_drift_from_the_whole_distribution():
    whole, edge = WHOLE["project"], EDGE["project"]
    assert EDGE["build-system"] == WHOLE["build-system"]
    for key in ("version", "license", "requires-python"):
        assert edge[key] == whole[key]
    assert edge["version"] == __version__
    assert edge["scripts"] == {"heatloop-edge": whole["scripts"]["heatloop-edge"]}
    extras = dict(edge["optional-dependencies"])
    assert {*edge["dependencies"], *extras.pop("mpc")} <= {*whole["dependencies"]}
    assert extras == {name: whole["optional-dependencies"][name] for name in ("modbus", "pi")}


def with_their_own(requirements):
    """The installed distributions that these requirements bring."""
    found = {}
    for requirement in map(Requirement, requirements):
        if not requirement.marker or requirement.marker.evaluate({"extra": ""}):
            distribution = importlib.metadata.distribution(requirement.name)
            found |= {distribution.name: distribution} | with_their_own(distribution.requires or ())
    return found


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A folder with the built wheel and just what it requires, as pip would leave it."""
    folder = tmp_path_factory.mktemp("edge")
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", folder / "dist"]
    subprocess.run(build, cwd=ROOT / "edge_agent", check=True, capture_output=True)
    zipfile.ZipFile(next(folder.glob("dist/*.whl"))).extractall(folder / "lib")
    for distribution in with_their_own(EDGE["project"]["dependencies"]).values():
        for top in {file.parts[0] for file in distribution.files} - {"..", "__pycache__"}:
            (folder / "lib" / top).symlink_to(distribution.locate_file(top))
    return folder / "lib"


@pytest.mark.slow
def test_alone_it_is_small_has_every_kind_and_names_a_missing_extra(installed, tmp_path):
    def python(*words):
        env = {"PYTHONPATH": str(installed)}  # With -S, nothing else is installed.
        command = [sys.executable, "-S", *words]
        return subprocess.run(command, cwd=tmp_path, env=env, input="", capture_output=True, text=True)

    assert python("-m", "heatloop_edge", "init").returncode == 0
    assert "heater: ok" in python("-m", "heatloop_edge", "check", "--config", "edge.toml").stdout
    schema = python("-m", "heatloop_edge", "schema", "config")
    kinds = [kind for group in WHOLE["project"]["entry-points"].values() for kind in group]
    assert (schema.stderr, [kind for kind in kinds if f'"{kind}"' not in schema.stdout]) == ("", [])

    with (tmp_path / "edge.toml").open("a") as config:
        config.write(f"controller = {json.dumps(MPC, separators=(',', '=')).replace('1.0', '0.25')}\n")
    refused = python("-m", "heatloop_edge", "check", "--config", "edge.toml")
    assert refused.returncode == 2 and "pip install 'heatloop-edge[mpc]'" in refused.stderr

    walk = os.walk(installed, followlinks=True)
    assert sum(Path(folder, name).stat().st_size for folder, _, names in walk for name in names) < 20e6


@pytest.mark.parametrize("library", ["numpy", "daqp"])
def test_a_push_of_a_law_whose_extra_is_missing_is_refused_and_the_old_one_runs_on(monkeypatch, library):
    rig = Rig(start={"mode": "auto", "setpoint": 50})
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=rf"the law 'mpc' needs {library}.*\[mpc\]"):
        rig.do("tune", controller=MPC)
    assert (rig.loop.mode, rig.loop.tuning.controller.kind) == ("auto", "pid")
    assert rig.run(5)[-1].input > 0


@pytest.mark.parametrize(("file", "mode"), [({}, "auto"), ({"controller": None}, "off")])
def test_a_stored_law_whose_extra_is_missing_raises_an_alarm_that_names_it(monkeypatch, file, mode):
    before = Rig(**file)
    before.do("tune", controller=MPC)
    before.do("operate", mode="auto", setpoint=50)
    monkeypatch.setitem(sys.modules, "daqp", None)
    saved, loop = before.loop.save(), Rig(**file).loop
    loop.restore(saved)
    loop.resume(saved, 1.0)
    assert loop.mode == mode and "[mpc]" in loop.alarms()["setting-dropped"]
