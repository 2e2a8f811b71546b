"""The on-disk queue of what the supervisor has not yet stored.

Rows reach the system at once and the disk within SYNC_INTERVAL. So a killed agent loses only the samples of
its last `telemetry_interval`, and a power cut those of SYNC_INTERVAL more. When the spool is full, its oldest
rows are dropped and counted. While the disk fails, rows wait in memory. An I/O error is never taken for
damage: what could not be read or written is tried again.

A row is one sample or event as JSON, and the spool keeps its rows in files called segments. In format 1 a
segment is named v1-NUMBER-RANDOM.seg, and each line is `CRC COUNT ROWS`. ROWS is COUNT JSON values joined by
commas, so a batch is made by joining lines, with no parsing. CRC is the CRC-32 of the rest of the line, in
eight hex digits.
"""

import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from heatloop_edge.files import sync_path

FORMAT = 1
FILE_NAME = re.compile(r"v(\d+)-(\d+)-[0-9a-f]+\.seg")

SYNC_INTERVAL = 10.0  # s; it trades the samples lost in a power cut against wear of the SD card
# A whole segment may be sent as one batch, so a segment and one more line stay within the 128 kB that AWS IoT
# takes in a message.
SEGMENT_BYTES = 96 * 1024
_LINE_BYTES = 24 * 1024
_LARGEST_SEGMENT = 384 * 1024  # No release writes a larger one, so it is damaged.
MEMORY_BYTES = 4 * 1024 * 1024  # This bounds the rows that wait in memory while the disk fails.
_MIN_SEGMENTS = 8  # A full spool drops a whole segment, so even a small spool is cut into this many.
_MAX_DAMAGED_FILES = 16  # Only this many copies are kept, so that a failing card is not filled with them.
_USUAL_ROW_BYTES = (
    80  # Lost rows that cannot be counted are estimated by this, which is a plain sample's size.
)
_LINE_START = re.compile(rb"[0-9a-f]{8} (\d{1,5}) [\[{]")

Span = tuple[int, int]  # These are the byte offsets of the start and the end of some whole lines.


class SpoolBatch(NamedTuple):
    """Rows that are sent in one message. The supervisor acknowledges them by sending back `token`."""

    segment: str
    span: Span

    @property
    def token(self) -> str:
        return f"{self.segment}:{self.span[0]}:{self.span[1]}"

    @classmethod
    def parse(cls, token: str) -> "SpoolBatch | None":
        try:
            segment, start, end = token.split(":")
            span = (int(start), int(end))
        except ValueError:
            return None
        return cls(segment, span) if span[0] < span[1] else None


class SegmentRows(NamedTuple):
    text: bytes
    row_count: int
    damage: dict[int, int]  # This gives the rows that are lost at each offset where the file is damaged.


class Segment:
    """One file of the spool. Its size is in bytes."""

    def __init__(self, path: Path, size: int = 0) -> None:
        self.path = path
        self.size = size
        self.pending: list[Span] = [(0, size)] if size else []  # The supervisor has not stored these.
        # A copy stays in memory until the segment is closed and on disk.
        self.memory: bytearray | None = None if size else bytearray()
        self.damage: dict[int, int] = {}  # This is the damage that has been found and counted so far.
        self._written = self._synced = size
        self._row_count = 0  # It stays 0 for the file of an earlier run.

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
        self._row_count += len(rows)
        body = b"%d %b" % (len(rows), b",".join(rows))
        self.memory += b"%08x %b\n" % (zlib.crc32(body), body)
        span, self.size = (self.size, len(self.memory)), len(self.memory)
        if self.pending and self.pending[-1][1] == span[0]:
            self.pending[-1] = (self.pending[-1][0], span[1])
        else:
            self.pending.append(span)
        return span

    def write(self, sync: bool) -> None:
        """Hand what is new to the system, and with `sync` to the disk. This may raise OSError."""
        assert self.memory is not None
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_CLOEXEC, 0o600)
        try:
            if os.fstat(descriptor).st_size < self._written:
                self._written = 0  # Someone has deleted or shortened the file.
            while not self.is_written:
                self._written += os.pwrite(descriptor, self.memory[self._written :], self._written)
            if sync:
                os.fsync(descriptor)
                self._synced = self.size
        except OSError:
            # After a failed sync the system may have discarded the data, and the next one would not say so.
            self._written = min(self._written, self._synced)
            raise
        finally:
            os.close(descriptor)

    def estimate_rows(self, size: int) -> int:
        """Say how many rows there were in so many bytes that can no longer be read."""
        row_bytes = self.size / self._row_count if self._row_count else _USUAL_ROW_BYTES
        return max(round(size / row_bytes), 1)

    def read(self, span: Span) -> SegmentRows:
        """Return the rows of the undamaged lines in `span`. This may raise OSError."""
        start, end = span
        if self.memory is not None:
            data = bytes(self.memory[start:end])
        else:
            try:
                with self.path.open("rb") as file:
                    file.seek(start)
                    data = file.read(end - start)
            except FileNotFoundError:
                data = b""
        *lines, tail = data.split(b"\n")
        # A power cut leaves part of a line, or zeros, after the last whole one. That is no damage.
        is_torn = re.fullmatch(rb"([0-9a-f]{8} \d+ [\[{].*|[0-9a-f]{0,8}( \d* ?)?)\0*", tail) is not None
        texts, number, damage, offset = [], 0, {}, start
        for line in lines:
            if line[:9] == b"%08x " % zlib.crc32(line[9:]) and line[9:10].isdigit():
                count, _, text = line[9:].partition(b" ")
                texts.append(text)
                number += int(count)
            else:
                # A damaged line may have swallowed the next ones, so the count of each is looked for.
                counts = map(int, _LINE_START.findall(line))
                damage[offset] = sum(counts) or self.estimate_rows(len(line))
            offset += len(line) + 1
        if not is_torn or len(data) < end - start:
            damage[offset] = self.estimate_rows(end - offset)
        return SegmentRows(b",".join(texts), number, damage)


