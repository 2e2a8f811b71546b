"""From a built wheel, outside the checkout, to a running site."""

import json
import os
import pwd
import re
import subprocess
import sys
import sysconfig
import zipfile
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from heatloop.site.installation import read_variables
from heatloop.site.shipped import source_tree
from tests.support.services import require, wait_until
from tests.support.sites import (
    ROOT,
    as_user,
    found,
    free_ports,
    init_flags,
    open_folder,
    reissue,
    set_variable,
    units,
)

pytestmark = pytest.mark.slow
USER = pwd.getpwuid(os.geteuid()).pw_name if os.geteuid() else "nobody"


def build_wheel(project, into):
    command = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", into]
    subprocess.run(command, cwd=project, check=True, capture_output=True)
    return next(into.glob("*.whl"))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist() if ".dist-info/" not in name}


def python_for_all(env):
    """This Python may lie in root's home. Then the system's does, if it can load the same libraries."""
    probe = f"import sys, pydantic_core; sys.exit(sys.version_info[:2] != {sys.version_info[:2]})"
    for python in (sys.executable, "/usr/bin/python3"):
        try:
            if subprocess.run([python, "-c", probe], env=env, cwd="/", **as_user(USER)).returncode == 0:
                return python
        except OSError:
            continue
    pytest.skip(f"{USER} can run no Python that has the dependencies")


@pytest.fixture(scope="module")
def installed():
    require("mosquitto")
    with open_folder() as folder:
        wheel = build_wheel(ROOT, folder)
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-index"]
        subprocess.run(
            [*pip, "--target", folder / "lib", wheel], check=True, capture_output=True, umask=0o022
        )
        # On PYTHONPATH, the dependencies' folder lends its packages but not its link to the checkout.
        path = f"{folder / 'lib'}:{sysconfig.get_path('purelib')}"
        env = {"PATH": "/usr/bin:/bin", "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
        yield SimpleNamespace(wheel=wheel, env=env, python=python_for_all(env))


def test_a_sites_source_builds_the_same_wheel_and_takes_no_secret_along(installed, tmp_path):
    """This is what the Dockerfile does, with no checkout."""
    init = [installed.python, "-m", "heatloop", "init", "site", "--host", "127.0.0.1"]
    subprocess.run(init, cwd=tmp_path, env=installed.env, check=True, capture_output=True)
    source = tmp_path / "site/source"
    written = {
        str(path.relative_to(source)): path.read_bytes() for path in source.rglob("*") if path.is_file()
    }
    assert written == dict(source_tree()), "a wheel and a checkout give the same site"
    assert {"examples/edge.toml", "deploy/systemd/heatloop-edge.service", "deploy/Dockerfile"} <= set(written)
    for secret in ("deploy/.env", "deploy/site/broker/authority.key", "examples/state/state.json"):
        (source / secret).parent.mkdir(parents=True, exist_ok=True)
        (source / secret).write_text("secret")
    assert contents(build_wheel(source, tmp_path / "dist")) == contents(installed.wheel)
    # Docker sends only what this file lets through.
    allowed = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert {Path(name).parts[0] for name in written} == set(allowed)


@pytest.mark.parametrize("umask", [0o022, 0o027], ids=oct)
@pytest.mark.parametrize("user", ["root", USER])
def test_init_gives_a_site_that_runs_and_doctor_finds_five_faults(installed, user, umask, tmp_path, cli):
    if user == "root" and os.geteuid():
        pytest.skip("it needs root")
    ports = free_ports()
    with open_folder() as home, ExitStack() as running:
        os.chown(home, *pwd.getpwnam(user)[2:4])
        site, how = (
            home / "srv/heatloop",
            {"cwd": home, "env": installed.env, "umask": umask, **as_user(user)},
        )

        def heatloop(*words, status=0):
            command = [installed.python, "-m", "heatloop", *words]
            ran = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, **how)
            assert ran.returncode == status, ran.stdout + ran.stderr
            return ran.stdout

        heatloop("init", site, "--systemd", *init_flags(ports))
        broker, influx, supervisor = units(site, ports, tmp_path, installed.env)
        running.enter_context(broker)
        assert "systemctl reload heatloop-mosquitto" in heatloop(
            "enroll", "a/pi", "--broker", site / "broker"
        )
        broker.reload()
        config = (home / "a-pi/edge.toml").read_text().replace("/var/lib/heatloop-edge", "state")
        (home / "a-pi/edge.toml").write_text(config)
        command = [installed.python, "-m", "heatloop_edge", "run", "--config", "a-pi/edge.toml"]
        agent = running.enter_context(subprocess.Popen(command, **how))
        running.callback(agent.kill)
        running.enter_context(influx)
        running.enter_context(supervisor)

        login, grafana = (read_variables(site / name) for name in ("login.env", "grafana.env"))
        http = running.enter_context(httpx.Client(trust_env=False, timeout=60))

        def as_grafana(statement):
            auth = "grafana", grafana["HEATLOOP_INFLUX_TOKEN"]
            url = f"{grafana['HEATLOOP_INFLUX']}/query"
            return http.post(url, data={"db": "heatloop", "q": statement}, auth=auth)

        wait_until(lambda: "series" in as_grafana("SELECT * FROM samples LIMIT 1").text, "a stored sample")
        assert as_grafana("DROP MEASUREMENT samples").status_code == 403
        bearer = {"Authorization": f"Bearer {login['HEATLOOP_TOKEN']}"}
        assert "a/pi/trial" in http.get(f"{login['HEATLOOP_URL']}/api/v1/loops", headers=bearer).text
        assert "Warning" not in broker.log.read_text()
        assert all(Path(f"/proc/{each.process.pid}").stat().st_uid for each in (broker, influx, supervisor))
        healthy = found(cli("doctor", site, "--json").json, "ok")
        assert {"state", "certificates", "broker", "store", "supervisor", "clocks", "grafana"} <= set(healthy)
        assert "1 online" in healthy["agents"]

        broker.kill()
        reissue(site / "broker", days=-1)
        (site / "broker/supervisor/supervisor.key").chmod(0)
        set_variable(site / "supervisor.env", "HEATLOOP_INFLUX_PASSWORD", "forgotten")
        set_variable(site / "grafana.env", "HEATLOOP_INFLUX_TOKEN", "forgotten")
        failed = found(json.loads(heatloop("doctor", site, "--json", status=1)))
        assert set(failed) - {"supervisor"} == {"broker", "certificates", "store", "grafana"}
        assert "systemctl restart heatloop-mosquitto" in failed["broker"]
        assert "broker.crt expired" in failed["certificates"]
        assert re.search("cannot read .*supervisor.key", failed["certificates"])
        assert "refuses these credentials" in failed["store"]
        assert "refuses Grafana's credentials" in failed["grafana"]
        assert "forgotten" not in str(failed)
