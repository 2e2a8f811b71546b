"""The backup file: a ZIP archive whose manifest lists each file with its mode, owner and checksum."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Annotated, BinaryIO, Literal, get_args

from pydantic import Field

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, parse

FORMAT = 1
# The first member has this name and holds the format's number, so even a cut-off file can be told apart.
SIGNATURE = "heatloop-backup"
MANIFEST = "manifest.json"
MOST_ENTRIES = 20_000
CHUNK = 1 << 20

_MANIFEST_BYTES = 16 << 20
# A backup expands to at most these bytes, plus so many times its size. A history shrinks to about a third.
_FREE_EXPANSION, _MOST_EXPANSION = 64 << 20, 50
_NAME_AT = 30  # A ZIP member's name follows a header of this many bytes.
_END, _END_BYTES = b"PK\5\6", 22  # A ZIP archive ends with this record, and then its comment.
SEAL_BYTES = 64  # The comment is the SHA-256 of all that comes before it, in hexadecimal.

Part = Literal["state", "broker", "config"]
PARTS: tuple[Part, ...] = get_args(Part)
_Id = Annotated[int, Field(ge=0, lt=2**32 - 1)]


class BackupEntry(Report):
    part: Part
    path: str = Field(description="Within the part. It is empty for the part's own folder or file.")
    mode: int = Field(ge=0, le=0o3777)
    uid: _Id
    gid: _Id
    user: str | None = None
    group: str | None = None
    size: int = Field(0, ge=0)
    sha256: str | None = Field(None, description="Null for a folder.")

    @property
    def member(self) -> str:
        return f"{self.part}/{self.path}" if self.path else self.part


class BackupManifest(Report):
    heatloop: str
    created: float = Field(ge=0, lt=2**37)
    is_site: bool = Field(
        description="Whether the config is a site's folder, with the other parts inside it."
    )
    sources: dict[Part, str]
    entries: list[BackupEntry] = Field(max_length=MOST_ENTRIES)


def is_backup(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(_NAME_AT + len(SIGNATURE))
    return head.startswith(b"PK") and head[_NAME_AT:] == SIGNATURE.encode()


def seal_of(file: BinaryIO) -> bytes:
    """Compute a backup's seal, and leave the file at the place where it is stored."""
    checksum, left = hashlib.sha256(), file.seek(0, os.SEEK_END) - SEAL_BYTES
    file.seek(0)
    while left > 0 and (chunk := file.read(min(left, CHUNK))):
        checksum.update(chunk)
        left -= len(chunk)
    return checksum.hexdigest().encode()


def expands_too_far(manifest: BackupManifest, size: int) -> bool:
    return sum(entry.size for entry in manifest.entries) > _FREE_EXPANSION + _MOST_EXPANSION * size


class BackupReader:
    """An open backup, whose manifest has been checked. Every fault of the file is an InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            if not (path.is_file() and is_backup(path)):
                raise InputError(
                    f"{path} is not a Heatloop backup" if path.exists() else f"there is no {path}"
                )
            self._check_directory()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        with self._reading():
            self._archive = zipfile.ZipFile(path)
        try:
            self.manifest = self._read_manifest()
        except InputError:
            self.close()
            raise

    def close(self) -> None:
        self._archive.close()

    def chunks(self, entry: BackupEntry) -> Iterator[bytes]:
        """Yield a file's content. Its checksum is judged at the end."""
        checksum = hashlib.sha256()
        for chunk in self._member(entry.member, entry.size):
            checksum.update(chunk)
            yield chunk
        if checksum.hexdigest() != entry.sha256:
            raise self._damaged(f"the checksum of {entry.member!r} is wrong")

    def check_seal(self) -> None:
        with self._reading(), self.path.open("rb") as file:
            if seal_of(file) != file.read():
                raise self._damaged("its checksum is wrong")

    def _check_directory(self) -> None:
        """zipfile reads an archive's whole directory into memory, so its stated size is looked at first."""
        with self.path.open("rb") as file:
            file.seek(max(self.path.stat().st_size - _END_BYTES - SEAL_BYTES, 0))
            _, end, record = file.read().rpartition(_END)
        if not end:
            raise self._damaged("it is cut short, or was added to")
        if int.from_bytes(record[8:12], "little") > _MANIFEST_BYTES:
            raise self._damaged(f"it lists over {MOST_ENTRIES:,} files")

    def _read_manifest(self) -> BackupManifest:
        with self._reading():
            format = int(b"".join(self._member(SIGNATURE, 16)))
            document = (
                None if format > FORMAT else json.loads(b"".join(self._member(MANIFEST, _MANIFEST_BYTES)))
            )
        if format > FORMAT:
            raise InputError(
                f"{self.path} has format {format}, and this Heatloop reads up to {FORMAT}: upgrade Heatloop"
            )
        manifest = parse(BackupManifest, document, f"{self.path} is damaged: its manifest")
        if expands_too_far(manifest, self.path.stat().st_size):
            raise self._damaged(f"it would expand to over {_MOST_EXPANSION} times its size")
        self._check_paths(manifest)
        files = [SIGNATURE, MANIFEST, *(entry.member for entry in manifest.entries if entry.sha256)]
        if sorted(files) != sorted(self._archive.namelist()):
            raise self._damaged("its files are not those that its manifest lists")
        return manifest

    def _check_paths(self, manifest: BackupManifest) -> None:
        """Each path must be new, and lie in a folder that was listed before it."""
        is_folder: dict[str, bool] = {}
        for entry in manifest.entries:
            path = PurePosixPath(entry.member)
            is_plain = str(path) == entry.member and ".." not in path.parts and entry.member.isprintable()
            is_placed = (
                is_folder.get(str(path.parent)) if entry.path else entry.part == "config" or not entry.sha256
            )
            # In a site's folder these two names belong to the other parts.
            is_taken = manifest.is_site and entry.part == "config" and entry.path in PARTS[:2]
            if not (is_plain and is_placed) or is_taken or entry.member in is_folder:
                raise self._damaged(f"the path {entry.member[:200]!r} is not allowed")
            is_folder[entry.member] = entry.sha256 is None
        if set(manifest.sources) != set(PARTS) & set(is_folder):
            raise self._damaged("its parts are not those that its manifest lists")

    def _member(self, name: str, most: int) -> Iterator[bytes]:
        with self._reading():
            member = self._archive.getinfo(name)
            if member.file_size > most or member.compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise self._damaged(f"{name!r} is not stored as its manifest says")
            with self._archive.open(member) as file:
                while chunk := file.read(CHUNK):
                    yield chunk

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (
            zipfile.BadZipFile,
            zlib.error,
            OSError,
            EOFError,
            KeyError,
            ValueError,
            RuntimeError,
        ) as error:
            raise self._damaged(str(error)[:200] or "it is cut short") from None

    def _damaged(self, why: str) -> InputError:
        return InputError(f"{self.path} is damaged: {why}")
