"""Files that a command sends to the supervisor."""

from pathlib import Path

from heatloop_edge.errors import InputError


def read_file(path: Path, megabytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read((megabytes << 20) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > megabytes << 20:
        raise InputError(f"{path} is larger than the {megabytes} MB that the supervisor takes")
    return data
