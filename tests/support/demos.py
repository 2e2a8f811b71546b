"""`heatloop demo` in a process group of its own."""

import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

from tests.support.supervisors import Api

DEMO = [sys.executable, "-m", "heatloop", "demo"]


@contextmanager
def running_demo(folder, *flags):
    env = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(
        [*DEMO, *flags], cwd=folder, env=env, stderr=subprocess.PIPE, text=True, process_group=0
    ) as demo:
        try:
            yield demo
        finally:
            with suppress(ProcessLookupError):
                os.killpg(demo.pid, signal.SIGKILL)


def read_until(demo, pattern):
    said = []
    for line in demo.stderr:
        if found := re.search(pattern, line):
            return found
        said.append(line)
    raise AssertionError("".join(said))


def live_api(demo):
    """Once the story is told and the loops stay up."""
    return Api(*read_until(demo, r"URL=(\S+) HEATLOOP_TOKEN=(\S+)").groups())
