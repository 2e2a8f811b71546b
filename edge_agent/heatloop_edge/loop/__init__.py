"""One control loop with its modes, trips, trials, experiments and programs: no I/O and no clock."""

from heatloop_edge.loop.actions import apply
from heatloop_edge.loop.board import Board
from heatloop_edge.loop.journal import Origin
from heatloop_edge.loop.loop import Loop
from heatloop_edge.loop.memory import boot
from heatloop_edge.loop.settings import LoopSettings, Ports

__all__ = ["Board", "Loop", "LoopSettings", "Origin", "Ports", "apply", "boot"]
