import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from heatloop.fleet.schema import MIGRATIONS
from heatloop.fleet.upkeep import check_state
from tests.support.formats import holds_all_of
from tests.support.supervisors import LocalSupervisor

STORED = Path(__file__).parents[2] / "format-1"
FILES = {"supervisor.db": "supervisor.sql", "history.sqlite": "history.sql"}


def rows_of(state_dir):
    found = {}
    for name in FILES:
        with closing(sqlite3.connect(state_dir / name)) as database:
            database.row_factory = sqlite3.Row
            for (table,) in database.execute(
                "SELECT name FROM sqlite_schema WHERE type = 'table'"
            ).fetchall():
                if table != "sqlite_sequence":
                    found[table] = [dict(row) for row in database.execute(f"SELECT * FROM {table}")]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("format", [1, 2])
def test_every_row_of_an_earlier_format_outlives_an_upgrade_and_a_backup(tmp_path, mosquitto, cli, format):
    (old := tmp_path / "old").mkdir()
    for name, dump in FILES.items():
        with closing(sqlite3.connect(old / name)) as database:
            database.executescript((STORED / dump).read_text(encoding="utf-8"))
            if (name, format) == ("supervisor.db", 2):
                record = """INSERT INTO drift_records VALUES ('a/b/c', '{"after": 9}')"""
                database.executescript(f"{MIGRATIONS[1]} {record}; PRAGMA user_version = 2")
    before = rows_of(old)
    assert check_state(old) == []
    assert cli("backup", tmp_path / "backup", old).status == 0
    with LocalSupervisor(old, mosquitto.url) as server:
        list(server.supervisor.upkeep.retention.round())
        assert server.supervisor.upkeep.problems() == []
    assert cli("restore", tmp_path / "backup", tmp_path / "new").status == 0
    for folder in (old, tmp_path / "new"):
        after = rows_of(folder)
        assert holds_all_of({table: after[table][: len(rows)] for table, rows in before.items()}, before)
        assert [user["disabled"] for user in after["users"]] == [None] * len(before["users"])
