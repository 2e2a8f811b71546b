"""One hash chain over the audit, the records of runs and their reviews.

Each row of those tables has a link in the table `chain`. A link holds the row's digest, and a hash of that
digest with the link before. So the last link, the head, stands for every row. There is no secret in it:
whoever can write the file can rebuild the chain, and only a head that was kept elsewhere shows that.
"""

import hashlib
import json
import sqlite3
from collections.abc import Callable

# For each chained table, this is what one of its rows is called.
TABLES = {"audit": "audit entry", "runs": "run", "run_reviews": "review"}
FIRST_FORMAT = 4  # A database of an earlier format has no chain.

# It runs a statement with its values, and returns rows whose columns have names.
Query = Callable[..., list[sqlite3.Row]]


def add_link(query: Query, table: str, id: int) -> None:
    """Chain a row, within the transaction that inserted it."""
    last = query("SELECT position, hash FROM chain ORDER BY position DESC LIMIT 1")
    position, previous = last[0] if last else (0, "")
    # The place of a link that was removed is never filled again, so the removal stays visible.
    position = max(position, links_made(query)) + 1
    digest = row_digest(query, table, id)
    hash = link_hash(previous, position, table, id, digest)
    query("INSERT INTO chain VALUES (?, ?, ?, ?, ?)", position, table, id, digest, hash)


def link_old_audit(query: Query) -> None:
    """Chain the entries that were written before there was a chain."""
    for (id,) in query("SELECT id FROM audit ORDER BY id"):
        add_link(query, "audit", id)


def seal_of(query: Query, table: str, id: int) -> str | None:
    """Return a row's link as a head, which can be printed with it. None means that it fits no link."""
    select = "SELECT position, hash FROM chain WHERE source = ? AND id = ? AND digest = ?"
    links = query(select, table, id, row_digest(query, table, id))
    return head_text(*links[0]) if links else None


def head_text(position: int, hash: str) -> str:
    return f"{position}:{hash}"


def links_made(query: Query) -> int:
    """Count the links that were ever made, which SQLite remembers when the last ones are deleted."""
    return int(query("SELECT total(seq) FROM sqlite_sequence WHERE name = 'chain'")[0][0])


def row_digest(query: Query, table: str, id: int) -> str | None:
    """Return the digest of a row as it is stored, or None if there is no such row."""
    for row in query(f"SELECT * FROM {table} WHERE id = ?", id):
        # Nulls are left out, so that a later format can add a column. The id is in the link.
        return _sha256({key: value for key, value in dict(row).items() if key != "id" and value is not None})
    return None


def link_hash(previous: str, position: int, table: str, id: int, digest: str | None) -> str:
    return _sha256([previous, position, table, id, digest])


def querying(connection: sqlite3.Connection) -> Query:
    connection.row_factory = sqlite3.Row
    return lambda sql, *values: connection.execute(sql, values).fetchall()


def _sha256(value: object) -> str:
    text = json.dumps(value, sort_keys=True, separators=(",", ":"), default=lambda blob: [blob.hex()])
    return hashlib.sha256(text.encode()).hexdigest()
