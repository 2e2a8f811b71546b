"""What a check is given, and what it finds."""

import os
import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from heatloop.history import InfluxSettings
from heatloop.site.installation import Daemon, Installation
from heatloop.site.permissions import obstacle
from heatloop_edge.link.session import MqttSettings

TIMEOUT = 5.0  # s for a server to answer
IF_UNREADABLE = "mend its owner and mode, or run `heatloop doctor` as a user who can read it"


@dataclass(frozen=True)
class Examined:
    """An installation, and what its flags and variables mean to `heatloop serve`."""

    installation: Installation
    mqtt: MqttSettings
    influx: InfluxSettings | None
    state_dir: Path
    listen: tuple[str, int]
    tls_cert: Path | None = None
    tls_key: Path | None = None
    site: str | None = None

    @property
    def config(self) -> str:
        """Where a person changes the supervisor's settings."""
        return str(self.installation.config or "the flags")


class CheckResult(NamedTuple):
    """A failure needs mending. A warning may be meant, or is not urgent."""

    status: Literal["ok", "skipped", "warning", "failed"]
    detail: str
    remedy: str | None = None


def check_access(
    daemon: Daemon, path: Path, need: int = os.R_OK, mended: str | None = None
) -> Iterator[CheckResult]:
    """Find out whether a daemon can use a file or folder. One that is missing is for the caller to report.

    `mended` is a shell's pattern for the files that the remedy should mend along with this one.
    """
    if daemon.user is None or not os.path.lexists(path):
        return
    mount = (path if path.is_dir() else path.parent) if daemon.is_contained else None
    if found := obstacle(daemon.user, path, need, mount):
        name = mended if mended and found.need != os.X_OK else shlex.quote(str(found.path))
        owner = f"{daemon.user.uid}:{daemon.user.gid}" if daemon.is_contained else f"{daemon.user.name}:"
        command = f"chown {owner} {name} && chmod u+{'rw' if found.need != os.R_OK else 'r'}X {name}"
        yield CheckResult(
            "failed", found.text, f"run `{f'chmod o+x {name}' if found.need == os.X_OK else command}` as root"
        )
