import hashlib
import itertools
import json
import os
import pwd
import shutil
import sqlite3
import subprocess
import sys
import threading
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

from heatloop import InputError
from heatloop.fleet.database import Database
from heatloop.fleet.state.archive import seal_of
from heatloop.fleet.upkeep import check_state
from heatloop.history import open_history
from heatloop.history.store import Delivery
from tests.support.services import Mosquitto, wait_until
from tests.support.state_faults import SmallDisk, readiness
from tests.support.supervisors import PASSWORD, Api, LocalSupervisor, SupervisorProcess
from tests.support.telemetry import ALL_TIME, OVEN, ScriptedAgent, rows


def files(folder):
    """Each path's mode, owner and content."""
    found = {}
    for path in folder.rglob("*"):
        status = path.stat()
        found[str(path.relative_to(folder))] = (
            status.st_mode,
            status.st_uid,
            path.is_file() and path.read_bytes(),
        )
    return found


def users(cli, state):
    return [user["name"] for user in cli("users", "list", "--state-dir", state, "--json").json]


@pytest.fixture
def site(tmp_path, cli):
    """A state folder with the broker's beside it, and their backup."""
    folder = tmp_path / "site"
    assert cli("users", "add", "ada", "--role", "engineer", "--state-dir", folder / "state").status == 0
    assert cli("broker", folder / "broker", "--host", "server").status == 0
    with open_history(folder / "state") as history:
        history.write([Delivery(*OVEN[:2], rows(range(500)))])
    (folder / "secrets.env").write_text("TOKEN=1")
    assert cli("backup", tmp_path / "backup", folder).status == 0
    assert cli("users", "add", "bob", "--role", "viewer", "--state-dir", folder / "state").status == 0
    return folder


@pytest.mark.slow
def test_a_backup_taken_under_load_restores_on_an_empty_machine_after_a_kill(tmp_path, cli):
    backup, stop, made = tmp_path / "backup", threading.Event(), []
    with (
        Mosquitto(tmp_path / "broker") as broker,
        SupervisorProcess(tmp_path / "old", broker.url) as serve,
        ScriptedAgent(broker.url) as agent,
    ):
        serve.api.post("/users", name="ada", role="engineer", password=PASSWORD)
        agent.announce()

        def load():
            for number in itertools.takewhile(lambda _: not stop.is_set(), itertools.count()):
                samples = rows(range(200 * number, 200 * number + 200))
                agent.deliver({str(number): {"batch": str(number), "samples": samples}})
                made.append(serve.api.post("/tokens", user="ada"))

        (loader := threading.Thread(target=load)).start()
        try:
            wait_until(lambda: len(made) >= 10, "some load")
            before = len(made)
            command = [sys.executable, "-m", "heatloop", "backup", backup, "--state-dir", serve.state_dir]
            subprocess.run(command, check=True, capture_output=True)
            assert len(made) > before
            assert "a supervisor is running" in cli("restore", backup, serve.state_dir).err
        finally:
            stop.set()
            loader.join()
    shutil.rmtree(tmp_path / "old")

    assert backup.stat().st_mode & 0o777 == 0o600
    assert cli("restore", backup, "--state-dir", tmp_path / "new/state").status == 0
    with (
        Mosquitto(tmp_path / "new/broker") as broker,
        LocalSupervisor(tmp_path / "new/state", broker.url) as server,
    ):
        api = Api(server.url, made[before - 1]["token"])
        wait_until(lambda: readiness(api)["ready"], "readiness")
        assert Api(server.url, None).post("/session", name="ada", password=PASSWORD)["role"] == "engineer"
        # Each token was issued in one transaction with its entry, and each batch stored in one.
        tokens = [token["id"] for token in api.get("/tokens")]
        assert tokens == [token["id"] for token in made[: len(tokens)]] and len(tokens) >= before
        assert len(server.supervisor.audit.entries(action="issue-token", limit=10**6)) == len(tokens)
        stored = server.supervisor.history.samples(OVEN, *ALL_TIME)
        assert list(stored.elapsed) == list(range(len(stored)))
        assert len(stored) % 200 == 0 and len(stored) >= 200 * len(tokens)
        assert len(api.get("/audit", action="restore")) == 1
    assert check_state(tmp_path / "new/state") == []


