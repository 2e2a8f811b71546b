"""On a disk that is full, read-only or locked, people can log in and stop things, and nothing is lost."""

import sqlite3
from contextlib import closing

import pytest

from heatloop.fleet import database as database_module
from heatloop.fleet.access.sessions import Sessions
from heatloop.fleet.access.users import NewUser, UserChange, Users
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.errors import Unauthenticated
from tests.support.agents import AgentProcess, simulated_loop
from tests.support.services import wait_until
from tests.support.state_faults import SmallDisk, SupervisorOnDisk, own_alarm, readiness
from tests.support.supervisors import PASSWORD, Api, running_site

OVEN, KILN = "/loops/plant1/pi/oven", "/loops/plant1/pi/kiln"
HEATING = {"start": {"mode": "manual", "input": 10}}


def log_in(url, name):
    browser = Api(url, None)
    browser.http.headers["X-CSRF-Token"] = browser.post("/session", name=name, password=PASSWORD)[
        "csrf_token"
    ]
    return browser


def actions(api, user):
    return [(each["action"], each["outcome"]) for each in reversed(api.get("/audit", user=user))]


@pytest.mark.slow
def test_on_a_full_disk_login_and_off_work_a_job_ends_and_the_audit_catches_up(tmp_path, mosquitto):
    loops = {"oven": simulated_loop(**HEATING), "kiln": simulated_loop()}
    with (
        SmallDisk(tmp_path / "serve/state", 32) as disk,
        AgentProcess(tmp_path / "edge", mosquitto.url, loops, speed=1),
        SupervisorOnDisk(tmp_path / "serve", mosquitto.url, disk) as serve,
    ):
        api = serve.api
        api.loop(), api.loop("plant1/pi/kiln")
        api.post("/users", name="ada", role="operator", password=PASSWORD)
        job = api.post(f"{KILN}/autotune", target=50)["id"]
        wait_until(lambda: api.get(f"/jobs/{job}")["steps"], "the test's start")

        disk.fill(leaving=2_000_000)
        assert "MB left" in own_alarm(api, "disk")["text"]
        disk.fill()
        # The WAL has room of its own, which a few more changes use up.
        wait_until(lambda: disk.fill() or api.http.post("/tokens", json={"user": "ada"}).status_code == 503)
        wait_until(
            lambda: disk.fill() or api.http.post(f"{OVEN}/operate", json={"input": 20}).status_code == 503
        )
        assert "cannot write its state" in own_alarm(api, "database")["text"]
        assert not readiness(api)["ready"]

        browser = log_in(serve.url, "ada")
        assert browser.get(OVEN)["mode"] == "manual"
        assert browser.post(f"{OVEN}/operate", mode="off")["mode"] == "off"
        assert api.post(f"{OVEN}/operate", mode="off")["mode"] == "off"
        browser.http.post(f"/jobs/{job}/cancel")
        assert api.job(job)["state"] in ("cancelled", "failed")
        assert api.get("/jobs", state="running") == []
        api.loop("plant1/pi/kiln", until=lambda loop: not loop["running"])

        serve.kill()
        disk.fill()
        serve.start()
        api.loop()
        assert log_in(serve.url, "ada").post(f"{OVEN}/operate", mode="off")["mode"] == "off"

        disk.empty()
        wait_until(lambda: readiness(api)["ready"], "readiness")
        done = [each for each in actions(api, "ada") if each[0] != "cancel-job"]
        assert done == [("log-in", "applied"), ("operate", "applied")] * 2
        assert api.job(job)["state"] in ("cancelled", "failed")


@pytest.mark.slow
def test_with_the_database_locked_the_console_shows_the_loop_and_switches_it_off(tmp_path, monkeypatch):
    monkeypatch.setattr(database_module, "_PATIENCE", 0.2)
    with running_site(tmp_path, {"oven": simulated_loop(**HEATING)}, speed=1) as site:
        site.server.add_user("ada", "operator")
        with closing(sqlite3.connect(site.server.supervisor.database.path)) as other:
            other.execute("BEGIN IMMEDIATE")
            browser = log_in(site.server.url, "ada")
            assert browser.get(OVEN)["mode"] == "manual"
            assert browser.refused(f"{OVEN}/operate", input=50)["status"] == 503
            assert browser.post(f"{OVEN}/operate", mode="off")["mode"] == "off"
            assert "locked" in own_alarm(site.api, "database")["text"]
        wait_until(lambda: actions(site.api, "ada") == [("log-in", "applied"), ("operate", "applied")])
        assert browser.get("/session")["user"] == "ada"


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path)) as database:
        yield database


def set_writable(database, is_writable):
    database.execute(f"PRAGMA query_only = {not is_writable}")


def test_a_session_that_is_not_on_disk_ends_like_any_other(database):
    users = Users(database, audit := Audit(database))
    sessions = Sessions(database, audit, users)
    users.add(NewUser(name="ada", role="operator", password=PASSWORD), "tests")
    stored = sessions.log_in("ada", PASSWORD, "here")
    set_writable(database, False)
    first, second = (sessions.log_in("ada", PASSWORD, "here") for _ in range(2))
    with pytest.raises(Unauthenticated, match="wrong name or password"):
        sessions.log_in("ada", "a wrong password", "here")
    sessions.log_out(stored)
    sessions.log_out(first)
    set_writable(database, True)
    database.write_kept()
    assert sessions.identify(second).role == "operator"
    assert database.query("SELECT * FROM sessions") == []
    for secret in (stored, first):
        with pytest.raises(Unauthenticated):
            sessions.identify(secret)
    users.change("ada", UserChange(password="another password"), "tests")
    with pytest.raises(Unauthenticated):
        sessions.identify(second)


def test_a_kept_entry_reaches_the_audit_once_with_its_own_time_and_outcome(database, tmp_path):
    audit, off = Audit(database), AuditedChange(user="ada", action="operate", target="a/b/c", command="1")
    audit.announce(off)
    set_writable(database, False)
    audit.record_or_keep(off)
    with pytest.raises(StorageError):
        database.write_kept()
    spilled = (tmp_path / "unwritten-audit").read_bytes()
    for _ in range(2):  # The second time, a crash has come before the file was cleared.
        (tmp_path / "unwritten-audit").write_bytes(spilled)
        with closing(Database(tmp_path)) as restarted:
            (audit := Audit(restarted)).recover()
            restarted.write_kept()
            [entry] = audit.entries()
            assert entry.outcome == "applied" and repr(entry.time).encode() in spilled
