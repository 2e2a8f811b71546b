"""Control laws and filters: no I/O and no clock."""

from heatloop_edge.control.law import Law, Linearised, Tick, build_law

__all__ = ["Law", "Linearised", "Tick", "build_law"]
