"""The model file. It stands outside `identify` so that a command can read one without loading scipy."""

import json
from pathlib import Path
from typing import Any, Protocol

from heatloop_edge.errors import InputError
from heatloop_edge.files import read_json
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel

FORMAT = "heatloop-model"
VERSION = 1


class Summarised(Protocol):
    def summary(self) -> dict[str, Any]: ...


def save_model(path: str | Path, result: Summarised | PlantModel) -> None:
    """Write an identification, with its fit, intervals and warnings, or a bare model."""
    content = (
        {"model": result.model_dump(mode="json")} if isinstance(result, PlantModel) else result.summary()
    )
    text = json.dumps({"format": FORMAT, "version": VERSION} | content, indent=1, allow_nan=False)
    try:
        Path(path).write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def load_model(path: str | Path) -> PlantModel:
    """Read what `save_model` wrote, or the saved output of `heatloop identify --json`."""
    content = read_json(path)
    if not isinstance(content, dict) or "model" not in content or content.get("format", FORMAT) != FORMAT:
        raise InputError(f"{path} holds no model: write one with `heatloop identify LOG --save FILE`")
    version = content.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: version must be a whole number from 1")
    if version > VERSION:
        raise InputError(f"{path} is a version {version} model file; this Heatloop reads up to {VERSION}")
    return parse(PlantModel, content["model"], str(path))
