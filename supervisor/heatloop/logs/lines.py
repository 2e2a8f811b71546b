"""The lines of a text in UTF-8."""

import io
from collections.abc import Iterator
from functools import partial

from heatloop.logs.decoding import STRAY_BYTES
from heatloop.logs.limits import MAX_LINE, MAX_ROWS, check_limit

_WINDOWS = 32
_WINDOW = 8192  # bytes


def text_lines(data: bytes) -> Iterator[str]:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", STRAY_BYTES)
    for line in iter(partial(stream.readline, MAX_LINE + 1), ""):
        if len(line) > MAX_LINE:
            check_limit(len(line), MAX_LINE, "characters in a line")
        yield line


def check_line_count(data: bytes) -> None:
    check_limit(max(data.count(b"\n"), data.count(b"\r")), MAX_ROWS + 1000, "lines")


def sample_lines(data: bytes) -> list[str]:
    """Whole lines from all over the text, since its start may be a long dump of settings."""
    if len(data) <= _WINDOWS * _WINDOW:
        lines = data.splitlines()
    else:
        starts = [window * (len(data) - _WINDOW) // (_WINDOWS - 1) for window in range(_WINDOWS)]
        lines = [line for start in starts for line in data[start : start + _WINDOW].splitlines()[1:-1]]
    return [line[:_WINDOW].decode("utf-8", STRAY_BYTES) for line in lines if line.strip()]


def whole_lines(data: bytes, notes: list[str]) -> Iterator[tuple[int, str]]:
    """Numbered from 1. A logger that loses power stops in mid-line, and 23.5 may then read as 2."""
    shortest = MAX_LINE
    for number, line in enumerate(text_lines(data), 1):
        if line.endswith("\n"):
            shortest = len(line) - 1 if line.strip() else shortest
        elif len(line) < shortest and line[-1] in "0123456789." and number > 1:
            note = f"skipped the last line, {line[:60]!r}, which may be cut short"
            notes.extend([note] * (note not in notes))
            return
        yield number, line
