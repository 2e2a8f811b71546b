"""The files that come with Heatloop: deploy/, examples/, and what pip needs to install it elsewhere.

A wheel has them in heatloop_files/, at the same paths as a checkout has.
"""

from collections.abc import Iterator
from fnmatch import fnmatch
from pathlib import Path

import heatloop
import heatloop_edge
from heatloop_edge.errors import HeatloopError

_PACKAGES = {
    "supervisor/heatloop": Path(heatloop.__file__).parent,
    "edge_agent/heatloop_edge": Path(heatloop_edge.__file__).parent,
}
# These two lists match the wheel's in pyproject.toml. A test holds them equal.
_SHIPPED = (
    "deploy",
    "examples",
    "pyproject.toml",
    "constraints.txt",
    "README.md",
    "LICENSE",
    "edge_agent/pyproject.toml",
    "edge_agent/README.md",
)
_LEFT_OUT = ("deploy/.env", "deploy/site", "deploy/grafana/generator", "examples*/state", "*/__pycache__")


def shipped(name: str) -> Path:
    """Find a file or folder by its path in a checkout."""
    beside = _PACKAGES["supervisor/heatloop"].parent
    for root in (beside / "heatloop_files", beside.parent):
        if (root / "deploy").is_dir():
            return root / name
    raise HeatloopError(f"{beside} has no heatloop_files: install Heatloop again")


def files_in(name: str) -> Iterator[tuple[str, bytes]]:
    """Yield the path in a checkout and the content of a file, or of each file in a folder."""
    return _walk(name, shipped(name))


def source_tree() -> Iterator[tuple[str, bytes]]:
    """Yield enough of a checkout to build the supervisor's image, or to install on a Pi."""
    for name, path in (_PACKAGES | {name: shipped(name) for name in _SHIPPED}).items():
        yield from _walk(name, path)


def _walk(name: str, path: Path) -> Iterator[tuple[str, bytes]]:
    if any(fnmatch(name, pattern) for pattern in _LEFT_OUT):
        return
    if path.is_dir():
        for child in sorted(path.iterdir()):
            yield from _walk(f"{name}/{child.name}", child)
    elif path.is_file():
        yield name, path.read_bytes()
