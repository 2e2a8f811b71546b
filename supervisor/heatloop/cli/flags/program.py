"""A program in a file of its own."""

from pathlib import Path

from heatloop_edge.files import read_json, read_toml
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.programs import Program


def load_program(path: Path) -> Program:
    return parse(Program, read_json(path) if path.suffix.lower() == ".json" else read_toml(path), str(path))
