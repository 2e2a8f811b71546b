"""The on-disk queue of what the supervisor has not yet stored.

Rows reach the system at once and the disk within SYNC_INTERVAL. So a killed agent loses only the samples of
its last `telemetry_interval`, and a power cut those of SYNC_INTERVAL more. When the spool is full, its oldest
rows are dropped and counted. While the disk fails, rows wait in memory.
"""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from heatloop_edge.link.segment import FILE_NAME, FORMAT, Segment, Span, without

SYNC_INTERVAL = 10.0  # s
SEGMENT_BYTES = 192 * 1024
MEMORY_BYTES = 4 * 1024 * 1024
_LINE_BYTES = 48 * 1024
_MOST_SET_ASIDE = 16


class Batch(NamedTuple):
    segment: str
    span: Span

    @property
    def token(self) -> str:
        return f"{self.segment}:{self.span[0]}:{self.span[1]}"

    @classmethod
    def parse(cls, token: str) -> "Batch | None":
        try:
            segment, start, end = token.split(":")
            span = (int(start), int(end))
        except ValueError:
            return None
        return cls(segment, span) if span[0] < span[1] else None


class Spool:
    """For one thread. It never raises OSError: `disk_problem` and `damage` say what is wrong."""

    def __init__(self, folder: Path, capacity: int) -> None:
        self.capacity = capacity
        self.dropped = 0
        self.disk_problem: str | None = None
        self.damage: str | None = None
        self._folder = folder
        self._segments: dict[str, Segment] = {}  # oldest first
        self._in_memory: list[Segment] = []
        self._active: Segment | None = None
        self._number = 0
        self._size = 0
        self._has_new_file = False
        try:
            self._scan()
        except OSError as error:
            self._note(error)

    @property
    def pending_bytes(self) -> int:
        return sum(end - start for segment in self._segments.values() for start, end in segment.pending)

    def append(self, rows: Iterable[bytes]) -> list[Batch]:
        batches = []
        for line in _lines(rows):
            segment = self._active
            if segment is None or segment.size >= min(SEGMENT_BYTES, self.capacity // 8):
                segment = self._roll()
            start, end = segment.append(line)
            self._size += end - start
            batches.append(Batch(segment.path.name, (start, end)))
        if batches:
            self._write(sync=False)
            self._make_room()
        return batches

    def sync(self) -> None:
        """Call it every SYNC_INTERVAL."""
        self._write(sync=True)

    def pending(self, busy: Iterable[Batch] = ()) -> Iterator[Batch]:
        """What is not stored and not in `busy`, oldest first."""
        taken = list(busy)
        for name, segment in list(self._segments.items()):
            spans = segment.pending
            for batch in taken:
                if batch.segment == name:
                    spans = without(spans, batch.span)
            yield from (Batch(name, span) for span in spans)

    def read(self, batch: Batch) -> bytes | None:
        """Its rows joined by commas; None if none is left. A damaged file is copied aside."""
        segment = self._segments.get(batch.segment)
        if segment is None:
            return None
        try:
            text, _, is_damaged = segment.read(batch.span)
        except OSError:
            text, is_damaged = b"", True
        if is_damaged:
            self._set_aside(segment.path)
        if not text:
            self.acknowledge(batch)
        return text or None

    def acknowledge(self, batch: Batch) -> bool:
        """False if the batch is not of this spool, or is long gone."""
        segment = self._segments.get(batch.segment)
        if segment is None:
            return False
        segment.pending = without(segment.pending, batch.span)
        if not segment.pending and segment is not self._active:
            self._delete(segment)
        return True

    def close(self) -> None:
        self._retire_active()
        self.sync()

    def _scan(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        for path in sorted(self._folder.iterdir()):
            match = FILE_NAME.fullmatch(path.name)
            if match is None:
                continue
            if int(match[1]) != FORMAT:
                self.damage = f"{path.name} is from a newer Heatloop, and is left as it is."
                continue
            size = path.stat().st_size
            if size > 2 * SEGMENT_BYTES:
                self._set_aside(path)
            if not 0 < size <= 2 * SEGMENT_BYTES:
                path.unlink()
                continue
            self._segments[path.name] = Segment(path, size)
            self._size += size
            self._number = int(match[2])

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
            if self.disk_problem:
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
            self._note(error)
        else:
            self.disk_problem = None

    def _sync_folder(self) -> None:
        if self._has_new_file:
            sync_folder(self._folder)
            self._has_new_file = False

    def _make_room(self) -> None:
        while self._size > self.capacity and len(self._segments) > 1:
            self._drop(next(iter(self._segments.values())))
        while sum(segment.size for segment in self._in_memory) > MEMORY_BYTES:
            self._drop(self._in_memory[0])

    def _drop(self, segment: Segment) -> None:
        with suppress(OSError):
            self.dropped += sum(segment.read(span).number for span in segment.pending)
        self._delete(segment)

    def _delete(self, segment: Segment) -> None:
        del self._segments[segment.path.name]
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
            for old in sorted(aside.iterdir())[:-_MOST_SET_ASIDE]:
                old.unlink()

    def _note(self, error: OSError) -> None:
        self.disk_problem = f"{self._folder} cannot be written: {error.strerror}."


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


def sync_folder(folder: Path) -> None:
    """Make a new or renamed file's name outlive a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
