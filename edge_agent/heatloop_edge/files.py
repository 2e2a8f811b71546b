"""Reading a user's file, with a limit on its size and one clear error; and making a write last."""

import json
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from heatloop_edge.errors import InputError

_Document = TypeVar("_Document")


def read_bytes(path: str | Path, megabytes: int) -> bytes:
    try:
        with Path(path).open("rb") as file:
            data = file.read((megabytes << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > megabytes << 20:
        raise InputError(f"{path} is over the limit of {megabytes} MB")
    return data


def read_toml(path: str | Path, megabytes: int = 1) -> dict[str, Any]:
    return _read_document(path, megabytes, tomllib.loads, "valid TOML")


def read_json(path: str | Path, megabytes: int = 4) -> Any:
    return _read_document(path, megabytes, json.loads, "JSON")


def _read_document(
    path: str | Path, megabytes: int, load: Callable[[str], _Document], kind: str
) -> _Document:
    text = read_text(path, megabytes)
    try:
        return load(text)
    except ValueError as error:
        raise InputError(f"{path} is not {kind}: {_look_alike(text, error) or error}") from None
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None


def _look_alike(text: str, error: ValueError) -> str:
    """Names the character at which the parser stopped, if it only looks like a space, a quote or a minus.

    Text that is copied from a web page or a word processor brings these along.
    """
    place = re.search(r"line (\d+),? column (\d+)", str(error))
    if not place:
        return ""
    line, column = map(int, place.groups())
    character = "".join(text.split("\n")[line - 1 : line])[column - 1 : column]
    if character.isascii() or character.isalnum():
        return ""
    name = unicodedata.name(character, "control character").lower()
    return f"line {line}, column {column} has a {name} (U+{ord(character):04X}); type it again as plain text"


def read_text(path: str | Path, megabytes: int) -> str:
    data = read_bytes(path, megabytes)
    try:
        # PowerShell redirects as UTF-16, and Notepad may add a byte-order mark.
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not UTF-8: save the file as UTF-8") from None


def sync_path(path: Path) -> None:
    """Make a file's contents, or the new names in a folder, outlive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
