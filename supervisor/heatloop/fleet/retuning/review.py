"""Asks a loop's own history whether a model can be its plant's."""

import logging
import time
from itertools import takewhile

import numpy as np

from heatloop.fleet.link import Fleet, LiveLoop
from heatloop.fleet.retuning.evidence import Testimony, weigh_calm, weigh_moves
from heatloop.fleet.retuning.versions import Version, Versions
from heatloop.fleet.workers import Workers
from heatloop.history import History, Series
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

_SAMPLES = 20_000  # This many samples are weighed. They span hours, and take seconds to fit.
_LOOK_BACK = 7 * 86400.0  # s in which the last use of the heater is looked for, so that a weekend hides none
_KEPT_FOR = 30.0  # s for which an answer serves previews, since a slider asks at every move
_SECOND = 1_000_000_000  # ns


class ModelReview:
    def __init__(self, fleet: Fleet, history: History, versions: Versions, workers: Workers) -> None:
        self._fleet, self._history, self._versions, self._workers = fleet, history, versions, workers
        self._answers: dict[LoopId, tuple[PlantModel, float, str | None]] = {}

    def question(self, loop: LoopId, model: PlantModel, *, may_be_old: bool = False) -> str | None:
        """Return how the history contradicts a model that is new to the loop, or None."""
        live = self._fleet.loop(loop)
        if model == live.state.model:
            return None
        known, asked_at, answer = self._answers.get(loop, (None, 0.0, None))
        if may_be_old and known == model and time.monotonic() - asked_at < _KEPT_FOR:
            return answer
        found = self._weigh_moves(live, model, seeks_agreement=False)
        if found.verdict == "silent" and (versions := self._versions.page(loop, limit=1)):
            found = self._weigh_calm(live, model, versions[0])
        answer = f"the model contradicts this loop's history: {found.text}" if found.text else None
        self._answers[loop] = (model, time.monotonic(), answer)
        return answer

    def is_discredited(self, loop: LoopId, model: PlantModel, earlier: Version) -> bool:
        """Say whether the loop's present model is to have no say in a rollback to the version `earlier`."""
        if earlier.trial == "reverted":
            return False
        live = self._fleet.loop(loop)
        found = self._weigh_moves(live, model, seeks_agreement=True)
        if found.verdict != "silent":
            return found.verdict == "contradicts"
        # A model that was fitted to the loop itself may show a real change, which old gains cannot refute.
        for version in self._versions.page(loop):
            if version.model == model and version.model_standing:
                return version.model_standing == "questioned"
        return self._weigh_calm(live, model, earlier).verdict == "contradicts"

    def _weigh_moves(self, live: LiveLoop, model: PlantModel, seeks_agreement: bool) -> Testimony:
        if live.state.zone_of:
            return Testimony()  # A fit to one zone's history would take its neighbours' heat for its own.
        try:
            series = self._last_use(live, 0.0, None)
            if not len(series):
                return Testimony()
            return self._workers.run(weigh_moves, series, live.state, model, seeks_agreement)
        except HeatloopError as error:
            return _unheard(live.id, error)

    def _weigh_calm(self, live: LiveLoop, model: PlantModel, version: Version) -> Testimony:
        """Weigh the time for which the loop had this version's controller."""
        if (controller := version.controller) is None:
            return Testimony()
        earlier = self._versions.page(live.id, version.number)
        *_, first = version, *takewhile(lambda each: each.controller == controller, earlier)
        following = self._versions.page(live.id, version.number + 2, 1)[0]
        try:
            series = self._last_use(
                live, first.time, None if following.number == version.number else following.time
            )
            if not len(series):
                return Testimony()
            return self._workers.run(weigh_calm, series, live.state, model, controller)
        except HeatloopError as error:
            return _unheard(live.id, error)

    def _last_use(self, live: LiveLoop, since: float, until: float | None) -> Series:
        """Return the samples up to the heater's last use between two times, in seconds since 1970."""
        newest = live.sample.time + 1 if live.sample else time.time_ns()
        end = newest if until is None else round(until * _SECOND)
        start = min(max(round(since * _SECOND), end - round(_LOOK_BACK * _SECOND)), end - 1)
        trend = self._history.trend(live.id, start, end)
        used = np.flatnonzero((trend.input.high > 0) | (trend.input.low < 0))
        if not len(used):
            return Series.joined([])
        end = min(int(trend.time[used[-1]]) + trend.width, end)
        span = round(_SAMPLES * live.state.period / live.agent.speed * _SECOND)
        return self._history.samples(live.id, max(end - span, start), end)


def _unheard(loop: LoopId, error: HeatloopError) -> Testimony:
    """A store that is down must not keep an engineer from changing a tuning."""
    log.warning("%s: a model was not compared with the history: %s", loop, error)
    return Testimony()