@pytest.mark.slow
def test_a_site_comes_back_with_its_modes_and_owners_and_without_the_data_of_other_servers(tmp_path, cli):
    old, new, backup = tmp_path / "old", tmp_path / "new", tmp_path / "old/backup"
    owner = "nobody" if os.geteuid() == 0 else pwd.getpwuid(os.geteuid()).pw_name
    assert cli("init", old, "--systemd", "--owner", owner, "--host", "server").status == 0
    (old / "state/notes").write_text("kept by someone else")
    saved = files(old)
    (old / "data/influxdb/shard").write_text("points")
    for _ in range(2):  # The second must not hold the first.
        assert set(cli("backup", backup, old, "--json").json["parts"]) == {"state", "broker", "config"}
    umask = os.umask(0o077)
    try:
        assert "--upgrade" in cli("restore", backup, new).err
    finally:
        os.umask(umask)
    restored = files(new)
    assert restored.pop("state/supervisor.lock")[1] == saved["state"][1]
    assert restored.pop("state/supervisor.db")[:2] == saved.pop("state/supervisor.db")[:2]
    assert restored == saved and new.stat().st_mode == old.stat().st_mode
    assert cli("enroll", "plant1/pi", "--broker", new / "broker", "--out", tmp_path / "pi").status == 0
    assert cli("restore", backup, old).status == 0
    assert (old / "data/influxdb/shard").read_text() == "points"


def test_a_restore_keeps_what_it_replaces_with_its_wal(site, tmp_path, cli):
    with closing(Database(site / "state")) as database:
        database.execute("UPDATE users SET role = 'operator' WHERE name = 'bob'")
        crashed = shutil.copytree(site / "state", tmp_path / "crashed")
    result = cli("restore", tmp_path / "backup", "--state-dir", crashed, "--json")
    assert "Its broker was not restored" in result.err
    assert users(cli, crashed) == ["ada"] and check_state(crashed) == []
    assert (
        cli("users", "list", "--state-dir", *result.json["replaced"], "--json").json[1]["role"] == "operator"
    )


def test_parts_from_several_places_go_where_they_are_told(site, tmp_path, cli):
    backup, new = tmp_path / "parts", tmp_path / "new"
    assert cli("backup", backup, "--state-dir", site / "state", "--config", site / "secrets.env").status == 0
    assert f"--broker {site / 'broker'}" in cli("restore", backup).err
    assert "is sound" in cli("restore", backup, "--check").out
    assert cli("restore", backup, new / "s", "--broker", new / "b", "--config", new / "etc/env").status == 0
    assert users(cli, new / "s") == ["ada", "bob"]
    assert files(new / "b") == files(site / "broker") and (new / "etc/env").read_text() == "TOKEN=1"


