"""What the link counts, for Prometheus. No label names an agent, so their number is bounded."""

import logging
import math
import time
from typing import Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from heatloop_edge.protocol.topics import Topic

log = logging.getLogger(__name__)

Cause = Literal["malformed", "too-large", "over-limit", "overload", "store-down", "rejected"]

_QUIET = 60.0  # Two warnings of one cause are at least this many seconds apart.
_MOST_COMPLAINTS = 1000  # So many agents' unreadable messages are remembered.
_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10)


class Meters:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.samples = Counter("heatloop_samples", "Samples written, replays included.", registry=registry)
        self.events = Counter("heatloop_events", "Events written, replays included.", registry=registry)
        self.rejected = Counter(
            "heatloop_points_rejected",
            "Points that were invalid, or that the store rejected.",
            registry=registry,
        )
        self.delay = Histogram(
            "heatloop_ingest_delay_seconds",
            "From arrival to stored, for the oldest message of each write.",
            ["lane"],
            buckets=_DELAYS,
            registry=registry,
        )
        self.queued = Gauge(
            "heatloop_ingest_queued_bytes", "Waiting to be written.", ["lane"], registry=registry
        )
        self.commands = Counter("heatloop_commands", "Commands sent.", ["result"], registry=registry)
        dropped = Counter(
            "heatloop_messages_dropped", "Messages dropped without an answer.", ["cause"], registry=registry
        )
        self._dropped = {cause: dropped.labels(cause) for cause in get_args(Cause)}
        self._warned: dict[Cause, float] = {}
        self._complaints: dict[tuple[str, str], tuple[float, str]] = {}

    def refuse(self, cause: Cause, topic: Topic, why: object) -> None:
        """Drop a message for a fault of its own, so that sending it again will not help."""
        self.drop(cause, f"{topic}: {why}")
        self.complain(topic, f"a message on its {topic.channel} topic was refused: {why}")

    def complain(self, topic: Topic, text: str) -> None:
        if len(self._complaints) >= _MOST_COMPLAINTS:
            self._complaints.clear()
        self._complaints[topic[:2]] = (time.monotonic(), text[:300])

    def complaints(self) -> dict[tuple[str, str], str]:
        """Say what could not be taken from each agent in the last minute."""
        since = time.monotonic() - _QUIET
        return {key: text for key, (when, text) in self._complaints.copy().items() if when > since}

    def drop(self, cause: Cause, detail: object, messages: int = 1) -> None:
        """Count, and warn now and then: a flood of bad messages must not become a flood of log lines."""
        self._dropped[cause].inc(messages)
        if time.monotonic() > self._warned.get(cause, -math.inf) + _QUIET:
            self._warned[cause] = time.monotonic()
            log.warning("dropping messages (%s): %s", cause, detail)
