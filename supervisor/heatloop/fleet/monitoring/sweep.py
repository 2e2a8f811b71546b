"""Visits every loop in turn, and works out its metrics from the store."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress

from heatloop.fleet.link import Fleet, LiveLoop, UnknownLoop
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.metrics import Metrics, measure
from heatloop.fleet.policies import Policies, Policy
from heatloop.history import History, Series, StoreUnavailable
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

SHARE = 0.1  # The sweep may take this share of one core.
STORED = {"iae", "auto_share", "saturation", "travel", "oscillation", "minimum_variance", "score"}

_VISITS_A_WINDOW = 60
_SOONEST = 1.0  # Two visits to one loop are at least this many seconds apart.


def tolerance(policy: Policy) -> float:
    """Return the error that starts to matter, in K: a fifth of the one that raises an alarm."""
    return (policy.deviation or 5.0) / 5


class Sweep:
    def __init__(self, fleet: Fleet, history: History, policies: Policies) -> None:
        # Each listener gets every window that is read.
        self.listeners: list[Callable[[LiveLoop, Series], None]] = []
        self._fleet = fleet
        self._history = history
        self._policies = policies
        self._metrics: dict[LoopId, Metrics] = {}
        # This holds the time of each loop's next visit, and the timestamp of its last sample at the visit
        # before.
        self._visits: dict[LoopId, tuple[float, int]] = {}

    def metrics(self, loop: LoopId) -> Metrics | None:
        return self._metrics.get(loop)

    def round(self) -> Iterator[None]:
        """Visit each loop that is due and has new samples, and yield after each.

        A machine has no tuning to judge, so only its zones are visited.
        """
        newest = {
            live.id: live.sample.time
            for live in self._fleet.loops()
            if live.sample and not live.state.machine
        }
        for loop in self._visits.keys() - newest.keys():
            del self._visits[loop]
            self._metrics.pop(loop, None)
        for loop, timestamp in newest.items():
            due, seen = self._visits.get(loop, (0.0, -1))
            if timestamp == seen or time.monotonic() < due:
                continue
            try:
                with suppress(UnknownLoop):
                    self.visit(self._fleet.loop(loop))
            except StoreUnavailable:
                raise
            except Exception:  # One loop's odd data must not keep the others from being assessed.
                log.exception("could not assess %s", loop)
            yield

    def visit(self, live: LiveLoop) -> None:
        if live.sample is None:
            return
        policy, end = self._policies.get(live.id), live.sample.time + 1
        span = scales.timestamp_span(live, scales.window(live.state, policy))
        self._visits[live.id] = (time.monotonic() + max(span / 1e9 / _VISITS_A_WINDOW, _SOONEST), end - 1)
        series = self._history.samples(live.id, end - span, end)
        metrics = measure(series, live.state, tolerance(policy))
        if metrics is None:
            self._visits[live.id] = (time.monotonic() + 5 * _SOONEST, end - 1)
            return
        self._metrics[live.id] = metrics
        for listener in self.listeners:
            listener(live, series)
        self._history.write_metrics(live.id, int(series.time[-1]), metrics.model_dump(include=STORED))
