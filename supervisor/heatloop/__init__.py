"""The Heatloop supervisor and its numerical library."""

from heatloop_edge import __version__
from heatloop_edge.errors import HeatloopError, InputError

__all__ = ["HeatloopError", "InputError", "__version__"]
