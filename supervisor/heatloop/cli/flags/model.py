"""A saved model, with the verdict of the fit that it came from."""

from pathlib import Path

from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop_edge.model_file import load_model, read_model_file
from heatloop_edge.protocol.models import PlantModel


def load_model_and_warn(path: Path) -> PlantModel:
    model, content = load_model(path), read_model_file(path)
    if content.get("good_enough") is False:
        doubts = content.get("warnings")
        advice = [
            f"{each.get('text', '')} {each.get('cure', '')}"
            for each in (doubts if isinstance(doubts, list) else ())
            if isinstance(each, dict)
        ]
        for line in (f"the model in {path.name} is not good enough to tune from", *advice):
            note(cell_text(f"warning: {line}"))
    return model
