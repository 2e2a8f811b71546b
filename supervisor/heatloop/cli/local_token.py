"""The token that `heatloop serve` leaves for the commands of the same user on the same machine.

The supervisor keeps its file locked. A file with no lock is of one that was killed, and another program
may have taken the port since, so it is ignored.
"""

import fcntl
import json
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from heatloop.cli.output import note

_FORMAT = 1


def personal_folder() -> Path:
    """This user's folder for Heatloop's state, by the XDG Base Directory rules."""
    base = Path(os.environ.get("XDG_STATE_HOME", ""))
    return (base if base.is_absolute() else Path("~/.local/state").expanduser()) / "heatloop"


def _path(url: str) -> Path:
    return personal_folder() / f"token-{urlsplit(url).port}.json"


@contextmanager
def offering_token(url: str, token: str) -> Iterator[None]:
    """Keep the token of the supervisor at `url` in a private file, for as long as the context lasts."""
    with ExitStack() as stack:
        try:
            path = _path(url)
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            descriptor, draft = tempfile.mkstemp(dir=path.parent)
            stack.callback(os.close, descriptor)
            stack.callback(Path(draft).unlink, missing_ok=True)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
            os.write(descriptor, json.dumps({"format": _FORMAT, "url": url, "token": token}).encode())
            Path(draft).replace(path)
            stack.callback(path.unlink, missing_ok=True)
        except (OSError, RuntimeError) as error:  # The second means that the user has no home folder.
            note(f"warning: commands will need HEATLOOP_TOKEN, as no token can be left for them: {error}")
        yield


def local_token(url: str) -> str | None:
    """Return the token of this user's own supervisor, if that is running at exactly this URL."""
    try:
        with _path(url).open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                offer = json.load(file)
                if (offer["format"], offer["url"]) == (_FORMAT, url.rstrip("/")):
                    return str(offer["token"])
    except (OSError, RuntimeError, ValueError, LookupError, TypeError):
        pass
    return None
