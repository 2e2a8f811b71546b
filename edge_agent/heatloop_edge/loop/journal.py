"""The record of what has happened to a loop, which is kept until the agent collects it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from heatloop_edge.protocol.telemetry import Event, Severity

MAX_TEXT = 2000  # characters; the protocol refuses a longer text, so texts are cut to this length
_MAX_EVENTS = 1000  # This bounds the memory used while a hung disk keeps the agent from collecting events.


class Origin(NamedTuple):
    """Who asked for a change, and why. `id` is that of the command."""

    id: str = "local"
    author: str | None = None
    reason: str = ""


LOCAL = Origin()
FIRST_START = Origin("start", "edge.toml")


class Journal:
    """Any thread may call `note` and take from `events`. Only the loop itself calls `change`."""

    def __init__(self, loop: str | None, timestamp: Callable[[], int]) -> None:
        """`loop` is None for the agent's own journal. `timestamp` returns strictly rising times in ns."""
        self.timestamp = timestamp
        self.revision = 0
        self.dropped = 0
        self.events: deque[Event] = deque(maxlen=_MAX_EVENTS)
        self._loop = loop

    def note(
        self,
        kind: str,
        text: str,
        severity: Severity = "info",
        origin: Origin | None = None,
        facts: str | None = None,
    ) -> None:
        """Record an event that leaves the revision as it is."""
        if origin and origin.reason:
            text = f"{text} ({origin.reason})"
        self.dropped += len(self.events) == _MAX_EVENTS
        self.events.append(
            Event(
                time=self.timestamp(),
                loop=self._loop,
                kind=kind,
                severity=severity,
                text=text[:MAX_TEXT],
                author=origin.author if origin else None,
                command=origin.id if origin else None,
                facts=facts,
            )
        )

    def follow(self, earlier: "Journal") -> None:
        """Go on from the revision of the loop that this one replaces, since it must rise throughout a run."""
        self.revision += earlier.revision + 1

    def change(
        self,
        kind: str,
        text: str,
        severity: Severity = "info",
        origin: Origin | None = None,
        facts: str | None = None,
    ) -> None:
        """Record an event and raise the revision, so that commands based on the earlier state are refused."""
        self.revision += 1
        self.note(kind, text, severity, origin, facts)
