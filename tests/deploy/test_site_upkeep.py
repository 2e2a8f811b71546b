"""Backing up, restoring and moving a site that `heatloop init` made."""

import json
import os
import pwd
import re
import shlex
import subprocess
import time
from contextlib import closing

import httpx
import pytest

from heatloop.fleet.database import Database
from heatloop.site.installation import read_variables
from tests.support.services import require
from tests.support.sites import ROOT, found, free_ports, init_flags, open_folder, umask, units

pytestmark = pytest.mark.slow
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="it needs root")


@pytest.fixture
def ports():
    return free_ports()


@pytest.fixture
def site(cli, ports, monkeypatch):
    monkeypatch.delenv("HEATLOOP_URL", raising=False)
    with open_folder() as home:
        assert cli("init", home / "site", "--systemd", *init_flags(ports)).status == 0
        yield home / "site"


def doctor(cli, site):
    return json.loads(cli("doctor", site, "--json").out)


def test_with_no_folder_named_the_commands_work_on_the_site_that_one_is_in(cli, site, tmp_path, monkeypatch):
    monkeypatch.chdir(site / "systemd")
    assert cli("retention", "--days", "30").status == 0
    assert cli("backup", tmp_path / "site.zip", "--json").json["parts"]["config"]["path"] == str(site)
    monkeypatch.chdir(site)
    cli("retention", "--days", "60")
    assert cli("restore", tmp_path / "site.zip").status == 0
    assert cli("retention", "--state-dir", site / "state", "--json").json["days"] == 30
    assert "in every backup" in cli("enroll", "plant1/pi", "--broker", "broker").err


def test_a_site_restored_elsewhere_can_be_entered_and_is_told_to_have_moved(cli, site, tmp_path):
    new = site.parent / "new/s2"
    cli("backup", tmp_path / "site.zip", site)
    with umask(0o027):
        told = cli("restore", tmp_path / "site.zip", new).err
    assert f"has moved from {site}" in told
    assert [path.stat().st_mode & 0o777 for path in (new.parent, new, new / "state")] == [0o755, 0o755, 0o700]
    (finding,) = doctor(cli, new)["items"]
    assert (finding["status"], "has moved" in finding["detail"]) == ("failed", True)
    assert cli(*shlex.split(re.search("`heatloop (.*?)`", finding["remedy"])[1])).status == 0
    assert {"state", "certificates"} <= found(doctor(cli, new), "ok").keys()


@as_root
def test_a_closed_folder_is_told_once(cli, site):
    site.parent.chmod(0o750)
    details = [item["detail"] for item in doctor(cli, site)["items"] if "cannot enter" in item["detail"]]
    assert details and len(details) == len(set(details))


@as_root
def test_doctor_leaves_the_sidecars_owners_and_its_remedy_mends_them_all(cli, site):
    def owners():
        return [path.stat().st_uid for path in sorted(site.glob("state/supervisor.db*"))]

    owner = (site / "state").stat().st_uid
    with closing(Database(site / "state")):
        os.chown(site / "state/supervisor.db", 0, 0)
        diagnosis = found(doctor(cli, site))["state"]
        assert owners() == [0, owner, owner]
        os.chown(site / "state/supervisor.db-wal", 0, 0)
        subprocess.run(re.search("`(.*?)`", diagnosis)[1], shell=True, check=True)
        assert owners() == [owner] * 3


def test_doctor_warns_of_a_lost_authority_a_first_password_and_an_agent_that_only_the_supervisor_knows(
    cli, site, ports, tmp_path
):
    for name in ("known", "new"):
        cli("enroll", f"plant1/{name}", "--broker", site / "broker", "--out", tmp_path / name)
    with closing(Database(site / "state")) as database:
        database.execute("INSERT INTO known_agents VALUES ('plant1/known', '{}')")
    (site / "broker/authority.key").unlink()
    (site / "state/first-password").touch()
    with units(site, ports, tmp_path)[0]:
        warnings = found(doctor(cli, site), "warning")
    assert "authority.key" in warnings["certificates"] and "first-password" in warnings["secrets"]
    assert "offline: plant1/known\n" in warnings["agents"]
    assert "never heard: plant1/new\n" in warnings["agents"]


def test_the_manuals_steps_bring_back_influxdbs_history(cli, ports, tmp_path):
    def run(*starts):
        for line in re.findall(r"(?m)^\$ (.*)", (ROOT / "docs/backup.md").read_text()):
            if line.startswith(starts):
                line = re.sub(r":(848[68])", lambda port: f":{int(port[1]) - 8486 + influx.port}", line)
                line = line.replace("/var/backups", str(tmp_path))
                subprocess.run(line, shell=True, check=True, cwd=site, env={"PATH": os.environ["PATH"]})

    def write(value):
        login = "heatloop", read_variables(site / "supervisor.env")["HEATLOOP_INFLUX_PASSWORD"]
        point = f"samples output={value} {time.time_ns()}"
        httpx.post(f"{url}/write?db=heatloop", content=point, auth=login, trust_env=False).raise_for_status()

    require("curl")
    site, url = tmp_path / "site", f"http://127.0.0.1:{ports['influx_port']}"
    cli("init", site, "--systemd", "--owner", pwd.getpwuid(os.geteuid()).pw_name, *init_flags(ports))
    with units(site, ports, tmp_path)[1] as influx:
        write(1)
        run("influxd backup")
        write(2)
        run("sed", "influxd restore")
    with units(site, ports, tmp_path)[1]:
        write(3)
        reader = "grafana", read_variables(site / "grafana.env")["HEATLOOP_INFLUX_TOKEN"]
        query = {"db": "heatloop", "q": "SELECT output FROM samples; SHOW RETENTION POLICIES"}
        samples, policies = httpx.get(f"{url}/query", params=query, auth=reader, trust_env=False).json()[
            "results"
        ]
    assert [row[1] for row in samples["series"][0]["values"]] == [1, 3]
    assert policies["series"][0]["values"][0][1] == "9600h0m0s"
