"""The supervisor's HTTP front."""

from heatloop.web.server import Server, ServerSettings

__all__ = ["Server", "ServerSettings"]
