"""An experiment on the edge as a job sees it, through a link and a store that may come and go."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from heatloop.fleet.commands import Commands
from heatloop.fleet.jobs import Progress
from heatloop.fleet.link import Fleet, LiveLoop, UnknownLoop
from heatloop.history import History, StoreUnavailable
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.commands import EndExperiment
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

_POLL = 0.1  # The loop's state is polled at this interval, in seconds.
_STORE_POLL = 0.5  # The store is polled at this interval, in seconds.
_MARGIN = 60.0  # An experiment's neighbouring samples are looked for within this many seconds on either side.
_LONGEST_GAP = 10  # A fit bridges a gap of fewer than this many periods.
# Missing samples get this many seconds, since an agent resends an unanswered batch at least every 30 s.
_RESEND_PATIENCE = 70.0
_CONNECTING = 2  # A lost connection is reported once it has lasted this many seconds.


class RemoteExperiment:
    def __init__(
        self, fleet: Fleet, history: History, commands: Commands, progress: Progress, id: str
    ) -> None:
        """`id` is that of the command that starts the experiment."""
        self._fleet, self._history, self._commands, self._progress = fleet, history, commands, progress
        self._loop, self._id = LoopId.parse(progress.job.loop), id
        self._ending = threading.Lock()  # The job and whoever cancels it may both try to end the experiment.
        self.deadline = math.inf  # Every wait ends at this time on the monotonic clock.

    def reach(self) -> LiveLoop:
        """Return the loop as soon as the broker, the store and the agent are all there."""
        began, said = time.monotonic(), ""
        while True:
            problems = self._fleet.health().problems
            with suppress(UnknownLoop):
                live = self._fleet.loop(self._loop)
                if live.online and not problems:
                    if said:
                        self._progress.say("the connection is back")
                    return live
            problem = problems[0] if problems else "the agent is offline"
            # A supervisor that has just started needs a moment to connect, which is no news.
            if not said and time.monotonic() - began > _CONNECTING:
                self._progress.say(said := f"waiting, while the edge goes on by itself: {problem}")
            self._pause(_POLL, problem)

    def follow(
        self, is_outdated: Callable[[LoopState], bool], on_running: Callable[[ExperimentStatus], None]
    ) -> ExperimentStatus:
        """Wait for the experiment's end, and return its status.

        `is_outdated` tells a state from before its start.
        """
        while True:
            state = self.reach().state
            if not is_outdated(state):
                status = state.experiment
                if status is None or status.id != self._id:
                    raise HeatloopError(
                        "the experiment was cut short (the agent restarted, or another began); "
                        "the old gains stay"
                    )
                if status.state != "running":
                    return status
                if status.phase != self._progress.job.steps[-1].text:
                    self._progress.say(status.phase)
                on_running(status)
            self._pause(_POLL, "the agent has not reported the experiment's end")

    def end(self, enough: bool, why: str) -> None:
        """End a running experiment as done or as aborted.

        Raise an error if the agent does not confirm that.
        """
        with self._ending:
            state = self._fleet.loop(self._loop).state
            status = state.experiment
            if status and status.id == self._id and status.state == "running":
                action = EndExperiment(enough=enough)
                self._commands.send(self._loop, action, self._progress.job.author, why[:1000], seen=state)

    def await_samples(self, loop: LoopId, start: int, end: int) -> None:
        """Return once the loop's between two timestamps are stored, or no more of them can be expected.

        After an outage the agent sends its newest samples first, and the older ones follow from its spool.
        A gap that stays is an overrun, or was dropped from a full spool; the fit judges what is left.
        """
        rows, backlog, news_at = 0, math.inf, time.monotonic()
        while True:
            self.reach()
            live = self._fleet.loop(loop)
            try:
                stored, has_end, is_whole = self._stored(loop, start, end, live.state.period)
            except StoreUnavailable:
                stored, has_end, is_whole = 0, False, False
            if is_whole:
                return
            is_flowing = has_end and live.age is not None and live.age < _MARGIN + live.state.period
            if not is_flowing or stored > rows or live.agent.spool.bytes < backlog:
                rows, backlog, news_at = stored, live.agent.spool.bytes, time.monotonic()
            elif time.monotonic() - news_at > _RESEND_PATIENCE:
                return
            self._pause(_STORE_POLL, "the experiment's samples have not reached the store")

    def _stored(self, loop: LoopId, start: int, end: int, period: float) -> tuple[int, bool, bool]:
        """Return how many samples are stored, whether the last one is, and whether none is missing."""
        margin = round((_MARGIN + period) * 1e9)
        series = self._history.samples(loop, start - margin, end + margin)
        # The samples on either side show that nothing is missing at the ends.
        before, after = np.searchsorted(series.time, [start, end]) - [1, 0]
        has_end = after < len(series)
        steps = np.diff(series.elapsed[max(before, 0) : after + 1])
        is_whole = has_end and before >= 0 and steps.max(initial=0) < _LONGEST_GAP * period
        return int(after - before), bool(has_end), bool(is_whole)

    def _pause(self, seconds: float, problem: str) -> None:
        if time.monotonic() > self.deadline:
            raise HeatloopError(f"{problem}; the old gains stay")
        self._progress.pause(seconds)
