"""State that is damaged or gone is noticed, and the supervisor can still switch off and tell someone."""

import os
import shutil
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from heatloop.fleet.access.users import NewUser, Users
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.background import BackgroundTask
from heatloop.fleet.database import Database
from heatloop.fleet.state.guard import StateGuard
from heatloop.fleet.upkeep import check_state
from heatloop.history import StoreUnavailable, open_history
from heatloop.history.store import Delivery
from tests.support.services import wait_until
from tests.support.state_faults import copy_database, first_page_of, overwrite, own_alarm, readiness
from tests.support.supervisors import PASSWORD, Api, LocalSupervisor, SupervisorProcess
from tests.support.telemetry import ALL_TIME, OVEN, rows

DATABASE, HISTORY = "supervisor.db", "history.sqlite"


@contextmanager
def running(state_dir):
    """A supervisor's files and their guard, which looks only when it is told to."""
    with closing(Database(state_dir)) as database, open_history(state_dir) as history:
        audit, guard = Audit(database), StateGuard(state_dir, database, history)
        users = Users(database, audit)
        guard.look()
        yield SimpleNamespace(database=database, history=history, audit=audit, users=users, guard=guard)
        guard.look(is_last=True)


def work(parts, user, first_second=0):
    parts.users.add(NewUser(name=user, role="engineer"), "tests")
    with parts.database.transaction():
        for _ in range(100):
            parts.audit.record(AuditedChange(user=user, action="operate", target="a/b/c", reason="x" * 500))
    parts.history.write([Delivery(*OVEN[:2], rows(range(first_second, first_second + 1000)))])
    parts.guard.look(is_last=True)


def contents(parts):
    entries = parts.audit.entries(action="operate", limit=1000)
    return (
        [user.name for user in parts.users.all()],
        len(entries),
        len(parts.history.samples(OVEN, *ALL_TIME)),
    )


@pytest.fixture
def crashed(tmp_path):
    """A state folder as a kill leaves it, and beside it copies of the databases from half-way."""
    with running(tmp_path / "live") as parts:
        work(parts, "ada")
        for name in (DATABASE, HISTORY):
            copy_database(tmp_path / "live" / name, tmp_path / name)
        work(parts, "bob", 1000)
        return shutil.copytree(tmp_path / "live", tmp_path / "state")


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.endswith("-shm")}


def test_a_crash_or_a_stop_is_no_damage(crashed):
    for _ in range(2):
        assert check_state(crashed) == []
        with running(crashed) as parts:
            assert (contents(parts), parts.guard.incidents) == ((["ada", "bob"], 200, 2000), {})
            assert check_state(crashed) == []


def older_copy(path):
    shutil.copy(path.parent.parent / path.name, path)


def older_copy_alone(path):
    delete_all(path)
    older_copy(path)


def delete_all(path):
    for each in path.parent.glob(f"{path.name}*"):
        each.unlink()


def lose_wal(path):
    path.with_name(f"{path.name}-wal").unlink()


