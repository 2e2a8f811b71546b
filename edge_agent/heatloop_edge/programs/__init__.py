"""Ramp, soak and batch programs. Time is an argument."""

from heatloop_edge.programs.run import Position, ProgramRun

__all__ = ["Position", "ProgramRun"]
