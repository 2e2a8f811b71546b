import sqlite3
from contextlib import closing

import pytest

from heatloop.history import StoreUnavailable, open_history, sqlite
from heatloop.history.store import Delivery
from heatloop_edge.errors import InputError
from tests.support.telemetry import ALL_TIME, OVEN, rows


def test_a_newer_schema_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "history.sqlite")) as database:
        database.execute("PRAGMA user_version = 3")
    with pytest.raises(InputError, match="schema version 3"):
        open_history(tmp_path)


def test_another_kind_of_file_is_refused_and_left_alone(tmp_path):
    (tmp_path / "history.sqlite").write_text("notes " * 100)
    with pytest.raises(InputError, match="not a database"):
        open_history(tmp_path)
    assert (tmp_path / "history.sqlite").read_text() == "notes " * 100


def test_a_write_that_cannot_commit_says_so_and_can_be_repeated(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "_BUSY_TIMEOUT", 0.01)
    batch = [Delivery(*OVEN[:2], rows(range(3)))]
    with open_history(tmp_path / "odd?name #1") as history:
        with closing(sqlite3.connect(tmp_path / "odd?name #1" / "history.sqlite")) as other:
            other.execute("BEGIN IMMEDIATE")
            with pytest.raises(StoreUnavailable, match="locked"):
                history.write(batch)
        history.write(batch)
        assert len(history.samples(OVEN, *ALL_TIME)) == 3
