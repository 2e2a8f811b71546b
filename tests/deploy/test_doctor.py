"""One fault at a time, on a site with real Mosquitto and influxd."""

import json
import os
import pwd
import re
import shlex
import shutil
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from heatloop.cli.main import main
from heatloop.site import influx_users
from heatloop.site.checks import clocks
from heatloop.site.installation import read_variables
from tests.support.services import free_port, wait_until
from tests.support.sites import (
    client,
    credentials,
    found,
    free_ports,
    init_flags,
    open_folder,
    reissue,
    set_variable,
    units,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def running():
    ports = free_ports()
    with open_folder() as home, ExitStack() as stack:
        site, me = home / "site", pwd.getpwuid(os.geteuid()).pw_name
        assert main(["init", str(site), "--systemd", "--owner", me, *init_flags(ports)]) == 0
        assert main(["enroll", "plant1/pi", "--broker", str(site / "broker"), "--out", str(home / "pi")]) == 0
        broker, _, _ = map(stack.enter_context, units(site, ports, home / "logs"))
        yield SimpleNamespace(
            folder=site, ports=ports, broker=broker, pi=credentials(home / "pi", broker.port)
        )


@pytest.fixture
def site(running):
    """The running site, whose settings and certificates are put back afterwards."""
    kept = {
        path: path.read_bytes()
        for path in (*running.folder.glob("*.env"), *running.folder.glob("broker/**/*"))
        if path.is_file()
    }
    yield running.folder
    for path, content in kept.items():
        path.write_bytes(content)


@pytest.fixture
def doctor(cli, site):
    def run(*words):
        outcome = cli("doctor", *(words or [site]), "--json")
        report = json.loads(outcome.out)
        assert (outcome.status, report["ok"]) == ((1, False) if found(report) else (0, True))
        return report

    return run


def copy(source, target):
    return lambda site: shutil.copyfile(site / source, site / target)


def variable(file, name, value):
    return lambda site: set_variable(site / file, name, value)


def test_a_sound_site_passes_and_nothing_is_changed_or_thrown_off_the_broker(running, site, cli, monkeypatch):
    def files():
        paths = (path for path in site.rglob("*") if path.is_file())
        return {
            path: path.stat().st_mtime_ns
            for path in paths
            if path.relative_to(site).parts[0] not in ("state", "data")
        }

    wait_until(lambda: cli("doctor", site).status == 0, "the supervisor")
    before, log = files(), running.broker.log.read_text()
    monkeypatch.chdir(site)
    monkeypatch.setenv("HEATLOOP_INFLUX_DATABASE", "the-shells")
    outcome = cli("doctor")
    assert outcome.status == 0
    assert re.search(
        r"WARNING +agents +enrolled, but never heard: plant1/pi\n +To mend: run `systemctl reload",
        outcome.out,
    )
    assert (files(), os.environ["HEATLOOP_INFLUX_DATABASE"]) == (before, "the-shells")
    assert not re.search("heatloop-(supervisor|ingest)", running.broker.log.read_text().removeprefix(log))


@pytest.mark.parametrize(
    ("plant", "cause"),
    [
        (lambda site: reissue(site / "broker", days=-1), "broker.crt expired"),
        (lambda site: reissue(site / "broker", hosts=["old-name"]), "is not for 127.0.0.1"),
        (copy("broker/supervisor/supervisor.key", "broker/mosquitto/broker.key"), "is not the key of"),
        (copy("site.json", "broker/mosquitto/broker.crt"), "not a PEM certificate"),
        (lambda site: (site / "broker/supervisor/supervisor.key").unlink(), "No such file"),
        (copy("site.json", "broker/mosquitto/acl"), "does not match the list"),
    ],
)
def test_a_fault_of_the_certificates_is_found_and_its_remedy_mends_it(site, doctor, cli, plant, cause):
    plant(site)
    diagnosis = found(doctor())["certificates"]
    assert cause in diagnosis
    assert cli(*shlex.split(re.search("`heatloop (.*?)`", diagnosis)[1])).status == 0
    assert "certificates" in found(doctor(), "ok")


@pytest.mark.parametrize(
    ("plant", "check", "cause"),
    [
        (
            variable("supervisor.env", "HEATLOOP_MQTT", f"mqtts://127.0.0.1:{free_port()}"),
            "broker",
            "not answer",
        ),
        (copy("broker/supervisor/supervisor.crt", "broker/supervisor/ca.crt"), "broker", "is refused"),
        (
            variable("supervisor.env", "HEATLOOP_INFLUX", f"http://127.0.0.1:{free_port()}"),
            "store",
            "be reached",
        ),
        (
            variable("supervisor.env", "SERVE_FLAGS", f"--listen 127.0.0.1:{free_port()}"),
            "supervisor",
            "not answer",
        ),
        (
            variable("grafana.env", "HEATLOOP_INFLUX", f"http://127.0.0.1:{free_port()}"),
            "grafana",
            "cannot reach",
        ),
    ],
)
def test_a_wrong_setting_is_found(site, doctor, plant, check, cause):
    plant(site)
    assert cause in found(doctor())[check]


def test_a_supervisor_that_may_only_read_is_found(site, doctor):
    password = read_variables(site / "grafana.env")["HEATLOOP_INFLUX_TOKEN"]
    set_variable(site / "supervisor.env", "HEATLOOP_INFLUX_USERNAME", "grafana")
    set_variable(site / "supervisor.env", "HEATLOOP_INFLUX_PASSWORD", password)
    assert "not authorized to write" in found(doctor())["store"]


def test_grafanas_new_password_takes_effect_when_influxdbs_unit_restarts(site, doctor):
    def set_up_users():
        variables = read_variables(site / "grafana.env") | read_variables(site / "supervisor.env")
        subprocess.run([sys.executable, "-m", influx_users.__name__], env=os.environ | variables, check=True)

    before = (site / "grafana.env").read_text()
    set_variable(site / "grafana.env", "HEATLOOP_INFLUX_TOKEN", "it's-new")
    assert "systemctl restart heatloop-influxdb" in found(doctor())["grafana"]
    set_up_users()
    assert "grafana" not in found(doctor())
    (site / "grafana.env").write_text(before)
    set_up_users()


def test_what_can_wait_is_a_warning(site, doctor):
    reissue(site / "broker", days=10)
    (site / "grafana.env").chmod(0o644)
    report = doctor()
    (site / "grafana.env").chmod(0o600)
    assert "expires on" in found(report, "warning")["certificates"]
    assert "chmod o=" in found(report, "warning")["secrets"]
    assert report["ok"]


@contextmanager
def agent_with_clock(settings, skew):
    """Reports as an agent does, with a backlog from last week between its live samples."""
    topic, stopped = "heatloop/v1/plant1/pi", threading.Event()

    def speak():
        while not stopped.wait(0.05):
            uptime = 10**6 + time.monotonic()
            session.publish(
                f"{topic}/status", json.dumps({"online": True, "run": "a", "uptime": uptime}), True
            )
            for age in (600_000, 0):
                row = ["oven", int((time.time() + skew - age) * 1e9), uptime - age, "off", 20, 0, None, None]
                session.publish(f"{topic}/telemetry", json.dumps({"batch": "b", "samples": [row]}))

    with client(settings) as (session, _):
        thread = threading.Thread(target=speak)
        thread.start()
        try:
            yield
        finally:
            stopped.set()
            thread.join()
            session.publish(f"{topic}/status", "", True)


def test_an_agents_wrong_clock_is_found_and_a_backlog_is_not_taken_for_one(running, doctor):
    with agent_with_clock(running.pi, 0):
        wait_until(lambda: "agents' clocks agree" in found(doctor(), "ok")["clocks"])
    with agent_with_clock(running.pi, 3600):
        assert "plant1/pi is 1 h 0 min ahead" in wait_until(lambda: found(doctor()).get("clocks"))


def test_a_server_whose_clock_went_back_differs_from_influxdb_and_its_own_files(doctor, monkeypatch):
    now = clocks.ClockReading.now()
    earlier = now.model_copy(update={"wall": now.wall - 7200})
    monkeypatch.setattr(clocks, "time", SimpleNamespace(time=lambda: earlier.wall))
    monkeypatch.setattr(clocks, "ClockReading", SimpleNamespace(now=lambda: earlier))
    diagnosis = found(doctor())["clocks"]
    assert "behind the last write" in diagnosis
    assert "InfluxDB's clock is 2 h 0 min ahead" in diagnosis


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"f_bavail": 0}, "0 MB free"),
        ({"f_flag": os.ST_RDONLY}, "read-only"),
        ({"f_favail": 0}, "more files"),
    ],
)
def test_a_disk_that_takes_no_more_is_found(doctor, monkeypatch, change, cause):
    disk = {"f_bavail": 10**7, "f_frsize": 4096, "f_flag": 0, "f_files": 10**6, "f_favail": 10**6} | change
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(**disk))
    assert cause in found(doctor())["disk"]


