"""Docker, Grafana and InfluxDB 2 cannot run here, so each test names the source that supports its setting.

What can run does: Mosquitto on the mounted files and as the configured user, and the health checks' commands.
"""

import base64
import json
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml

from heatloop.site.installation import read_variables
from heatloop.web import Server, ServerSettings
from tests.support.services import Service, free_port, require, wait_until
from tests.support.sites import ROOT, client, credentials, found, free_ports, init_flags, open_folder, umask

SERVICES = yaml.safe_load((ROOT / "deploy/compose.yaml").read_text())["services"]
STATUS = "heatloop/v1/plant1/pi/status"


def resolved(folder):
    ran = subprocess.run([require("docker-compose"), "config"], cwd=folder, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return yaml.safe_load(ran.stdout)["services"]


class MosquittoContainer(Service):
    """Its mounts become replaced paths, and its ports are the published ones."""

    def __init__(self, folder, service, ports):
        super().__init__(folder, ports["port"])
        self._uid, self._gid = map(int, service["user"].split(":"))
        self._mounts = {volume.split(":")[1]: volume.split(":")[0] for volume in service["volumes"]}
        self._ports = ports

    def outside(self, text):
        for inner, outer in self._mounts.items():
            text = text.replace(f" {inner}", f" {outer}")
        for inner, outer in ((8883, self.port), (8884, self._ports["supervisor_port"])):
            text = text.replace(f"listener {inner}", f"listener {outer} 127.0.0.1").replace(
                f"-p {inner}", f"-p {outer}"
            )
        return text.replace("/mosquitto/config", str(self.folder))

    def command(self):
        (self.folder / "conf.d").mkdir(exist_ok=True)
        for inner, outer in self._mounts.items():
            if inner.endswith(".conf"):
                Path(inner.replace("/mosquitto/config", str(self.folder))).write_text(
                    self.outside(Path(outer).read_text())
                )
        drop = [require("setpriv"), f"--reuid={self._uid}", f"--regid={self._gid}", "--clear-groups"]
        return [
            *drop * (self._uid != os.geteuid()),
            require("mosquitto"),
            "-c",
            self.folder / "mosquitto.conf",
        ]


def is_healthy(command):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    return subprocess.run(["sh", "-c", command], env={"PATH": path}, capture_output=True).returncode == 0


@contextmanager
def influxdb_2(port, variables):
    """Authenticates as InfluxDB 2 does on its 1.x routes, and gives the requests that it let in.

    The Token scheme is looked up among API tokens alone, even as user:password. Basic is tried as a 1.x
    user's login, and else its password as an API token. See https://github.com/influxdata/influxdb:
    http/legacy/influx1x_authentication_handler.go and v1/authorization/authorizer.go.
    """
    token, admitted = variables["INFLUX_TOKEN"], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            scheme, _, secret = self.headers.get("Authorization", "").partition(" ")
            if scheme == "Basic":
                user, _, secret = base64.b64decode(secret).decode().partition(":")
                is_known = secret == (variables["READER_PASSWORD"] if user == "grafana" else token)
            else:
                is_known = secret.rpartition(":")[2] == token
            admitted.extend([f"{scheme} {self.path}"] * is_known)
            self.send_response(200 if is_known or self.path == "/ping" else 401)
            self.end_headers()
            self.wfile.write(b'{"results":[{"statement_id":0}]}')

        do_POST = do_GET

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", port), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield admitted
        server.shutdown()


def from_init(home, cli, ports):
    assert cli("init", home / "site", *init_flags(ports)).status == 0
    return home / "site", home / "site"


def from_a_checkout(home, cli, ports):
    """The steps of the first release."""
    ignore = shutil.ignore_patterns(".env", "site")
    deploy = shutil.copytree(ROOT / "deploy", home / "deploy", ignore=ignore)
    for path in deploy.rglob("*"):
        path.chmod(path.stat().st_mode & ~0o027)
    subprocess.run([deploy / "write-env"], check=True)
    with (deploy / ".env").open("a") as file:
        file.writelines(
            f"{'AGENT_PORT' if name == 'port' else name.upper()}={port}\n" for name, port in ports.items()
        )
    (deploy / "site/state").mkdir(parents=True)
    assert cli("broker", deploy / "site/broker", "--host", "127.0.0.1", "--port", ports["port"]).status == 0
    return deploy, deploy / "site"


@pytest.mark.slow
@pytest.mark.parametrize("make", [from_init, from_a_checkout])
def test_under_umask_027_the_broker_runs_keeps_its_messages_and_doctor_agrees(make, cli):
    """Mosquitto gives up root before it opens its keys, unless its user is root; and it saves nothing by
    default.

    See https://github.com/eclipse-mosquitto/mosquitto at v2.0.22: drop_privileges in src/mosquitto.c, and
    persistence in man/mosquitto.conf.5.xml. Its image has mosquitto_sub: docker/2.0-openssl/Dockerfile.
    """
    require("mosquitto_sub")
    ports = free_ports()
    with open_folder() as home:
        with umask(0o027):
            folder, site = make(home, cli, ports)
            enrolled = cli("enroll", "plant1/pi", "--broker", site / "broker", "--out", home / "pi")
        assert f"--project-directory {folder} exec mosquitto kill -HUP 1" in enrolled.out
        services = resolved(folder)
        assert (Path(services["supervisor"]["build"]["context"]) / "deploy/Dockerfile").exists()
        broker = MosquittoContainer(home / "container", services["mosquitto"], ports)
        supervisor = credentials(site / "broker/supervisor", ports["supervisor_port"], "supervisor")
        broker_check = broker.outside(services["mosquitto"]["healthcheck"]["test"])
        assert not is_healthy(broker_check)
        with (
            broker,
            client(supervisor) as (_, seen),
            client(credentials(home / "pi", broker.port)) as (pi, _),
        ):
            assert is_healthy(broker_check)
            pi.publish(STATUS, '{"online": false, "run": "a"}', retain=True)
            wait_until(lambda: seen)
            broker.process.terminate()
            broker.process.wait()
        console_check = services["supervisor"]["healthcheck"]["test"].replace(
            ":8420", f":{ports['console_port']}"
        )
        assert not is_healthy(console_check)
        with (
            broker,
            influxdb_2(ports["influx_port"], read_variables(folder / ".env")) as admitted,
            Server(ServerSettings(site / "state", supervisor, port=ports["console_port"])),
        ):
            wait_until(lambda: is_healthy(console_check), "the supervisor's health")
            # This supervisor is the test's, and so are the files that it has made.
            for path in (site / "state").iterdir():
                shutil.chown(path, (site / "state").stat().st_uid)
            report = cli("doctor", folder, "--json").json
        assert "offline: plant1/pi" in found(report, "warning")["agents"], "the status was not kept"
        assert "answers Grafana's query" in found(report, "ok")["grafana"]
        assert "Basic /query?db=heatloop&epoch=ms&q=SHOW+TAG+VALUES" in " ".join(admitted)


@pytest.mark.slow
def test_doctor_finds_that_influxdb_2_refuses_a_users_password_in_a_token_header(cli, tmp_path):
    """Grafana sends GET /query with db, epoch and q, and a header of the datasource's own overrides Basic.

    See https://github.com/grafana/grafana: createRequest in pkg/tsdb/influxdb/influxql/influxql.go, the keys
    in pkg/services/provisioning/datasources/types.go, and the order of the middlewares in
    pkg/infra/httpclient/httpclientprovider/http_client_provider.go.
    """
    ports = free_ports()
    cli("init", tmp_path, *init_flags(ports))
    file = tmp_path / "grafana/provisioning/datasources/heatloop.yaml"
    provisioned = json.loads(file.read_text())
    source = provisioned["datasources"][0]

    def failures():
        return found(json.loads(cli("doctor", tmp_path, "--json").out))

    with influxdb_2(ports["influx_port"], read_variables(tmp_path / ".env")):
        before = {path: path.read_bytes() for path in tmp_path.glob("state/*")}
        assert not {"grafana", "store"} & set(failures())
        assert {path: path.read_bytes() for path in tmp_path.glob("state/*")} == before
        override = {"services": {"grafana": {"environment": ["HEATLOOP_INFLUX=http://localhost:8086"]}}}
        (tmp_path / "compose.override.yaml").write_text(json.dumps(override))
        assert "localhost is that container" in failures()["grafana"]
        (tmp_path / "compose.override.yaml").unlink()
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"]["httpHeaderValue1"] = "Token grafana:$HEATLOOP_INFLUX_TOKEN"
        file.write_text(json.dumps(provisioned))
        assert "refuses Grafana's credentials (401)" in failures()["grafana"]


def test_every_service_comes_back_after_a_reboot_and_has_a_health_check_and_a_bounded_log():
    """`docker kill --signal HUP` keeps an unless-stopped container down:
    https://github.com/moby/moby/issues/47792.

    The local driver keeps 100 MB: https://github.com/docker/docs,
    content/manuals/engine/logging/drivers/local.md.
    """
    for service in SERVICES.values():
        assert (service["restart"], service["logging"]["driver"]) == ("always", "local")
        assert service["healthcheck"]["test"]
    assert "kill --signal" not in (ROOT / "docs/deployment.md").read_text()


def test_the_images_are_pinned_to_the_versions_that_the_settings_are_for():
    """Mosquitto 2.1 deprecates acl_file: its ChangeLog.txt at v2.1.0. InfluxDB 2.9's image is built for amd64
    and arm64 alone, and takes our variables: https://github.com/influxdata/influxdata-docker, influxdb/2.9.
    Grafana 11's support ended in June 2026: https://github.com/cybertec-postgresql/pgwatch/pull/1407.
    """
    images = {
        name: service["image"].split(":")[1].split(".")[:2]
        for name, service in SERVICES.items()
        if "image" in service
    }
    assert images == {"mosquitto": ["2", "0"], "influxdb": ["2", "9"], "grafana": ["12", "4"]}


def test_the_checks_of_influxdb_and_grafana_need_only_curl(influxd):
    """InfluxDB's image installs curl, and sets itself up on another port than 8086: influxdb/2.9/Dockerfile
    in https://github.com/influxdata/influxdata-docker. Grafana's has had curl since
    https://github.com/grafana/grafana/pull/65547, which uses it on /api/health.
    """
    require("curl")
    influx, grafana = (SERVICES[name]["healthcheck"]["test"] for name in ("influxdb", "grafana"))
    assert is_healthy(influx.replace(":8086", f":{influxd.port}"))
    assert not is_healthy(influx.replace(":8086", f":{free_port()}"))
    assert grafana == influx.replace("8086/ping", "3000/api/health")


@pytest.mark.slow
def test_influxdbs_image_can_run_the_script_that_adds_grafanas_user(cli, tmp_path):
    """It runs only the executable *.sh files, with the bucket's id in a variable.

    See user_scripts_present in https://github.com/influxdata/influxdata-docker, influxdb/2.9/entrypoint.sh.
    """
    with umask(0o077):
        cli("init", tmp_path / "site")
    (tmp_path / "influx").write_text('#!/bin/sh\necho "$@"')
    (tmp_path / "influx").chmod(0o755)
    env = {"PATH": str(tmp_path), "READER_PASSWORD": "secret", "DOCKER_INFLUXDB_INIT_BUCKET_ID": "7"}
    script = tmp_path / "site/influxdb/add-reader.sh"
    assert script.stat().st_mode & 0o777 == 0o755
    words = subprocess.check_output([script], env=env, text=True)
    assert words == "v1 auth create --username grafana --password secret --read-bucket 7\n"
