import json
import os
import re
import subprocess
from contextlib import closing

import pytest

from heatloop.fleet.access.users import Users
from heatloop.fleet.audit import Audit
from heatloop.fleet.database import Database
from heatloop.site import writing
from heatloop.site.installation import read_variables
from tests.support.services import require
from tests.support.sites import free_ports, init_flags

pytestmark = pytest.mark.slow


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_with_no_flags_it_makes_a_user_and_shows_no_secret(cli, tmp_path):
    made = cli("init", tmp_path / "site")
    assert made.status == 0
    assert "docker compose up" in made.out
    login = (tmp_path / "site/login.env").read_text()
    with closing(Database(tmp_path / "site/state")) as database:
        password = re.search(r"password (\w+)", login)[1]
        assert Users(database, Audit(database)).verify("admin", password).role == "engineer"
    secrets = re.findall(r"[0-9a-f]{48}|hl_\S+", login + (tmp_path / "site/.env").read_text())
    assert len(set(secrets)) == 6
    holders = {
        name for name, data in files(tmp_path).items() if any(each.encode() in data for each in secrets)
    }
    assert holders == {"site/.env", "site/login.env"}
    assert {(tmp_path / name).stat().st_mode & 0o777 for name in holders} == {0o600}
    assert not any(secret in made.out + made.err for secret in secrets)


def test_a_site_is_never_overwritten_and_an_upgrade_keeps_secrets_and_edits(cli, tmp_path):
    cli("init", tmp_path)
    shipped = files(tmp_path)
    for flags in ((), ("--systemd",)):
        refused = cli("init", tmp_path, *flags)
        assert (refused.status, "is a site already" in refused.err) == (2, True)
    assert files(tmp_path) == shipped
    (tmp_path / "compose.yaml").write_text("edited")
    (tmp_path / "source/supervisor/heatloop/retired.py").write_text("")
    assert "replaced/compose.yaml" in cli("init", tmp_path, "--upgrade").err
    assert files(tmp_path) == shipped | {"replaced/compose.yaml": b"edited"}


def test_an_upgrade_fits_a_site_that_was_moved_to_its_new_place(cli, tmp_path):
    cli("init", tmp_path / "old", "--systemd")
    secrets = re.findall("[0-9a-f]{48}", (tmp_path / "old/grafana.env").read_text())
    site = (tmp_path / "old").rename(tmp_path / "new")
    assert cli("init", site, "--upgrade").status == 0
    stale = [name for name, content in files(site).items() if bytes(tmp_path / "old") in content]
    assert {name.partition("/")[0] for name in stale} == {"replaced"}
    assert re.findall("[0-9a-f]{48}", (site / "grafana.env").read_text()) == secrets


@pytest.mark.parametrize(
    ("name", "flags", "cause"),
    [
        ("site", ["--host", "a b"], "not a host name"),
        ("site", ["--user", "a b"], "--user"),
        ("site", ["--port", "0"], "port"),
        ("site", ["--port", "8420"], "port 8420 is wanted twice"),
        ("site", ["--systemd", "--port", "80"], "cannot listen on port 80"),
        ("site", ["--bind", "somewhere"], "bind"),
        ("site", ["--owner", "no-such-user"], "there is no user"),
        ("site", ["--influx", "http://127.0.0.1:1"], "needs --systemd"),
        ("site", ["--systemd", "--influx", "http://ada:hunter2@127.0.0.1:1"], "not in the URL"),
        ("my site", ["--systemd"], "cannot use the path"),
        ("site", ["--upgrade"], "did not make it"),
        ("notes.txt", [], "cannot make"),
        (".", [], "is not empty"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing(cli, tmp_path, name, flags, cause):
    (tmp_path / "notes.txt").write_text("mine")
    refused = cli("init", tmp_path / name, *flags)
    assert (refused.status, cause in refused.err, "hunter2" in refused.err) == (2, True, False), refused.err
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_full_disk_leaves_a_folder_that_init_takes_again(cli, tmp_path, monkeypatch):
    def full():
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writing, "source_tree", full)
    assert "No space left" in cli("init", tmp_path).err
    assert list(tmp_path.iterdir()) == []


def test_systemd_accepts_a_sites_units_and_they_name_only_its_own_paths(cli, tmp_path):
    site = tmp_path / "etc/heatloop"  # This holds one of the texts that are replaced.
    assert cli("init", site, "--systemd", "--host", "127.0.0.1").status == 0
    units = sorted(site.glob("systemd/heatloop-*[!@].service"))
    verdict = subprocess.run([require("systemd-analyze"), "verify", *units], capture_output=True, text=True)
    assert (len(units), verdict.returncode, "heatloop" in verdict.stderr) == (3, 0, False), verdict.stderr
    for name, content in files(site).items():
        if name.startswith(("systemd", "mosquitto", "influxdb", "grafana", "supervisor.env")):
            text = re.sub(r"(?m)^#.*", "", content.decode()).replace(str(site), "SITE")
            assert not re.search(r"@[A-Z_]+@|/etc/|/var/lib/|/mosquitto/config|/opt/heatloop/bin/h", text), (
                name
            )
    provider = json.loads((site / "grafana/provisioning/dashboards/heatloop.yaml").read_text())["providers"][
        0
    ]
    assert "loop.json" in os.listdir(provider["options"]["path"])  # noqa: PTH208


def test_with_an_influxdb_of_ones_own_the_site_runs_none(cli, tmp_path):
    made = cli("init", tmp_path, "--systemd", "--influx", "http://127.0.0.1:1")
    assert "heatloop-influxdb" not in made.out
    assert not list(tmp_path.glob("systemd/*influxdb*"))
    for name in ("supervisor.env", "grafana.env"):
        variables = read_variables(tmp_path / name)
        assert (variables["HEATLOOP_INFLUX"], "HEATLOOP_INFLUX_USERNAME" in variables) == (
            "http://127.0.0.1:1",
            False,
        )


@pytest.mark.parametrize("kind", ["--systemd", "--compose"])
def test_an_upgrade_with_other_ports_gives_the_site_that_init_would_have_made(cli, tmp_path, kind):
    def settings():
        return {
            name: re.sub(r"[0-9a-f]{48}|hl_\S+|heatloop-[0-9a-f]{6}", "", content.decode())
            for name, content in files(site).items()
            if not name.startswith(("replaced", "source", "state")) and not name.endswith((".key", ".crt"))
        }

    site, flags = tmp_path / "site", init_flags(free_ports())
    cli("init", site, kind, *flags)
    wanted = settings()
    site.rename(tmp_path / "other")
    cli("init", site, kind, *flags[:2])
    assert cli("init", site, "--upgrade", "--port", "8420").status == 2
    assert "edge.toml" in cli("init", site, "--upgrade", *flags[2:]).err
    assert settings() == wanted
