"""The real agent in a process of its own, which ends when the demo does, even if that is killed."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from heatloop_edge.cli.main import main
from heatloop_edge.errors import HeatloopError


class AgentProcess:
    def __init__(self, process: subprocess.Popen[bytes], log: Path) -> None:
        self._process, self._log = process, log

    def require_running(self) -> None:
        if self._process.poll() is not None:
            last = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise HeatloopError(f"the demo's agent has ended: {last}")


@contextmanager
def running_agent(folder: Path, config: Mapping[str, Any]) -> Iterator[AgentProcess]:
    """Run an agent for as long as the context lasts. `config` is edge.toml as plain data."""
    path, log = folder / "edge.toml", folder / "agent.log"
    path.write_text(tomli_w.dumps(config), encoding="utf-8")
    command = [sys.executable, "-P", "-m", __name__, "run", "--config", str(path)]
    # In a session of its own, Ctrl-C does not reach it before the supervisor has let go of it.
    with (
        log.open("ab") as output,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
        ) as process,
    ):
        try:
            yield AgentProcess(process, log)
        finally:
            process.terminate()
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()


def _stop_with_parent() -> None:
    os.read(0, 1)  # This returns when the parent's end of the pipe closes.
    os.kill(os.getpid(), signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    raise SystemExit(main())
