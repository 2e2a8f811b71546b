"""Runs `heatloop-edge` beside plug-ins that the test's own process never has."""

import os
import subprocess
import sys
from pathlib import Path

import tomli_w

from tests.support.agents import simulated_loop


class Edge:
    """The `heatloop-edge` command, with the packages that `install` has laid out as pip would."""

    def __init__(self, folder, **modules):
        self._folder = folder
        for name, source in modules.items():
            (folder / f"{name}.py").write_text(source)

    def install(self, package, group, entry):
        metadata = self._folder / f"{package}-1.dist-info"
        metadata.mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
        (metadata / "entry_points.txt").write_text(f"[heatloop.{group}]\n{entry}\n")

    def python(self, *words):
        path = os.pathsep.join([str(self._folder), *filter(None, [os.environ.get("PYTHONPATH")])])
        env, root = os.environ | {"PYTHONPATH": path}, Path(__file__).parents[2]
        return subprocess.run([sys.executable, *words], env=env, cwd=root, capture_output=True, text=True)

    def run(self, *words):
        return self.python("-m", "heatloop_edge", *words)

    def with_loops(self, command, **loops):
        config = {"site": "a", "agent": "b", "state_dir": "state", "loops": loops}
        (self._folder / "edge.toml").write_text(tomli_w.dumps(config))
        return self.run(command, "--config", self._folder / "edge.toml")

    def check(self, **changes):
        return self.with_loops("check", x=simulated_loop(**changes))
