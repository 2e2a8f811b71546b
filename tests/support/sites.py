"""Runs a site that `heatloop init` wrote, as systemd would: each unit's commands, variables and user."""

import datetime
import os
import pwd
import re
import shlex
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

from heatloop.enrolment import certificates
from heatloop.site.installation import read_variables
from heatloop_edge.link.session import MqttSession, MqttSettings
from tests.support.services import Service, free_port, require, wait_until

ROOT = Path(__file__).parents[2]


@contextmanager
def open_folder():
    """A temporary folder that other users can enter, which pytest's are not."""
    with tempfile.TemporaryDirectory(prefix="heatloop-") as name:
        Path(name).chmod(0o755)
        yield Path(name)


def free_ports():
    """The ports of a site, by the names of the flags. InfluxDB also takes the one two above its own."""
    while True:
        names = ("port", "supervisor_port", "influx_port", "console_port", "grafana_port")
        ports = {name: free_port() for name in names}
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", ports["influx_port"] + 2))
            except (OSError, OverflowError):
                continue
        if len({*ports.values(), ports["influx_port"] + 2}) == 6:
            return ports


def init_flags(ports):
    flags = [word for name, port in ports.items() for word in (f"--{name.replace('_', '-')}", str(port))]
    return ["--host", "127.0.0.1", "--bind", "127.0.0.1", *flags]


def as_user(name):
    """The arguments with which subprocess runs a program as this user."""
    user = pwd.getpwnam(name)
    return (
        {} if user.pw_uid == os.geteuid() else {"user": user.pw_uid, "group": user.pw_gid, "extra_groups": []}
    )


class Unit(Service):
    """It is ready when `port` is open. Its sandbox is not applied."""

    def __init__(self, file, port, logs, env=None):
        super().__init__(logs / file.stem, port)
        self._text = file.read_text()
        self._env = dict(os.environ if env is None else env)

    def _values(self, key):
        return re.findall(f"^{key}=-?(.*)", self._text, re.MULTILINE)

    def _spawn(self, line):
        for file in self._values("EnvironmentFile"):
            self._env |= read_variables(Path(file))
        words = shlex.split(re.sub(r"\$(\w+)", lambda match: self._env[match[1]], line))
        if "python" not in words[0]:
            require(Path(words[0]).name)
        with self.log.open("ab") as log:
            user = as_user(self._values("User")[0])
            return subprocess.Popen(words, env=self._env, cwd="/", stdout=log, stderr=log, **user)

    def start(self):
        self.process = self._spawn(self._values("ExecStart")[0])
        try:
            for line in self._values("ExecStartPost"):
                assert self._spawn(line).wait(100) == 0, self.log.read_text()[-2000:]
            wait_until(lambda: self.process.poll() is not None or self.is_ready(), self.folder.name)
            assert self.process.poll() is None, self.log.read_text()[-2000:]
        except BaseException:
            self.kill()
            raise
        return self

    __enter__ = start

    def reload(self):
        before = self.log.read_text().count("Reloading")
        self._env["MAINPID"] = str(self.process.pid)
        assert self._spawn(self._values("ExecReload")[0]).wait(60) == 0
        wait_until(lambda: self.log.read_text().count("Reloading") > before, "the reload")


def units(site, ports, logs, env=None):
    """The broker, InfluxDB and the supervisor, in the order in which they start."""
    names = {"mosquitto": "port", "influxdb": "influx_port", "supervisor": "console_port"}
    return [
        Unit(site / f"systemd/heatloop-{name}.service", ports[port], logs, env)
        for name, port in names.items()
    ]


def reissue(broker, hosts=("127.0.0.1",), days=1000):
    """Give the broker a certificate of its own authority that ends so many days from now."""
    authority = certificates.KeyedCertificate.load(
        (broker / "mosquitto/ca.crt").read_bytes(), (broker / "authority.key").read_bytes()
    )
    with mock.patch.object(certificates, "_LIFE", datetime.timedelta(days=days)):
        issued = certificates.server("Heatloop broker", hosts, authority)
    (broker / "mosquitto/broker.crt").write_bytes(issued.certificate_pem)
    (broker / "mosquitto/broker.key").write_bytes(issued.key_pem)


def set_variable(file, name, value):
    text, count = re.subn(f"(?m)^{name}=.*", f"{name}={value}", file.read_text())
    assert count == 1
    file.write_text(text)


def found(report, status="failed"):
    """What `heatloop doctor --json` found, as one text for each check."""
    texts = {}
    for item in report["items"]:
        if item["status"] == status:
            assert bool(item["remedy"]) == (status in ("failed", "warning")), item
            texts[item["check"]] = f"{texts.get(item['check'], '')}{item['detail']}\n{item['remedy']}\n"
    return texts


def credentials(folder, port, name="agent"):
    files = {"ca_file": "ca.crt", "cert_file": f"{name}.crt", "key_file": f"{name}.key"}
    return MqttSettings(
        url=f"mqtts://127.0.0.1:{port}", **{key: folder / file for key, file in files.items()}
    )


@contextmanager
def client(settings, topics=("#",), id="client"):
    heard = []
    session = MqttSession(settings, id, topics, heard.append)
    session.start()
    try:
        wait_until(lambda: session.connected or session.problem)
        yield session, heard
    finally:
        session.stop()


@contextmanager
def umask(mask):
    before = os.umask(mask)
    try:
        yield
    finally:
        os.umask(before)
