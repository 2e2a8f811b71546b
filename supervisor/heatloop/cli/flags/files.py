"""Loads the model and program files that flags name, and passes their warnings on to the user."""

from pathlib import Path

from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop.program_files import read_program
from heatloop_edge.model_file import load_model, read_model_file
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.programs import Program


def load_model_and_warn(path: Path) -> PlantModel:
    model, content = load_model(path), read_model_file(path)
    doubts = content.get("warnings")
    lines = [
        f"{each.get('text', '')} {each.get('cure', '')}"
        for each in (doubts if isinstance(doubts, list) else ())
        if isinstance(each, dict)
    ]
    if content.get("good_enough") is False:
        lines.insert(0, f"the model in {path.name} is not good enough to tune from")
    for line in lines:
        note(cell_text(f"warning: {line}"))
    return model


PROGRAM_FILE_HELP = "TOML; .json, also a kiln-controller profile; or .csv, a table of segments"


def load_program(path: Path) -> Program:
    notes: list[str] = []
    program = read_program(path, notes)
    for line in notes:
        note(cell_text(f"{path.name}: {line}"))
    return program
