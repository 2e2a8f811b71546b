"""The supervisor's end of MQTT: who is there, storing what they send, and commanding them."""

from heatloop.fleet.link.command_sender import AgentOffline, NoReply
from heatloop.fleet.link.directory import LiveAgent, LiveLoop, UnknownLoop
from heatloop.fleet.link.fleet import Fleet
from heatloop.fleet.link.health import Health

__all__ = ["AgentOffline", "Fleet", "Health", "LiveAgent", "LiveLoop", "NoReply", "UnknownLoop"]
