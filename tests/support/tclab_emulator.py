"""A TCLab on a pseudo-terminal: the server behind `heatloop-edge plant`, with a record and a way to fail."""

import threading

from heatloop_edge.devices.serving.tclab_board import TclabBoard
from heatloop_edge.devices.serving.tclab_server import TclabServer


class TclabEmulator(TclabServer):
    """`with TclabEmulator(speed=50) as board: board.port`. Leaving the block unplugs it.

    `speed` accelerates the plant, and the 2 s that the board takes to boot. `commands` lists what it was
    sent. Set `distort` to a function from the true reply's bytes to those that go on the wire.
    """

    def __init__(self, speed=1.0, *, plant="tclab", boot=None, seed=0, noise=None):
        board = TclabBoard(plant, speed=speed, seed=seed, noise=noise)
        super().__init__(board, boot=2.0 / speed if boot is None else boot)
        self.port = self.address
        self.commands = []
        self.distort = None
        self._stop = threading.Event()
        self._thread = threading.Thread(
            target=self.serve, args=(lambda: not self._stop.is_set(),), daemon=True
        )

    @property
    def heaters(self):
        """Q1 and Q2, in %."""
        return tuple(self.board.heaters)

    @property
    def temperatures(self):
        """The true T1 and T2."""
        return tuple(plant.temperature for plant in self.board.plants)

    def reply(self, command):
        if command:
            self.commands.append(command)
        reply = super().reply(command)
        return self.distort(reply) if self.distort else reply

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
