"""The model file. It stands outside `identify` so that a command can read one without loading scipy."""

import json
from pathlib import Path
from typing import Any, Protocol

from heatloop_edge.errors import InputError
from heatloop_edge.model_file import FORMAT, VERSION, load_model, version_for
from heatloop_edge.protocol.models import PlantModel

__all__ = ["load_model", "save_model"]


class Summarised(Protocol):
    def summary(self) -> dict[str, Any]: ...


def save_model(path: str | Path, result: Summarised | PlantModel) -> None:
    """Write an identification, with its fit, intervals and warnings, or a bare model."""
    content = (
        {"version": version_for(result), "model": result.model_dump(mode="json")}
        if isinstance(result, PlantModel)
        else result.summary()
    )
    text = json.dumps({"format": FORMAT, "version": VERSION} | content, indent=1, allow_nan=False)
    try:
        Path(path).write_text(text + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