def test_with_the_flags_of_serve_it_makes_nothing_and_finds_damaged_state(
    cli, mosquitto, influxd, tmp_path, monkeypatch
):
    monkeypatch.setenv("HEATLOOP_INFLUX", influxd.url)
    state = tmp_path / "state"
    flags = ["--mqtt", mosquitto.url, "--influx-database", "doctor", "--listen", f"127.0.0.1:{free_port()}"]
    for _ in range(2):
        warnings = found(cli("doctor", *flags, "--state-dir", state, "--json").json, "warning")
        assert ("has no database doctor" in warnings["store"], state.exists()) == (True, False)
    cli("users", "add", "ada", "--role", "engineer", "--state-dir", state)
    (state / "supervisor.db").write_bytes(b"not a database" * 1000)
    outcome = cli("doctor", *flags, "--state-dir", state, "--json")
    assert (outcome.status, "heatloop restore" in found(json.loads(outcome.out))["state"]) == (1, True)


def test_settings_that_cannot_be_read_get_one_error(cli, tmp_path):
    def error(*words):
        outcome = cli("doctor", tmp_path, *words)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
        return outcome.err

    assert "is not a site" in error()
    assert "not both" in error("--site", "plant1")
    (tmp_path / "supervisor.env").write_text("SERVE_FLAGS=--listen nowhere\n")
    assert "not HOST:PORT" in error()
    (tmp_path / "compose.yaml").write_text("services: [")
    assert "cannot read" in error()
    (tmp_path / ".env").touch()
    assert "not as Heatloop wrote it" in error()
