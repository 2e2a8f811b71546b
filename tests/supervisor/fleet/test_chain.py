import json
import sqlite3
from contextlib import closing

import pytest

from heatloop.fleet import chain
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.schema import MIGRATIONS
from heatloop.fleet.upkeep import check_state
from heatloop.fleet.verification import verify_chain

RUN = {"loop": "a/b/kiln", "started": 1.5, "recipe": "bisque", "verdict": "fail", "document": "{}"}


def note(database, reason):
    Audit(database).record(AuditedChange(user="ada", action="operate", target="a/b/kiln", reason=reason))


@pytest.fixture
def state(tmp_path):
    """The chain is: audit 1 and 2, run 1, review 1, audit 3 and 4."""
    with closing(Database(tmp_path / "state")) as database:
        note(database, "one")
        note(database, "twö")
        run = database.append("runs", name="r", lot="L1", trace=b"\x1f\x8b\xff", **RUN)
        database.append("run_reviews", run=run, document='{"user": "ada"}')
        note(database, "three")
        note(database, "four")
    return tmp_path / "state"


def tamper(state, script):
    with closing(sqlite3.connect(state / "supervisor.db")) as database:
        for (name,) in database.execute("SELECT name FROM sqlite_schema WHERE type = 'trigger'").fetchall():
            database.execute(f"DROP TRIGGER {name}")
        database.executescript(script)


def verified(state, *more):
    return verify_chain(state / "supervisor.db", *more)


COPY = "time, user, action, target, outcome, reason, detail, command, before, after"
SWAP = "".join(
    f"UPDATE {{0}} SET {{1}} = {new} WHERE {{1}} = {old};" for old, new in ((1, 9), (2, 1), (9, 2))
)


@pytest.mark.parametrize(
    ("script", "position", "text"),
    [
        ("UPDATE audit SET user = 'bob' WHERE id > 1", 2, "audit entry 2 was altered"),
        ("UPDATE audit SET user = CAST(x'ff' AS TEXT) WHERE id = 3", 5, "audit entry 3 was altered"),
        ("UPDATE audit SET time = time + 1e-6 WHERE id = 4", 6, "audit entry 4 was altered"),
        ("UPDATE runs SET verdict = 'pass'", 3, "run 1 was altered"),
        ("UPDATE runs SET trace = x'1f8bfe'", 3, "run 1 was altered"),
        ("UPDATE run_reviews SET run = 2", 4, "review 1 was altered"),
        ("DELETE FROM runs", 3, "run 1 was removed"),
        ("DELETE FROM runs; DELETE FROM chain WHERE position = 3", 3, "entry 3 of the chain was removed"),
        ("DELETE FROM audit WHERE id > 2; DELETE FROM chain WHERE position > 4", 5, "entries 5 to 6 of"),
        (f"INSERT INTO audit ({COPY}) SELECT {COPY} FROM audit LIMIT 1", 7, "audit entry 5 was inserted"),
        (f"INSERT INTO audit SELECT 0, {COPY} FROM audit LIMIT 1", 1, "audit entry 0 was inserted"),
        (
            "INSERT INTO run_reviews VALUES (2, 1, '{}');"
            " INSERT INTO chain VALUES (0, 'run_reviews', 2, '', '')",
            7,
            "review 2 was inserted",
        ),
        (SWAP.format("audit", "id"), 1, "audit entry 1 is out of order: it was written as number 2"),
        (SWAP.format("chain", "position"), 1, "audit entry 2 was altered or moved"),
        ("UPDATE chain SET source = 'users' WHERE position = 3", 3, "link 3 was altered"),
    ],
)
def test_the_first_change_is_named(state, cli, script, position, text):
    tamper(state, script)
    result = cli("verify", state, "--json")
    first = json.loads(result.out)["faults"][0]
    assert (result.status, first["position"]) == (1, position) and text in first["text"]
    with closing(Database(state, mend=False)) as database:
        note(database, "what is written later hides nothing")
    assert text in cli("verify", "--state-dir", state).out.splitlines()[0]


def test_only_a_head_that_was_kept_shows_a_rebuilt_chain(state, cli):
    head = verified(state).head
    with closing(Database(state)) as database:
        note(database, "five")
        assert (result := cli("verify", state, "--head", head)).status == 0 and "7 entries" in result.out
        assert chain.seal_of(database.query, "audit", 4) == head
    tamper(state, "UPDATE audit SET user = 'bob'; DELETE FROM runs; DELETE FROM run_reviews")
    with closing(Database(state)) as database:
        assert chain.seal_of(database.query, "audit", 4) is None
        tamper(state, "DELETE FROM chain; DELETE FROM sqlite_sequence")
        chain.link_old_audit(database.query)
    assert verified(state).intact
    assert (result := cli("verify", state, "--head", head)).status == 1 and "head is gone" in result.out
    assert "is not a head" in cli("verify", state, "--head", head[:20]).err
    assert "holds no supervisor's state" in cli("verify", state / "other").err


@pytest.mark.parametrize("is_damaged", [False, True])
def test_an_upgrade_chains_the_old_audit(tmp_path, cli, is_damaged):
    with closing(Database(tmp_path, MIGRATIONS[:3])) as database:
        for time in range(3):
            database.execute(
                f"INSERT INTO audit ({COPY}) VALUES (?, '', '', '', 'applied', '', '', NULL, '1', '2')", time
            )
        if is_damaged:
            database.execute("INSERT INTO settings VALUES ('garbled', '{')")
    assert "has no chain yet" in cli("verify", tmp_path).err
    Database(tmp_path).close()
    assert verified(tmp_path).intact and verified(tmp_path).entries == 3 + is_damaged


def test_a_restore_keeps_the_chain_and_explains_a_later_head(state, tmp_path, cli):
    saved = verified(state).head
    assert check_state(state) == [] and cli("backup", tmp_path / "backup", state).status == 0
    with closing(Database(state)) as database:
        note(database, "after the backup")
    later = verified(state).head
    assert cli("restore", tmp_path / "backup", state).status == 0
    assert verified(state, saved).intact
    found = verified(state, later)
    assert [fault.kind for fault in found.faults] == ["head"] and "backup was restored" in found.notes[0]


def test_mending_keeps_what_is_whole_and_shows_what_was_lost(state):
    tamper(state, "UPDATE audit SET after = '{' WHERE id = 4")
    with closing(Database(state)) as database:
        note(database, "after the mending")
        assert database.query("SELECT trace FROM runs")[0][0] == b"\x1f\x8b\xff"
    found = verified(state)
    assert [fault.text for fault in found.faults] == ["audit entry 4 was removed"]
    assert "mended" in found.notes[0]
    assert verified(state, None, 6).intact and found.entries == 8
