"""Writes edge.toml for a person to read: each key with what it means."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from heatloop_edge.errors import InputError

_COMMENTS = {
    "site": "The supervisor calls each loop SITE/AGENT/LOOP.",
    "state_dir": "The loops' state and the unsent samples. A relative path starts at this file's folder.",
    "speed": "The simulation runs this many times faster than real time. A real heater refuses it.",
    "mqtt": "The broker. Without this table the agent controls alone, and keeps its samples.",
    "period": "Seconds between samples. A hundredth of the time that the plant takes to respond is ample.",
    "device": "The sensor and the heater in one.",
    "sensor": "The temperature that the loop controls.",
    "actuator": "The heater.",
    "limits": "Above this temperature, in °C, the loop trips and stays off. No command can raise it.",
}
_HEAD = (
    "# Heatloop's edge agent. After an edit, run `heatloop-edge check`. docs/configuration.md has every key."
)
_TAIL = """\
# The loop starts off. `heatloop autotune` gives it a controller, or write one here:
# controller = { kind = "pid", kp = 4.0, ti = 120, td = 0 }"""


def agent_text(tables: Mapping[str, Any]) -> str:
    """Write all but the loops."""
    lines = [_HEAD, "", *_entries({key: value for key, value in tables.items() if key != "mqtt"})]
    if "mqtt" in tables:
        lines += ["", f"# {_COMMENTS['mqtt']}", "[mqtt]", *_entries(tables["mqtt"])]
    return "\n".join([*lines, ""])


def loop_text(name: str, table: Mapping[str, Any]) -> str:
    return "\n".join(["", f"[loops.{_key(name)}]", *_entries(table), _TAIL, ""])


def _entries(table: Mapping[str, Any]) -> list[str]:
    lines = []
    for key, value in table.items():
        lines += [f"# {_COMMENTS[key]}"] if key in _COMMENTS else []
        lines.append(f"{_key(key)} = {_value(value)}")
    return lines


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    # JSON's strings and booleans are TOML's too.
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)


def save(path: Path, text: str) -> Path | None:
    """Write the file whole or not at all. If there was one, return the path of its copy."""
    path = path.resolve()
    try:
        content = text.encode()
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            draft, copy = Path(folder, "new"), None
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if path.exists():
                # The file may hold the broker's password, and the agent's user must still be able to read it.
                old, copy = path.stat(), _free_name(path)
                for each in (draft, shutil.copyfile(path, Path(folder, "old"))):
                    shutil.copymode(path, each)
                    if os.geteuid() == 0:
                        os.chown(each, old.st_uid, old.st_gid)
                Path(folder, "old").replace(copy)
            draft.replace(path)
            return copy
    except UnicodeError:
        raise InputError("an argument is not valid UTF-8") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def _free_name(path: Path) -> Path:
    names = (path.with_name(f"{path.name}.{number}.bak") for number in count(1))
    return next(name for name in names if not name.exists())
