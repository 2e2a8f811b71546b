"""state.json: the loops' memories, replaced atomically."""

import fcntl
import json
import os
from contextlib import suppress
from pathlib import Path

from heatloop_edge.agent.clock import Stamp
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.link.spool import sync_folder
from heatloop_edge.loop.memory import Memory
from heatloop_edge.protocol.base import Name, Report, parse

FORMAT = 1


class Saved(Report):
    format: int
    stamp: Stamp
    label: int  # the latest time label
    loops: dict[Name, Memory]


class StateLost(Exception):
    """The file is there but cannot be understood, so a trip may have been forgotten."""


class StateFile:
    def __init__(self, folder: Path) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._path = folder / "state.json"
        self._outdated = folder / "state.outdated"  # empty, so that a full disk still takes it
        self._claim: int | None = None

    def claim(self) -> None:
        """Two agents on one state would be two controllers on one heater."""
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._claim = os.open(self._folder, os.O_RDONLY | os.O_CLOEXEC)
            fcntl.flock(self._claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.release()
            raise HeatloopError(f"another agent is running on state_dir {self._folder}") from None
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"state_dir: {self._folder} is not a folder") from None
        except OSError as error:
            self._note(error)

    def release(self) -> None:
        if self._claim is not None:
            os.close(self._claim)
            self._claim = None

    def load(self) -> Saved | None:
        """None on the first start."""
        try:
            data = json.loads(self._path.read_bytes())
            if data["format"] <= FORMAT:
                return parse(Saved, data)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, LookupError, TypeError, RecursionError) as error:
            aside = self._path.with_suffix(".damaged")
            with suppress(OSError):
                aside.write_bytes(self._path.read_bytes())
            raise StateLost(f"The stored state was unreadable ({error}); a copy is in {aside}.") from None
        raise InputError(f"{self._path} has format {data['format']}, from a newer Heatloop: upgrade this one")

    def is_current(self) -> bool:
        """False if the last save failed, or if one would fail now."""
        probe = self._path.with_suffix(".new")
        try:
            probe.write_bytes(b"\n")
            probe.unlink()
        except OSError as error:
            self._note(error)
            return False
        return not self._outdated.exists()

    def save(self, saved: Saved) -> None:
        draft = self._path.with_suffix(".new")
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with draft.open("w", encoding="utf-8") as file:
                file.write(saved.model_dump_json())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self._outdated.unlink(missing_ok=True)
            sync_folder(self._folder)
        except OSError as error:
            self._note(error)
            with suppress(OSError):
                self._outdated.touch()
        else:
            self.problem = None

    def _note(self, error: OSError) -> None:
        self.problem = f"{self._path} cannot be written: {error.strerror}."
