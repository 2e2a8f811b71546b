"""Lines that could not be written to the database, in a file whose space was taken while there was some."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

_FORMAT = b"heatloop unwritten 1\n"
_BYTES = 256 << 10  # This holds about 700 entries of the audit.


class UnwrittenLines:
    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> list[bytes]:
        with suppress(OSError):
            if (content := self._path.read_bytes()).startswith(_FORMAT):
                return content.split(b"\n")[1:-1]
        return []

    def write(self, lines: Iterable[bytes]) -> None:
        """Overwrite the file in place, with as many lines as fit. If even that fails, the log has them."""
        content = bytearray(_FORMAT)
        for line in lines:
            if len(content) + len(line) >= _BYTES:
                break
            content += line + b"\n"
        with suppress(OSError), os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
            file.write(content.ljust(_BYTES))
            file.flush()
            os.fsync(file.fileno())
