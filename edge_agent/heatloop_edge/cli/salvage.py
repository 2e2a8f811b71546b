"""Reads what it can of a config that may be wrong, for the commands that switch heaters off."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from heatloop_edge.errors import InputError
from heatloop_edge.files import read_text, read_toml
from heatloop_edge.protocol.base import NAME_PATTERN

_LOOP_HEADER = re.compile(rf"""\s*\[+\s*loops\s*\.\s*["']?({NAME_PATTERN})""")
# A header with a dot may be a loop's misspelt table, so it stays with that loop and spoils it.
# A machine's tables hold no device, so they spoil nothing.
_TABLE_HEADER = re.compile(r"\s*\[\s*\w+\s*\]|\s*\[+\s*machines\s*\.")


def salvage_config(path: Path) -> dict[str, Any]:
    """Return the file's tables, unvalidated. Raise InputError only if the file cannot be read as text.

    If it is not valid TOML, each loop is read by itself, and the error stands in place of a damaged one.
    A loop is read whole or not at all, because a device that has lost a line may have lost its polarity.
    """
    try:
        return read_toml(path)
    except InputError as error:
        damage = error
    head: list[str] = []
    loops: dict[str, list[str]] = {}
    others: dict[str, list[str]] = {}
    lines = head
    for line in read_text(path, megabytes=1).splitlines():
        if header := _LOOP_HEADER.match(line):
            lines = loops.setdefault(header[1], [])
        elif _TABLE_HEADER.match(line):
            lines = others.setdefault(line, [])
        lines.append(line)
    config = _read([line for line in head if line.lstrip().startswith("state_dir")])
    config["loops"] = {}
    for name, lines in loops.items():
        tables = _read(lines)
        config["loops"][name] = tables["loops"].get(name, damage) if list(tables) == ["loops"] else damage
    # A device outside those tables belongs to a loop whose header is damaged, or is written in another way.
    if any(re.match(r"[^#]*\bkind\b", line) for lines in (head, *others.values()) for line in lines):
        config["loops"]["*"] = damage
    return config


def state_folder(path: Path, config: Mapping[str, Any]) -> Path | None:
    """Return the state folder that the config at `path` names, or None if it names none."""
    folder = config.get("state_dir")
    return path.resolve().parent / folder if isinstance(folder, str) else None


def _read(lines: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError):
        return {}
