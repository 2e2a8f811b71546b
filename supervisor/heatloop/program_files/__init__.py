"""A program from a file: Heatloop's own TOML or JSON, a kiln-controller profile, or a table of segments."""

from pathlib import Path

from heatloop.program_files.kiln_profile import from_kiln_profile, is_kiln_profile
from heatloop_edge.files import read_bytes, read_json, read_toml
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.programs import Program


def read_program(path: Path, notes: list[str]) -> Program:
    """Read a program, and append to `notes` what was assumed or left out."""
    suffix = path.suffix.lower()
    if suffix in (".csv", ".tsv"):
        # The readers of tables are slow to load.
        from heatloop.program_files.segment_table import from_segment_table

        content = from_segment_table(read_bytes(path, 1), str(path), notes)
    else:
        content = read_json(path) if suffix == ".json" else read_toml(path)
        if is_kiln_profile(content):
            content = from_kiln_profile(content, str(path), notes)
    return parse(Program, content, str(path))
