"""What the link counts, for Prometheus. No label names an agent, so their number is bounded."""

import logging
import math
import time
from typing import Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

log = logging.getLogger(__name__)

Cause = Literal["malformed", "too-large", "over-limit", "overload", "store-down"]

_QUIET = 60.0  # Two warnings of one cause are at least this many seconds apart.
_DELAYS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10)


class Meters:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.samples = Counter("heatloop_samples", "Samples written, replays included.", registry=registry)
        self.events = Counter("heatloop_events", "Events written, replays included.", registry=registry)
        self.rejected = Counter(
            "heatloop_points_rejected", "Points given up as invalid or unstorable.", registry=registry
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

    def drop(self, cause: Cause, detail: object, messages: int = 1) -> None:
        """Count, and warn now and then: a flood of bad messages must not become a flood of log lines."""
        self._dropped[cause].inc(messages)
        if time.monotonic() > self._warned.get(cause, -math.inf) + _QUIET:
            self._warned[cause] = time.monotonic()
            log.warning("dropping messages (%s): %s", cause, detail)
