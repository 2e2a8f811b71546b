"""Libraries that only some devices and laws need, and how to install one that is missing."""

import importlib.metadata
import importlib.util
import sys
from pathlib import Path

from heatloop_edge.errors import InputError


class MissingLibrary(InputError):
    """The settings may be right, but cannot be used until a library is installed."""


def require_extra(extra: str, library: str, user: str = "this device") -> None:
    """Raise MissingLibrary unless `library` is there. The error names the extra that brings it."""
    if importlib.util.find_spec(library) is None:
        # On a Pi, the extra of the whole distribution would bring the supervisor along.
        is_edge_alone = not any(importlib.metadata.distributions(name="heatloop"))
        distribution = "heatloop-edge" if is_edge_alone else "heatloop"
        remedy = f"pip install '{distribution}[{extra}]'"
        # The Pi's script leaves this file in its venv, and installs the other extras unasked.
        if extra == "mpc" and Path(sys.prefix, "installed").exists():
            remedy = "run `sudo deploy/setup-pi --mpc`"
        require_library(library, remedy, user)


def require_library(library: str, how_to_install: str, user: str = "this device") -> None:
    if importlib.util.find_spec(library) is None:
        raise MissingLibrary(f"{user} needs {library}, which is missing: {how_to_install}")


def from_debian(library: str) -> str:
    """How to install a library that needs a compiler if it comes from pip."""
    return f"apt install python3-{library}, and make the venv with --system-site-packages"
