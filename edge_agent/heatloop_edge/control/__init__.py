"""Control laws and filters.

They do no I/O and read no clock, so a simulation runs the same code as the edge.
"""

from heatloop_edge.control.law import Law, Linearised, Tick, build_law

__all__ = ["Law", "Linearised", "Tick", "build_law"]