def cut_in_half(path):
    os.truncate(path, path.stat().st_size // 2)


def empty(path):
    os.truncate(path, 0)


def garble_head(path):
    lose_wal(path)
    overwrite(path, b"junk" * 1024)


@pytest.mark.parametrize(
    ("name", "fault", "cause", "left"),
    [
        (DATABASE, older_copy, "older copy", (["ada"], 100, 2000)),
        (DATABASE, older_copy_alone, "older copy", (["ada"], 100, 2000)),
        (DATABASE, lose_wal, "lost its WAL", (["ada", "bob"], 200, 2000)),
        (DATABASE, os.unlink, "is gone", (["ada", "bob"], 0, 2000)),
        (DATABASE, delete_all, "is gone", (["ada", "bob"], 0, 2000)),
        (DATABASE, empty, "is empty", (["ada", "bob"], 0, 2000)),
        (DATABASE, garble_head, "is damaged", (["ada", "bob"], 0, 2000)),
        (HISTORY, older_copy, "older copy", (["ada", "bob"], 200, 1000)),
        (HISTORY, delete_all, "is gone", (["ada", "bob"], 200, 0)),
        (HISTORY, empty, "is empty", (["ada", "bob"], 200, 0)),
        (HISTORY, garble_head, "is damaged", (["ada", "bob"], 200, 0)),
    ],
)
@pytest.mark.slow
def test_a_fault_between_two_runs_is_named_and_mended(crashed, name, fault, cause, left):
    fault(crashed / name)
    before = snapshot(crashed)
    [problem] = check_state(crashed)
    assert name in problem and cause in problem
    assert snapshot(crashed) == before
    with running(crashed) as parts:
        assert contents(parts) == left
        assert list(parts.guard.incidents) == [name] and cause in parts.guard.incidents[name]
        work(parts, "eve", 5000)
    for kept in crashed.glob("damaged-*/*[!m]"):
        assert kept.read_bytes() == before[kept.name]
    [told] = check_state(crashed)
    assert told.startswith("At ")


@pytest.mark.parametrize("name", [DATABASE, HISTORY])
def test_a_truncated_file_is_set_aside_and_what_can_be_read_of_the_records_is_kept(crashed, name):
    with running(crashed):
        pass
    cut_in_half(crashed / name)
    with running(crashed) as parts:
        assert "is damaged" in parts.guard.incidents[name]
        assert contents(parts)[0] == ["ada", "bob"]
    assert len(list(crashed.glob(f"damaged-*/{name}"))) == 1


def test_damage_is_also_found_in_the_folder_of_a_release_that_kept_no_marks(crashed):
    (crashed / "marks.json").unlink()
    older_copy(crashed / DATABASE)
    assert "is damaged" in check_state(crashed)[0]
    with running(crashed) as parts:
        assert (contents(parts), list(parts.guard.incidents)) == ((["ada"], 100, 2000), [DATABASE])


def test_one_bad_page_costs_only_its_table(crashed):
    overwrite(crashed / DATABASE, b"junk" * 1024, first_page_of(crashed / DATABASE, "fits"))
    with running(crashed) as parts:
        assert contents(parts) == (["ada", "bob"], 200, 2000)
        assert "is damaged" in parts.guard.incidents[DATABASE]


def test_garbled_rows_are_found_and_cost_only_themselves(crashed):
    Database(crashed).close()
    path = crashed / DATABASE
    path.write_bytes(
        path.read_bytes().replace(b"bob" + b"operate" + b"a/b/c", b"bob" + b"op\xffrate" + b"a/b/c")
    )
    assert "a row of audit is garbled" in check_state(crashed)[0]
    with running(crashed) as parts:
        assert contents(parts) == (["ada", "bob"], 100, 2000)


def test_a_garbled_row_does_not_come_back_from_the_second_copy(tmp_path):
    with running(tmp_path) as parts:
        parts.database.execute("INSERT INTO settings VALUES ('garbled', '{')")
    with running(tmp_path) as parts:
        assert parts.database.query("SELECT * FROM settings") == []


def test_a_user_who_was_disabled_while_the_supervisor_was_down_stays_so(crashed, cli):
    assert cli("users", "disable", "bob", "--state-dir", crashed).status == 0
    delete_all(crashed / DATABASE)
    with running(crashed) as parts:
        assert parts.users.get("bob").disabled


def test_a_command_does_not_write_an_old_wal_into_a_copy(crashed, cli):
    older_copy(crashed / DATABASE)
    before = snapshot(crashed)
    outcome = cli("users", "add", "eve", "--role", "viewer", "--state-dir", crashed)
    assert outcome.status == 2 and "older copy" in outcome.err
    assert snapshot(crashed) == before


def test_the_database_of_another_site_is_noticed(crashed, tmp_path):
    with running(tmp_path / "other") as parts:
        work(parts, "eve")
    delete_all(crashed / DATABASE)
    shutil.copy(tmp_path / "other" / DATABASE, crashed)
    assert "another file" in check_state(crashed)[0]


def test_damaged_marks_are_told_of_and_cost_nothing(crashed):
    (crashed / "marks.json").write_text("{")
    with running(crashed) as parts:
        assert contents(parts) == (["ada", "bob"], 200, 2000)
        assert list(parts.guard.incidents) == ["marks.json"]


def move_a_stranger_in(path):
    (path.parent / "stranger").write_text("notes")
    (path.parent / "stranger").replace(path)


def delete_folder(path):
    shutil.rmtree(path.parent)


@pytest.mark.parametrize("name", [DATABASE, HISTORY])
@pytest.mark.parametrize("fault", [os.unlink, delete_all, lose_wal, move_a_stranger_in, delete_folder])
@pytest.mark.slow
def test_a_file_that_is_taken_from_a_running_supervisor_is_written_back_whole(tmp_path, name, fault):
    state = tmp_path / "state"
    with running(state) as parts:
        work(parts, "ada")
        fault(state / name)
        parts.guard.look()
        assert "nothing is lost" in parts.guard.incidents[name]
        work(parts, "bob", 1000)
    with running(state) as parts:
        assert contents(parts) == (["ada", "bob"], 200, 2000)


@pytest.mark.parametrize("name", [DATABASE, HISTORY])
@pytest.mark.parametrize("fault", [empty, cut_in_half, lambda path: overwrite(path, b"junk" * 50_000)])
def test_a_file_that_is_ruined_under_a_running_supervisor_is_noticed(tmp_path, name, fault):
    with running(tmp_path) as parts:
        work(parts, "ada")
        fault(tmp_path / name)
        list(parts.guard.read_through(name))
        parts.guard.look()
        assert name in parts.guard.incidents | parts.guard.damage
        assert [user.name for user in parts.users.all()] == ["ada"]
        parts.users.add(NewUser(name="bob", role="viewer"), "tests")


def test_samples_are_not_acknowledged_into_a_deleted_file_and_a_worker_follows_the_new_one(tmp_path):
    batch = [Delivery(*OVEN[:2], rows(range(3)))]
    with open_history(tmp_path) as worker:
        delete_all(tmp_path / HISTORY)
        with pytest.raises(StoreUnavailable, match="deleted or replaced"):
            worker.write(batch)
        with open_history(tmp_path) as supervisor:
            with pytest.raises(StoreUnavailable):
                worker.write(batch)
            worker.write(batch)
            assert len(supervisor.samples(OVEN, *ALL_TIME)) == 3


@pytest.mark.slow
def test_a_copy_beside_the_wal_of_a_killed_supervisor_is_not_ready_until_someone_has_seen_it(
    tmp_path, mosquitto
):
    with SupervisorProcess(tmp_path, mosquitto.url) as serve:
        api, marks = serve.api, serve.state_dir / "marks.json"
        api.post("/users", name="ada", role="operator", password=PASSWORD)
        copy_database(serve.state_dir / DATABASE, tmp_path / "copy.db")
        before = marks.read_text()
        api.post("/users", name="bob", role="viewer")
        wait_until(lambda: marks.read_text() != before, "a mark")
        serve.kill()
    shutil.copy(tmp_path / "copy.db", serve.state_dir / DATABASE)
    with LocalSupervisor(serve.state_dir, mosquitto.url) as server:
        api = server.api
        alarm = own_alarm(api, "state:supervisor.db")
        assert alarm["priority"] == "high" and alarm["text"] in readiness(api)["problems"]
        assert [user["name"] for user in api.get("/users")] == ["ada"]
        assert Api(server.url, None).post("/session", name="ada", password=PASSWORD)["role"] == "operator"
        api.post(f"/alarms/{alarm['id']}/acknowledge")
        wait_until(lambda: readiness(api)["ready"] and not check_state(serve.state_dir), "readiness")

        delete_all(serve.state_dir / DATABASE)
        wait_until(lambda: "written it back" in own_alarm(api, "state:supervisor.db")["text"], "a new alarm")
        assert not readiness(api)["ready"]


@pytest.mark.slow
def test_deep_damage_to_the_history_and_parts_that_stop_working_raise_alarms(
    tmp_path, mosquitto, monkeypatch
):
    with running(tmp_path) as parts:
        work(parts, "ada")
    overwrite(tmp_path / HISTORY, b"junk" * 1024, first_page_of(tmp_path / HISTORY, "events"))
    monkeypatch.setattr(threading, "excepthook", lambda death: None)
    with LocalSupervisor(tmp_path, mosquitto.url) as server:
        with BackgroundTask("sums", lambda: [1 / 0], share=0.5, period=0.01):
            assert "sums: ZeroDivisionError" in own_alarm(server.api, "internal")["text"]
        threading.Thread(target=lambda: [][0], name="courier").start()
        wait_until(lambda: "courier: IndexError" in str(readiness(server.api)["problems"]), "the dead thread")
        assert "restore a backup" in own_alarm(server.api, "history-damaged")["text"]
        assert len(server.supervisor.history.samples(OVEN, *ALL_TIME)) == 1000

        monkeypatch.setattr(server.supervisor.alarms, "update", lambda *_: [][0])
        wait_until(
            lambda: "no-alarms" in [it["code"] for it in server.api.get("/alarms")["items"]],
            "the last resort",
        )
