"""Walks the hash chain, and names what no longer fits it. It only reads, so the supervisor may be running."""

import re
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

from pydantic import Field

from heatloop.fleet import chain
from heatloop.fleet.database import StorageError
from heatloop.fleet.schema import MIGRATIONS
from heatloop.sqlite_file import reading
from heatloop.times import clock_text
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report

_MOST_FAULTS = 100  # So many are listed, and the rest only counted.
_PAGE = 1000  # So many links are read at a time.
# These actions in the audit may explain a fault, or a head that is gone.
_EXPLANATIONS = {
    "mend": "the database was mended after damage, which may have cost earlier entries",
    "restore": "a backup was restored, which undid all that had been written after it",
}

FaultKind = Literal["altered", "removed", "inserted", "reordered", "head"]


class ChainFault(Report):
    position: int = Field(description="Its place in the chain, from 1.")
    kind: FaultKind
    table: str | None = None
    id: int | None = Field(None, description="Of the audit entry, run or review.")
    text: str


class Verification(Report):
    intact: bool
    entries: int
    head: str | None = Field(description="It stands for every entry. Keep it elsewhere, and check it later.")
    fault_count: int
    faults: list[ChainFault] = Field(description="The first ones, in the order of the chain.")
    notes: list[str] = Field(description="When the database was mended or restored.")


def verify_chain(path: Path, head: str | None = None, after: int = 0) -> Verification:
    """Check every entry beyond the position `after`, and that an earlier `head` is still in the chain."""
    if head is not None and not re.fullmatch(r"[0-9]{1,18}:[0-9a-f]{64}", head):
        raise InputError(f"{head[:100]!r} is not a head: give all of it, as `heatloop verify` printed it")
    try:
        with reading(path, for_long=True) as connection:
            connection.text_factory = lambda raw: raw.decode(errors="surrogateescape")
            query = chain.querying(connection)
            query("BEGIN")  # All is read as it was at one moment.
            _require_chain(path, query("PRAGMA user_version")[0][0])
            return _verify(query, head, after)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise StorageError(f"{path} cannot be verified, since it is damaged or unreadable: {error}") from None


def _require_chain(path: Path, version: int) -> None:
    if version < chain.FIRST_FORMAT:
        raise InputError(f"{path} has no chain yet: start the supervisor once, which upgrades it")
    if version > len(MIGRATIONS):
        raise InputError(f"{path} has format {version}, which is too new: upgrade Heatloop")


def _verify(query: chain.Query, head: str | None, after: int) -> Verification:
    faults = [fault for fault in (*_walk(query), *_unlinked(query)) if fault.position > after]
    if head:
        faults += _lost_head(query, head)
    faults.sort(key=lambda fault: fault.position)
    last = query("SELECT position, hash FROM chain ORDER BY position DESC LIMIT 1")
    told = "SELECT time, action FROM audit WHERE action IN (?, ?) AND time BETWEEN 0 AND 1e11 ORDER BY id"
    return Verification(
        intact=not faults,
        entries=query("SELECT count(*) FROM chain")[0][0],
        head=chain.head_text(last[0][0], ascii(last[0][1]).strip("'")) if last else None,
        fault_count=len(faults),
        faults=faults[:_MOST_FAULTS],
        notes=[f"At {clock_text(at)} {_EXPLANATIONS[what]}." for at, what in query(told, *_EXPLANATIONS)],
    )


def _walk(query: chain.Query) -> Iterator[ChainFault]:
    reached, previous = 0, ""
    select = (
        "SELECT position, source, id, digest, hash FROM chain WHERE position > ? ORDER BY position LIMIT ?"
    )
    misfits: list[tuple[int, str, int, str | None, str]] = []
    while links := query(select, reached, _PAGE):
        for position, table, id, digest, hash in links:
            is_next = position == reached + 1  # After a gap, the hash that this link builds on is unknown.
            if not is_next:
                yield _gap(reached + 1, position - 1)
            if table not in chain.TABLES or not isinstance(id, int):
                yield ChainFault(position=position, kind="altered", text=f"link {position} was altered")
            elif (found := chain.row_digest(query, table, id)) != digest:
                misfits.append((position, table, id, found, digest))
            elif is_next and hash != chain.link_hash(previous, position, table, id, digest):
                yield _fault(position, "altered", table, id, "was altered or moved, with its link")
            reached, previous = position, hash
    if (made := chain.links_made(query)) > reached:
        yield _gap(reached + 1, made)
    owners = {(table, digest): id for _, table, id, _, digest in misfits}
    for position, table, id, found, _ in misfits:
        if found is None:
            yield _fault(position, "removed", table, id, "was removed")
        elif (table, found) in owners:
            text = f"is out of order: it was written as number {owners[table, found]}"
            yield _fault(position, "reordered", table, id, text)
        else:
            yield _fault(position, "altered", table, id, "was altered")


def _unlinked(query: chain.Query) -> Iterator[ChainFault]:
    """Find the rows that have no link. Each is placed at the link of the next row of its table."""
    end = chain.links_made(query) + 1
    for table in chain.TABLES:
        links = f"FROM chain WHERE position > 0 AND source = '{table}' AND chain.id"
        for id, following in query(
            f"SELECT id, (SELECT position {links} > row.id ORDER BY chain.id LIMIT 1) FROM {table} AS row"
            f" WHERE NOT EXISTS (SELECT 1 {links} = row.id)"
        ):
            yield _fault(following or end, "inserted", table, id, "was inserted, or has lost its link")


def _lost_head(query: chain.Query, head: str) -> Iterator[ChainFault]:
    position, _, hash = head.partition(":")
    if not query("SELECT 1 FROM chain WHERE position = ? AND hash = ?", int(position), hash):
        text = "that head is gone: the chain was rebuilt, cut short or replaced"
        yield ChainFault(position=int(position), kind="head", text=text)


def _gap(first: int, last: int) -> ChainFault:
    what = (
        f"entry {first} of the chain was" if first == last else f"entries {first} to {last} of the chain were"
    )
    return ChainFault(position=first, kind="removed", text=f"{what} removed")


def _fault(position: int, kind: FaultKind, table: str, id: int, what: str) -> ChainFault:
    return ChainFault(
        position=position, kind=kind, table=table, id=id, text=f"{chain.TABLES[table]} {id} {what}"
    )