class Spool:
    """A spool is for one thread. It never raises OSError: `disk_problem` and `damage` say what is wrong."""

    def __init__(self, folder: Path, capacity: int) -> None:
        """`capacity` is in bytes."""
        self.capacity = capacity
        self.dropped = 0
        self.damage: str | None = None
        self._folder = folder
        self._segments: dict[str, Segment] = {}  # The oldest comes first.
        self._in_memory: list[Segment] = []
        self._active: Segment | None = None
        self._number = 0
        self._size = 0
        self._has_new_file = False
        self._write_problem: str | None = None
        # These say why a file, or by the name "" the folder, could not be read at the last attempt.
        self._read_problems: dict[str, str] = {}
        self._scan()

    @property
    def disk_problem(self) -> str | None:
        return self._write_problem or next(iter(self._read_problems.values()), None)

    @property
    def pending_bytes(self) -> int:
        return sum(end - start for segment in self._segments.values() for start, end in segment.pending)

    def append(self, rows: Iterable[bytes]) -> list[SpoolBatch]:
        """Add rows, and return the batches that hold them."""
        batches = []
        for line in _lines(rows):
            segment = self._active
            if segment is None or segment.size >= min(SEGMENT_BYTES, self.capacity // _MIN_SEGMENTS):
                segment = self._roll()
            start, end = segment.append(line)
            self._size += end - start
            batches.append(SpoolBatch(segment.path.name, (start, end)))
        if batches:
            self._write(sync=False)
            self._make_room()
        return batches

    def sync(self) -> None:
        """Flush the rows to the disk. Call this every SYNC_INTERVAL."""
        self._write(sync=True)
        if "" in self._read_problems:
            self._scan()

    def pending(self, busy: Iterable[SpoolBatch] = ()) -> Iterator[SpoolBatch]:
        """Yield the batches that are neither acknowledged nor in `busy`, oldest first."""
        taken = list(busy)
        for name, segment in list(self._segments.items()):
            spans = segment.pending
            for batch in taken:
                if batch.segment == name:
                    spans = _without(spans, batch.span)
            yield from (SpoolBatch(name, span) for span in spans)

    def read(self, batch: SpoolBatch) -> bytes | None:
        """Return the rows joined by commas, or None if none is left or they cannot be read just now.

        A damaged file is copied aside.
        """
        segment = self._segments.get(batch.segment)
        if segment is None:
            return None
        try:
            text, _, damage = segment.read(batch.span)
        except OSError as error:
            self._read_problems[batch.segment] = _unreadable(segment.path, error)
            return None
        self._read_problems.pop(batch.segment, None)
        if damage:
            self._count_damage(segment, damage)
            self._set_aside(segment.path)
        if not text:
            self.acknowledge(batch)
        return text or None

    def acknowledge(self, batch: SpoolBatch) -> bool:
        """Mark a batch as stored. Return False if it is not of this spool, or its segment is gone."""
        segment = self._segments.get(batch.segment)
        if segment is None:
            return False
        segment.pending = _without(segment.pending, batch.span)
        if not segment.pending and segment is not self._active:
            self._delete(segment)
        return True

    def close(self) -> None:
        self._retire_active()
        self.sync()

    def _scan(self) -> None:
        """Take up the files of earlier runs. They go first, also if a failure has put this off."""
        own, self._segments = self._segments, {}
        self._read_problems.pop("", None)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            paths = sorted(path for path in self._folder.iterdir() if path.name not in own)
        except OSError as error:
            paths, self._read_problems[""] = [], _unreadable(self._folder, error)
        for path in paths:
            try:
                self._take_up(path)
            except OSError as error:
                self._read_problems[""] = _unreadable(path, error)
        self._segments |= own

    def _take_up(self, path: Path) -> None:
        match = FILE_NAME.fullmatch(path.name)
        if match is None:
            return
        if int(match[1]) != FORMAT:
            self.damage = f"{path.name} is from a newer Heatloop, and is left as it is."
            return
        segment = Segment(path, path.stat().st_size)
        if segment.size > _LARGEST_SEGMENT:
            self._set_aside(path)
            self.dropped += segment.estimate_rows(SEGMENT_BYTES)
        if not 0 < segment.size <= _LARGEST_SEGMENT:
            with suppress(OSError):
                path.unlink()
            return
        self._segments[path.name] = segment
        self._size += segment.size
        self._number = max(self._number, int(match[2]))

    def _roll(self) -> Segment:
        self._retire_active()
        self._number += 1
        self._active = segment = Segment.new(self._folder, self._number)
        self._segments[segment.path.name] = segment
        self._in_memory.append(segment)
        self._has_new_file = True
        return segment

    def _retire_active(self) -> None:
        segment, self._active = self._active, None
        if segment and not segment.pending:
            self._delete(segment)

    def _write(self, sync: bool) -> None:
        try:
            if self._write_problem:
                self._folder.mkdir(parents=True, exist_ok=True)
            for segment in list(self._in_memory):
                is_closed = segment is not self._active
                # Rows that the supervisor has already stored need not wear the card with a sync.
                must_sync = (sync or is_closed) and bool(segment.pending) and not segment.is_synced
                if must_sync or not segment.is_written:
                    segment.write(must_sync)
                if must_sync:
                    self._sync_folder()
                if is_closed:
                    segment.memory = None
                    self._in_memory.remove(segment)
        except OSError as error:
            self._write_problem = f"{self._folder} cannot be written: {error.strerror}."
        else:
            self._write_problem = None

    def _sync_folder(self) -> None:
        if self._has_new_file:
            sync_path(self._folder)
            self._has_new_file = False

    def _make_room(self) -> None:
        while self._size > self.capacity and len(self._segments) > 1:
            self._drop(next(iter(self._segments.values())))
        while sum(segment.size for segment in self._in_memory) > MEMORY_BYTES:
            self._drop(self._in_memory[0])

    def _drop(self, segment: Segment) -> None:
        for start, end in segment.pending:
            try:
                _, count, damage = segment.read((start, end))
            except OSError:
                count, damage = segment.estimate_rows(end - start), {}
            self.dropped += count
            self._count_damage(segment, damage)
        self._delete(segment)

    def _count_damage(self, segment: Segment, damage: dict[int, int]) -> None:
        """A batch is read each time that it is sent, but its lost rows count once."""
        self.dropped += sum(rows for offset, rows in damage.items() if offset not in segment.damage)
        segment.damage |= damage

    def _delete(self, segment: Segment) -> None:
        del self._segments[segment.path.name]
        self._read_problems.pop(segment.path.name, None)
        self._size -= segment.size
        if segment in self._in_memory:
            self._in_memory.remove(segment)
        with suppress(OSError):
            segment.path.unlink()

    def _set_aside(self, path: Path) -> None:
        aside = self._folder / "damaged"
        self.damage = f"{path.name} is damaged. Its sound rows are sent, and a copy is in {aside}."
        with suppress(OSError):
            aside.mkdir(exist_ok=True)
            shutil.copyfile(path, aside / path.name)
            for old in sorted(aside.iterdir())[:-_MAX_DAMAGED_FILES]:
                old.unlink()


def _unreadable(path: Path, error: OSError) -> str:
    return f"{path} cannot be read: {error.strerror}."


def _lines(rows: Iterable[bytes]) -> Iterator[list[bytes]]:
    line: list[bytes] = []
    size = 0
    for row in rows:
        if line and size + len(row) > _LINE_BYTES:
            yield line
            line, size = [], 0
        line.append(row)
        size += len(row) + 1
    if line:
        yield line


def _without(spans: list[Span], cut: Span) -> list[Span]:
    """Return what is left of `spans` when `cut` is taken out."""
    pieces = (
        piece for start, end in spans for piece in ((start, min(end, cut[0])), (max(start, cut[1]), end))
    )
    return [(start, end) for start, end in pieces if start < end]
