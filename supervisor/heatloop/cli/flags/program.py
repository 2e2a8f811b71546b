"""A program in a file of its own."""

from pathlib import Path

from heatloop.cli.output import note
from heatloop.formatting import cell_text
from heatloop.program_files import read_program
from heatloop_edge.protocol.programs import Program

PROGRAM_FILE_HELP = "TOML; .json, also a kiln-controller profile; or .csv, a table of segments"


def load_program(path: Path) -> Program:
    notes: list[str] = []
    program = read_program(path, notes)
    for line in notes:
        note(cell_text(f"{path.name}: {line}"))
    return program
