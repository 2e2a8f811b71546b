"""Commands given at the device itself, with no network.

They pass through a Unix socket in the state folder, which only the agent's user may open.
"""

import os
import secrets
import socket
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from heatloop_edge.agent.commands import CommandHandler
from heatloop_edge.agent.runner import Runner
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.loop import Origin
from heatloop_edge.protocol.base import Name, Report, ShortText, Spec, parse
from heatloop_edge.protocol.commands import LOCAL_ID, MAX_COMMAND_BYTES, REFUSED, Action, Command
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.telemetry import SampleRow

_SOCKET = "panel.sock"
_LONGEST_ADDRESS = 100  # bytes; the system allows a socket's path only a little more
_RETRY_INTERVAL = 0.25  # s between attempts to take a connection while that fails
_TIMEOUT = 5.0  # s; clients are served one at a time, so a silent one must not hold up the next for long


class LocalRequest(Spec):
    """A request with no action only asks for the loops' states."""

    author: ShortText = "local"
    loop: Name = "none"
    action: Action | None = None


class LocalReply(Report):
    refusal: str | None = None
    states: list[LoopState] = []
    samples: list[SampleRow] = []
    alarms: dict[str, str] = {}  # These are of the agent as a whole.


class LocalServer:
    def __init__(
        self,
        folder: Path,
        commands: CommandHandler,
        runners: Mapping[str, Runner],
        alarms: Callable[[], dict[str, str]],
    ) -> None:
        """`alarms` returns the agent's own. Raise OSError if the folder cannot hold a socket."""
        self._commands, self._runners, self._alarms = commands, runners, alarms
        self._closed = threading.Event()
        self._path = folder / _SOCKET
        self._path.unlink(missing_ok=True)
        self._server = socket.socket(socket.AF_UNIX)
        try:
            with _address(folder) as address:
                self._server.bind(address)
            self._path.chmod(0o600)
            self._server.listen()
        except OSError:
            self._server.close()
            raise

    def run(self) -> None:
        """Serve requests until `close`. This is the body of a thread."""
        while not self._closed.is_set():
            try:
                connection, _ = self._server.accept()
            except OSError:  # It may pass, as a lack of file descriptors does.
                self._closed.wait(_RETRY_INTERVAL)
                continue
            with connection, suppress(OSError), connection.makefile("rb") as stream:
                connection.settimeout(_TIMEOUT)
                answer = self._answer(stream.readline(MAX_COMMAND_BYTES))
                connection.sendall(answer.model_dump_json().encode())

    def close(self) -> None:
        self._closed.set()
        with suppress(OSError):
            self._path.unlink()
            self._server.shutdown(socket.SHUT_RDWR)
        self._server.close()

    def _answer(self, line: bytes) -> LocalReply:
        try:
            request = parse(LocalRequest, line)
        except InputError as error:
            return LocalReply(refusal=str(error))
        if request.action:
            id = f"{LOCAL_ID}{secrets.token_hex(8)}"
            command = Command(id=id, run=self._commands.run, revision=0, expires=0, **dict(request))
            reply = self._commands.execute(command, check_revision=False)
            if reply.result == "rejected":
                if runner := self._runners.get(request.loop):
                    text, origin = f"{request.action.kind}: {reply.reason}", Origin(id, request.author)
                    runner.journal.note(REFUSED, text, origin=origin)
                return LocalReply(refusal=reply.reason)
        states = [state for each in self._runners.values() if (state := each.state(self._commands.run))]
        return LocalReply(
            states=states,
            samples=[tuple(each.latest) for each in self._runners.values() if each.latest],
            alarms=self._alarms(),
        )


def ask(folder: Path, request: LocalRequest) -> LocalReply:
    """Send a request to the agent that runs on this state folder. Raise InputError if it is refused."""
    try:
        with socket.socket(socket.AF_UNIX) as connection, _address(folder) as address:
            connection.settimeout(2 * _TIMEOUT)
            connection.connect(address)
            connection.sendall(request.model_dump_json().encode() + b"\n")
            with connection.makefile("rb") as stream:
                answer = parse(LocalReply, stream.read())
    except PermissionError:
        raise HeatloopError(f"no permission for {folder}: run this as the agent's user") from None
    except OSError as error:
        raise HeatloopError(f"no agent answers on {folder}: {error.strerror or error}") from None
    if answer.refusal:
        raise InputError(answer.refusal)
    return answer


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's address must be short, so a deep folder is reached through a descriptor."""
    if len(os.fsencode(folder / _SOCKET)) <= _LONGEST_ADDRESS:
        yield str(folder / _SOCKET)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_SOCKET}"
    finally:
        os.close(descriptor)
