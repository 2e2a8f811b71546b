"""A simulated TCLab on a serial line."""

import re
import time
from collections.abc import Callable

from heatloop_edge.devices.drivers.tclab import BAUD
from heatloop_edge.devices.serving.tclab_board import TclabBoard
from heatloop_edge.devices.serving.terminal import Terminal

_LONGEST_COMMAND = 64
_IDLE = 0.05  # s


class TclabServer:
    """On a pseudo-terminal the board restarts when a host opens it, and is then deaf for `boot` seconds.

    Like the real one, it leaves its heaters as they are when the host goes away.
    """

    def __init__(self, board: TclabBoard, port: str | None = None, boot: float = 0.0) -> None:
        self.board = board
        self._terminal = Terminal(port, BAUD)
        self.address = self._terminal.path
        self.has_host = False
        self._boot = boot

    def serve(self, tick: Callable[[], bool]) -> None:
        """Answer while `tick`, which is called many times a second, returns True; then let go of the line."""
        awake_at, pending = 0.0, b""
        try:
            while tick():
                data = self._terminal.receive(_IDLE)
                self.board.advance()
                if data is not None and not self.has_host:
                    self.board.restart()
                    awake_at, pending = time.monotonic() + self._boot, b""
                self.has_host = data is not None
                if data and time.monotonic() >= awake_at:
                    *lines, pending = re.split(b"[\r\n]", pending + data)
                    pending = pending[:_LONGEST_COMMAND]
                    for line in lines:
                        self._terminal.send(self.reply(line[:_LONGEST_COMMAND].decode("ascii", "replace")))
        finally:
            self._terminal.close()

    def reply(self, command: str) -> bytes:
        return "".join(f"{line}\r\n" for line in self.board.answer(command)).encode("ascii", "replace")
