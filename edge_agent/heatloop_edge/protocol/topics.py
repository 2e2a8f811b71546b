"""Topics: heatloop/v1/{site}/{agent}/{channel}, where a loop's state is on the channel state/{loop}."""

import re
from typing import NamedTuple, Self

from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import NAME_PATTERN

PREFIX = "heatloop/v1"
# Supervisors and workers send their beacons as the status of this agent. No real one can have the name, and
# every ACL already lets a supervisor read and write any agent's status.
SUPERVISORS = "_supervisors"

_NAME = f"({NAME_PATTERN})"
_TOPIC = re.compile(
    f"{PREFIX}/{_NAME}/{_NAME}/(?:(status|telemetry|stored|event|command|reply)|state/{_NAME})"
)
_LOOP_ID = re.compile(f"{_NAME}/{_NAME}/{_NAME}")


class LoopId(NamedTuple):
    site: str
    agent: str
    loop: str

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _LOOP_ID.fullmatch(text)
        if match is None:
            raise InputError(f"{text[:200]!r} is not a loop's name: write site/agent/loop")
        return cls(*match.groups())

    def __str__(self) -> str:
        return "/".join(self)


class Topic(NamedTuple):
    """An MQTT topic. With "+" in place of a name, it is a subscription."""

    site: str
    agent: str
    channel: str
    loop: str | None = None

    @classmethod
    def parse(cls, text: str) -> Self | None:
        """Return None for a topic that is not Heatloop's."""
        match = _TOPIC.fullmatch(text)
        if match is None:
            return None
        site, agent, channel, loop = match.groups()
        return cls(site, agent, channel or "state", loop)

    def __str__(self) -> str:
        return f"{PREFIX}/{self.site}/{self.agent}/{self.channel}" + (f"/{self.loop}" if self.loop else "")
