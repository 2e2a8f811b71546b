"""What has happened to a loop, until the agent collects it."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from heatloop_edge.protocol.telemetry import Event, Severity

_MOST_EVENTS = 1000


class Origin(NamedTuple):
    """Who asked for a change, and why."""

    id: str = "local"
    author: str | None = None
    reason: str = ""


class Journal:
    def __init__(self, loop: str | None, label: Callable[[], int]) -> None:
        self.label = label
        self.revision = 0
        self.events: deque[Event] = deque(maxlen=_MOST_EVENTS)
        self._loop = loop

    def note(self, kind: str, text: str, severity: Severity = "info", origin: Origin | None = None) -> None:
        if origin and origin.reason:
            text = f"{text} ({origin.reason})"
        self.events.append(
            Event(
                time=self.label(),
                loop=self._loop,
                kind=kind,
                severity=severity,
                text=text[:2000],
                author=origin.author if origin else None,
                command=origin.id if origin else None,
            )
        )

    def change(self, kind: str, text: str, severity: Severity = "info", origin: Origin | None = None) -> None:
        """Note something that voids every command based on the state before it."""
        self.revision += 1
        self.note(kind, text, severity, origin)