def test_with_no_folder_it_saves_the_state_of_a_bare_serve(site, tmp_path, cli, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    own = shutil.copytree(site / "state", tmp_path / "heatloop/supervisor")
    assert cli("backup", tmp_path / "own", "--json").json["parts"]["state"]["path"] == str(own)


class Killed(BaseException):
    pass


def tidy_nothing(*_, **__):
    """A process that is killed removes none of its files."""


@pytest.mark.slow
def test_a_restore_that_is_killed_at_any_move_is_noticed_and_can_be_run_again(
    site, tmp_path, cli, monkeypatch
):
    rename, original = Path.rename, (site / "state/supervisor.db").read_bytes()
    for fatal in itertools.count():
        target, moves = shutil.copytree(site, tmp_path / str(fatal)), itertools.count()

        def move(path, to, moves=moves, fatal=fatal):
            if next(moves) == fatal:
                raise Killed
            return rename(path, to)

        with monkeypatch.context() as patch:
            patch.setattr(Path, "rename", move)
            patch.setattr(shutil, "rmtree", tidy_nothing)
            try:
                cli("restore", tmp_path / "backup", target)
                break
            except Killed:
                pass
        assert "cut short" in check_state(target / "state")[0]
        with pytest.raises(InputError, match="run `heatloop restore` again"):
            Database(target / "state")
        assert cli("restore", tmp_path / "backup", target).status == 0
        assert users(cli, target / "state") == ["ada"] and not list(target.rglob("*.partial"))
        assert original in [path.read_bytes() for path in target.glob("state/replaced-*/supervisor.db")]
        assert (target / "broker/authority.key").read_bytes() == (site / "broker/authority.key").read_bytes()
    assert fatal > 10


def test_a_restore_that_is_killed_on_an_empty_machine_does_not_pass_for_a_new_site(
    site, tmp_path, cli, monkeypatch
):
    def die(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(os, "fsync", die)
        patch.setattr(shutil, "rmtree", tidy_nothing)
        cli("restore", tmp_path / "backup", tmp_path / "new")
    with pytest.raises(InputError, match="cut short"):
        Database(tmp_path / "new/state")
    assert cli("restore", tmp_path / "backup", tmp_path / "new").status == 0
    assert users(cli, tmp_path / "new/state") == ["ada"]


def rewritten(change):
    """A fault that edits a backup's members and manifest. It is sealed again if `change` returns true."""

    def fault(backup):
        with zipfile.ZipFile(backup) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        manifest = json.loads(members["manifest.json"])
        is_sealed = change(members, manifest["entries"])
        with zipfile.ZipFile(backup, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
                archive.writestr(name, content)
            archive.comment = b"0" * 64
        if is_sealed:
            with backup.open("r+b") as file:
                file.write(seal_of(file))

    return fault


def with_file(path, content=lambda _: b"text", **claims):
    def change(members, entries):
        members[f"state/{path}"] = data = content(members.get(f"state/{path}"))
        entries[:] = [each for each in entries if (each["part"], each["path"]) != ("state", path)]
        entry = {"path": path, "size": len(data), "sha256": hashlib.sha256(data).hexdigest()}
        entries.append(entries[0] | entry | claims)
        return True

    return rewritten(change)


def flip_a_bit(backup):
    data = bytearray(backup.read_bytes())
    data[1000] ^= 1
    backup.write_bytes(data)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (os.unlink, "there is no"),
        (lambda backup: backup.write_bytes(b""), "not a Heatloop backup"),
        (lambda backup: zipfile.ZipFile(backup, "w").close(), "not a Heatloop backup"),
        (lambda backup: os.truncate(backup, 3000), "cut short"),
        (flip_a_bit, "is damaged"),
        (rewritten(lambda *_: None), "its checksum is wrong"),
        (rewritten(lambda members, _: members.update({"heatloop-backup": b"2"})), "format 2"),
        (rewritten(lambda members, _: members.update({"config/secrets.env": b"TOKEN=2"})), "checksum"),
        (
            rewritten(lambda members, _: members.update({"state/extra": b""})),
            "not those that its manifest lists",
        ),
        (
            rewritten(lambda members, _: members.pop("broker/authority.key")),
            "not those that its manifest lists",
        ),
        (with_file("supervisor.db", lambda old: old[:63] + b"\x63" + old[64:]), "upgrade Heatloop"),
        (with_file("supervisor.db", lambda old: old[:8192]), "supervisor.db is not sound"),
        (with_file("../../outside"), "not allowed"),
        (with_file("/outside"), "not allowed"),
        (with_file("supervisor.db/below"), "not allowed"),
        (with_file("program", mode=0o4755), "mode"),
        (with_file("zeros", lambda _: bytes(80 << 20)), "would expand"),
        (with_file("zeros", lambda _: bytes(1 << 20), size=10), "not stored as its manifest says"),
    ],
)
@pytest.mark.slow
def test_a_bad_backup_is_refused_with_its_cause_and_nothing_is_touched(site, tmp_path, cli, fault, cause):
    (site / "state/supervisor.lock").touch()
    fault(tmp_path / "backup")
    before = files(tmp_path)
    outcome = cli("restore", tmp_path / "backup", site)
    assert outcome.status == 2 and cause in outcome.err and outcome.err.count("\n") == 1
    assert files(tmp_path) == before


def test_a_backup_that_fails_leaves_the_last_one_and_never_replaces_another_file(
    site, tmp_path, cli, monkeypatch
):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with closing(sqlite3.connect(site / "state/history.sqlite")) as history:
        history.execute("PRAGMA journal_mode = DELETE")
    os.truncate(site / "state/history.sqlite", 8192)
    before = files(tmp_path)
    for words, cause in [
        ((tmp_path / "backup", site), "history.sqlite is damaged"),
        ((site / "secrets.env", site), "is not a Heatloop backup"),
        ((site, site), "is not a Heatloop backup"),
        ((tmp_path / "missing/backup", site), "there is no folder"),
        ((tmp_path / "backup", site / "broker"), "neither a site's folder nor a state folder"),
        ((tmp_path / "backup", "--state-dir", site / "broker"), "holds no supervisor's state"),
        ((tmp_path / "backup",), "say what to back up"),
    ]:
        outcome = cli("backup", *words)
        assert outcome.status and cause in outcome.err
    assert files(tmp_path) == before


def test_the_last_backup_is_not_replaced_by_one_of_state_that_has_just_been_made_anew(site, tmp_path, cli):
    os.truncate(site / "state/supervisor.db", 8192)
    Database(site / "state").close()
    assert "acknowledge the alarm" in cli("backup", tmp_path / "backup", site).err
    assert cli("backup", tmp_path / "another", site).status == 0


def test_a_full_disk_costs_neither_the_last_backup_nor_the_present_state(site, tmp_path, cli):
    with SmallDisk(tmp_path / "disk", 1) as disk:
        backup, state = shutil.copy(tmp_path / "backup", disk.outside), disk.outside / "state"
        shutil.copytree(site / "state", state)
        (state / "supervisor.lock").touch()
        disk.fill(leaving=50_000)
        before = files(disk.outside)
        assert "no backup was written" in cli("backup", backup, site).err
        assert "MB free" in cli("restore", backup, "--state-dir", state).err
        assert files(disk.outside) == before


@pytest.mark.slow
def test_a_file_that_shrinks_too_well_is_still_restored_and_a_pipe_is_left_out(site, tmp_path, cli):
    with (site / "state/zeros").open("wb") as file:
        file.truncate(90 << 20)
    os.mkfifo(site / "state/pipe")
    assert "pipe' is left out" in cli("backup", tmp_path / "backup", site).err
    assert cli("restore", tmp_path / "backup", "--check").status == 0
    (tmp_path / "backup").unlink()
