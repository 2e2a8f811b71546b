"""Real Mosquitto and influxd, each on a free loopback port."""

import os
import shutil
import socket
import subprocess
import time
import urllib.request
from pathlib import Path

import pytest


def require(program):
    """The program's path. Without it the test skips, but in CI it fails."""
    if os.environ.get("HEATLOOP_TEST_NO_SERVERS"):
        pytest.skip(f"`make check` runs no test that needs {program}")
    path = shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is missing: run `make test`")
    return path


def shared_log(name):
    """A measured log from beside the checkout. They are other people's, so they are not in it."""
    folder = Path(__file__).resolve().parents[3] / "shared" / "logs"
    if not (folder / name).exists():
        pytest.skip(f"{name} is not in ../shared/logs")
    return folder / name


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", timeout=60.0):
    """Poll until `condition()` is true and return it. The time-out only stops a test that would hang."""
    began = time.monotonic()
    while not (result := condition()):
        waited = time.monotonic() - began
        assert waited < timeout, f"gave up waiting for {what}"
        # Most conditions ask a server, which at the quickest pace would take a fifth of a core.
        time.sleep(min(max(waited / 20, 0.02), 0.1))
    return result


class Service:
    """A process that can be killed and started again on the same port and files."""

    def __init__(self, folder, port=None):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.port = port or free_port()
        self.log = self.folder / "log.txt"
        self.process = None

    def command(self):
        raise NotImplementedError

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command(), stdout=log, stderr=log, stdin=subprocess.DEVNULL)
        try:
            wait_until(lambda: self.process.poll() is not None or self.is_ready(), type(self).__name__)
            assert self.process.poll() is None, self.log.read_text()[-2000:]
        except BaseException:
            self.kill()
            raise
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.kill()


class Mosquitto(Service):
    def __init__(self, folder, settings="allow_anonymous true", port=None):
        super().__init__(folder, port)
        self.settings = settings
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def command(self):
        config = self.folder / "mosquitto.conf"
        # As root it would become the user mosquitto, who cannot read the test's folder.
        user = "user root\n" if os.geteuid() == 0 else ""
        config.write_text(f"{user}set_tcp_nodelay true\nlistener {self.port} 127.0.0.1\n{self.settings}\n")
        return [require("mosquitto"), "-c", str(config)]


class Influxd(Service):
    def __init__(self, folder):
        super().__init__(folder)
        self.url = f"http://127.0.0.1:{self.port}"

    def command(self):
        config = self.folder / "influxdb.conf"
        # Debian's build reads reporting-enabled; upstream's reads reporting-disabled.
        config.write_text(
            f"""reporting-enabled = false
reporting-disabled = true
bind-address = "127.0.0.1:{free_port()}"
[meta]
dir = "{self.folder}/meta"
[data]
dir = "{self.folder}/data"
wal-dir = "{self.folder}/wal"
query-log-enabled = false
[monitor]
store-enabled = false
[http]
bind-address = "127.0.0.1:{self.port}"
log-enabled = false
"""
        )
        return [require("influxd"), "run", "-config", str(config)]

    def is_ready(self):
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"{self.url}/ping", timeout=2):
                return True
        except OSError:
            return False
