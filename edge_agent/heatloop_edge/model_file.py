"""Reading the model file that `heatloop identify` writes."""

from pathlib import Path
from typing import Any

from heatloop_edge.errors import InputError
from heatloop_edge.files import read_json
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.models import PlantModel

FORMAT = "heatloop-model"
VERSION = 1
THERMAL_VERSION = 2
COUPLED_VERSION = 3


def version_for(model: PlantModel) -> int:
    """The first version that can hold the model, so that older agents read all that they can use."""
    if model.thermal is None:
        return VERSION
    return COUPLED_VERSION if model.thermal.neighbours else THERMAL_VERSION


def read_model_file(path: str | Path) -> dict[str, Any]:
    """The whole content, if it is of a format and version that can be read."""
    content = read_json(path)
    is_ours = isinstance(content, dict) and content.get("format", FORMAT) == FORMAT
    if not is_ours or not (content.keys() & {"model", "correction"}):
        raise InputError(f"{path} holds no model: write one with `heatloop identify LOG --save FILE`")
    version = content.get("version", VERSION)
    if type(version) not in (int, float) or not version >= 1 or version % 1:
        raise InputError(f"{path}: version must be a whole number from 1")
    if version > COUPLED_VERSION:
        raise InputError(
            f"{path} is a version {version} model file; this Heatloop reads up to {COUPLED_VERSION}"
        )
    return dict(content)


def load_model(path: str | Path) -> PlantModel:
    """Read what `save_model` wrote, or the saved output of `heatloop identify --json`."""
    content = read_model_file(path)
    if content.get("model") is None:
        raise InputError(f"{path} holds no linear model of the plant: fit one with --model auto")
    return parse(PlantModel, content["model"], str(path))
