from contextlib import closing

import pytest

from heatloop import InputError
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import FILE_NAME, Database, StorageError

FIRST = "CREATE TABLE notes (text TEXT); INSERT INTO notes VALUES ('a; b');"


def test_a_later_release_migrates_and_keeps_the_rows(tmp_path):
    Database(tmp_path, [FIRST]).close()
    with closing(Database(tmp_path, [FIRST, "ALTER TABLE notes ADD stars DEFAULT 3"])) as database:
        assert [tuple(row) for row in database.query("SELECT * FROM notes")] == [("a; b", 3)]


def test_a_migration_that_fails_leaves_nothing_behind(tmp_path):
    Database(tmp_path, [FIRST]).close()
    with pytest.raises(InputError, match="no such table"):
        Database(tmp_path, [FIRST, "DELETE FROM notes; DROP TABLE missing"])
    with closing(Database(tmp_path, [FIRST])) as database:
        assert len(database.query("SELECT * FROM notes")) == 1


def test_a_newer_format_is_refused(tmp_path):
    Database(tmp_path, [FIRST, "SELECT 1"]).close()
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        Database(tmp_path, [FIRST])


def test_a_damaged_file_is_named_and_left_alone(tmp_path):
    (tmp_path / FILE_NAME).write_text("no database " * 100)
    with pytest.raises(InputError, match=FILE_NAME):
        Database(tmp_path)
    assert (tmp_path / FILE_NAME).read_text().startswith("no database")


def test_only_its_owner_can_read_it(tmp_path):
    Database(tmp_path).close()
    assert (tmp_path / FILE_NAME).stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("statement", ["UPDATE audit SET user = 'bob'", "DELETE FROM audit"])
def test_the_audit_is_append_only(tmp_path, statement):
    with closing(Database(tmp_path)) as database:
        Audit(database).record(AuditedChange(user="ada", action="operate", target="a/b/c"))
        with pytest.raises(StorageError, match="append-only"):
            database.execute(statement)


def test_a_command_in_flight_at_a_crash_reaches_the_audit_once(tmp_path):
    with closing(Database(tmp_path)) as database:
        Audit(database).announce(AuditedChange(user="ada", action="operate", target="a/b/c", command="1"))
    with closing(Database(tmp_path)) as database:
        audit = Audit(database)
        audit.recover()
        audit.recover()
        assert [(each.user, each.outcome) for each in audit.entries()] == [("ada", "unanswered")]
