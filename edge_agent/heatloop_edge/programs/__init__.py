"""Runs ramp, soak and batch programs. The caller gives the time, so no clock is read."""

from heatloop_edge.programs.programmer import Programmer, SavedProgrammer
from heatloop_edge.programs.run import Position, ProgramRun

__all__ = ["Position", "ProgramRun", "Programmer", "SavedProgrammer"]
