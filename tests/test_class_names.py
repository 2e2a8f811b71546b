"""A class name means one thing, so that a search for it finds that class and no other."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = (ROOT / "edge_agent" / "heatloop_edge", ROOT / "supervisor" / "heatloop")


def test_no_two_classes_share_a_name():
    files = defaultdict(list)
    for package in PACKAGES:
        for path in package.rglob("*.py"):
            for node in ast.parse(path.read_text()).body:
                if isinstance(node, ast.ClassDef):
                    files[node.name].append(str(path.relative_to(ROOT)))
    assert "Loop" in files
    assert {name: paths for name, paths in files.items() if len(paths) > 1} == {}
