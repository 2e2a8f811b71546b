"""A program from a file: Heatloop's own TOML or JSON, a kiln-controller profile, or a table of segments."""

from pathlib import Path
from tempfile import TemporaryDirectory

from heatloop.program_files.kiln_profile import from_kiln_profile, is_kiln_profile
from heatloop_edge.errors import InputError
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
        elif isinstance(content, dict) and content.keys() >= {"program", "version"}:
            content = content["program"]  # `heatloop recipes show --json` wrote it.
    return parse(Program, content, str(path))


def read_uploaded_program(data: bytes, name: str, notes: list[str]) -> Program:
    """Read a file's contents as `read_program` does. `name` gives the suffix, and errors quote it."""
    suffix = next((each for each in (".csv", ".tsv", ".json") if name.lower().endswith(each)), ".toml")
    with TemporaryDirectory() as folder:
        path = Path(folder, f"program{suffix}")
        path.write_bytes(data)
        try:
            return read_program(path, notes)
        except InputError as error:
            raise InputError(str(error).replace(str(path), name)) from None
