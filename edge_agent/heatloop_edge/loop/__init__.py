"""One control loop with its modes, trips, trials, experiments and programs. It has no I/O and no clock."""

from heatloop_edge.loop.coupling import SignalBus
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop, Snapshot, apply, boot, prepare
from heatloop_edge.loop.settings import LoopSettings, Ports

Board = SignalBus  # The first release published it under this name.

__all__ = [
    "Board",
    "Loop",
    "LoopSettings",
    "Origin",
    "Ports",
    "SignalBus",
    "Snapshot",
    "apply",
    "boot",
    "prepare",
]
