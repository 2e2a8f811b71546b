"""One file of the spool.

Format 1: the file is named v1-NUMBER-RANDOM.seg, and each line is `CRC COUNT ROWS`. ROWS is COUNT JSON
values joined by commas, so a batch is made by joining lines, with no parsing. CRC is the CRC-32 of the rest
of the line, in eight hex digits.
"""

import os
import re
import secrets
import zlib
from pathlib import Path
from typing import NamedTuple

FORMAT = 1
FILE_NAME = re.compile(r"v(\d+)-(\d+)-[0-9a-f]+\.seg")

Span = tuple[int, int]  # byte offsets of whole lines


class Rows(NamedTuple):
    text: bytes
    number: int
    is_damaged: bool


class Segment:
    def __init__(self, path: Path, size: int = 0) -> None:
        self.path = path
        self.size = size
        self.pending: list[Span] = [(0, size)] if size else []  # not yet stored by the supervisor
        self.memory: bytearray | None = None if size else bytearray()  # until it is closed and on disk
        self._written = self._synced = size

    @classmethod
    def new(cls, folder: Path, number: int) -> "Segment":
        # The random part keeps a late acknowledgement from matching another file of the same number.
        return cls(folder / f"v{FORMAT}-{number:012d}-{secrets.token_hex(4)}.seg")

    @property
    def is_written(self) -> bool:
        return self._written == self.size

    @property
    def is_synced(self) -> bool:
        return self._synced == self.size

    def append(self, rows: list[bytes]) -> Span:
        assert self.memory is not None
        body = b"%d %b" % (len(rows), b",".join(rows))
        self.memory += b"%08x %b\n" % (zlib.crc32(body), body)
        span, self.size = (self.size, len(self.memory)), len(self.memory)
        if self.pending and self.pending[-1][1] == span[0]:
            self.pending[-1] = (self.pending[-1][0], span[1])
        else:
            self.pending.append(span)
        return span

    def write(self, sync: bool) -> None:
        """Hand what is new to the system, and with `sync` to the disk. Raises OSError."""
        assert self.memory is not None
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_CLOEXEC, 0o600)
        try:
            if os.fstat(descriptor).st_size < self._written:
                self._written = 0  # someone has deleted or cut the file
            while not self.is_written:
                self._written += os.pwrite(descriptor, self.memory[self._written :], self._written)
            if sync:
                os.fsync(descriptor)
                self._synced = self.size
        finally:
            os.close(descriptor)

    def read(self, span: Span) -> Rows:
        """The sound lines of `span`. Raises OSError."""
        start, end = span
        if self.memory is not None:
            data = bytes(self.memory[start:end])
        else:
            with self.path.open("rb") as file:
                file.seek(start)
                data = file.read(end - start)
        *lines, tail = data.split(b"\n")
        # A power cut leaves part of a line, or zeros, after the last whole one. That is no damage.
        is_torn = re.fullmatch(rb"([0-9a-f]{8} \d+ [\[{].*|[0-9a-f]{0,8}( \d* ?)?)\0*", tail) is not None
        is_damaged = not is_torn or len(data) < end - start
        texts, number = [], 0
        for line in lines:
            if line[:9] == b"%08x " % zlib.crc32(line[9:]) and line[9:10].isdigit():
                count, _, text = line[9:].partition(b" ")
                texts.append(text)
                number += int(count)
            else:
                is_damaged = True
        return Rows(b",".join(texts), number, is_damaged)


def without(spans: list[Span], cut: Span) -> list[Span]:
    pieces = (
        piece for start, end in spans for piece in ((start, min(end, cut[0])), (max(start, cut[1]), end))
    )
    return [(start, end) for start, end in pieces if start < end]
