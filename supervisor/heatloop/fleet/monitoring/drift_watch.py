"""Queues each loop's evidence of drift, and has it examined a piece at a time in another process.

On a loop with a thermal model or law the evidence is its heat-ups. On any other it is informative stretches.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

from heatloop.fleet.jobs import Job, Jobs
from heatloop.fleet.link import Fleet, LiveLoop, UnknownLoop
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.adaptation import Adaptation
from heatloop.fleet.monitoring.drift import Finding, examine
from heatloop.fleet.monitoring.drift_records import DriftRecords
from heatloop.fleet.monitoring.drift_records import DriftStatus as DriftStatus
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.heat_ups.spotting import HeatUpSpan, find_heat_ups
from heatloop.fleet.monitoring.heat_ups.verdict import examine_heat_up
from heatloop.fleet.monitoring.stretches import Stretch, find_stretches
from heatloop.fleet.policies import Policies
from heatloop.fleet.retuning.tuner import Tuner
from heatloop.fleet.workers import Workers
from heatloop.history import History, Series, StoreUnavailable
from heatloop_edge.errors import HeatloopError
from heatloop_edge.protocol.experiments import ExperimentStatus
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId

log = logging.getLogger(__name__)

SHARE = 0.5  # The fits may take this share of one core, at low priority.
TRIAL_SHARE = 0.05

_MOST_WAITING = 2  # This many stretches or heat-ups of one loop may wait. The newest are kept.


@dataclass
class _DriftProgress:
    after: int = 0  # Moves have been taken up to this timestamp.
    waiting: deque[Stretch | HeatUpSpan] = field(default_factory=lambda: deque(maxlen=_MOST_WAITING))
    version: int = 0  # `doubt` is about the model of this version.
    doubt: Finding | None = None
    status: DriftStatus | None = None


class DriftWatch:
    def __init__(
        self,
        fleet: Fleet,
        history: History,
        policies: Policies,
        tuner: Tuner,
        workers: Workers,
        adaptation: Adaptation,
        records: DriftRecords,
        jobs: Jobs,
    ) -> None:
        self._fleet = fleet
        self._history = history
        self._policies = policies
        self._tuner = tuner
        self._workers = workers
        self._adaptation = adaptation
        self._records = records
        self._jobs = jobs
        self._lock = threading.Lock()
        self._progress: dict[LoopId, _DriftProgress] = {}
        self._on_trial: set[LoopId] = set()

    def status(self, live: LiveLoop) -> DriftStatus | None:
        """Return what is known of drift, or None until a stretch or a heat-up has been examined."""
        if excuse := self._excuse(live):
            return DriftStatus(time=time.time(), text=f"not looked for: {excuse}")
        status = self._progress.get(live.id, _DriftProgress()).status or self._records.get(live.id).status
        if status is None or status.proposal is None:
            return status
        # An older record also says how its proposal stood at the time.
        parts = status.text.partition("; proposal ")[0], self._adaptation.standing(live.id, status.proposal)
        return status.model_copy(update={"text": "; ".join(filter(None, parts))})

    def notice(self, live: LiveLoop, series: Series) -> None:
        """Queue the evidence in this series. It is examined later, so this is quick."""
        if self._excuse(live):
            return
        window = scales.window(live.state, self._policies.get(live.id))
        with self._lock:
            progress = self._progress.setdefault(live.id, _DriftProgress(self._records.get(live.id).after))
        found: list[Stretch | HeatUpSpan]
        if baseline := Baseline.of(live.state):
            found = list(find_heat_ups(series, baseline, window, progress.after))
        else:
            found = list(find_stretches(series, live.state, window, progress.after))
        with self._lock:
            progress.waiting.extend(found)
            progress.after = found[-1].end if found else progress.after

    def round(self) -> Iterator[None]:
        """Examine one piece of evidence of each loop that has any waiting, and yield after each."""
        with self._lock:
            due = [(loop, progress) for loop, progress in self._progress.items() if progress.waiting]
        for loop, progress in due:
            try:
                self._take_next(self._fleet.loop(loop), progress)
            except StoreUnavailable:
                raise
            except HeatloopError as error:
                progress.waiting.clear()
                progress.status = DriftStatus(time=time.time(), text=f"the last check failed: {error}")
            yield

    def observe(self, loop: LoopId, state: LoopState) -> None:
        with self._lock:
            (self._on_trial.add if _is_on_trial(state) else self._on_trial.discard)(loop)

    def review_trials(self) -> Iterator[None]:
        """Review the running trials.

        This has its own thread, since a trial's time runs out however busy the fits are.
        """
        with self._lock:
            loops = list(self._on_trial)
        for loop in loops:
            try:
                self._adaptation.review_trial(self._fleet.loop(loop))
            except UnknownLoop:
                continue
            except HeatloopError as error:
                log.warning("could not review the trial on %s: %s", loop, error)
            yield

    def _excuse(self, live: LiveLoop) -> str:
        if live.state.machine:
            return "a machine has no model, and its zones are watched"
        if self._policies.get(live.id).retune == "off":
            return "the policy is off"
        if Baseline.of(live.state):
            return "" if live.state.limits.max_input > 0 else "the loop's limits allow no heat-up"
        return "" if live.state.model else "the loop has no model to compare with"

    def _take_next(self, live: LiveLoop, progress: _DriftProgress) -> None:
        if _is_on_trial(live.state) or scales.is_experimenting(live.state) or not live.online:
            return
        with self._lock:
            stretch = progress.waiting.popleft()
        state, version = self._tuner.present(live.id)
        # What came before this tuning may be of the plant as it was before its model.
        is_older = version.number > 1 and stretch.start < version.time * 1e9
        if is_older or self._excuse(live) or self._is_troubled(live, stretch):
            return
        baseline = Baseline.of(state)
        if isinstance(stretch, HeatUpSpan) and baseline:
            progress.status = self._examine_heat_up(live.id, stretch, baseline, version.number)
        elif isinstance(stretch, Stretch) and state.model and not baseline:
            if progress.version != version.number:
                progress.version, progress.doubt = version.number, None
            progress.status = self._examine_stretch(live.id, stretch, state, progress)

    def _examine_stretch(
        self, loop: LoopId, stretch: Stretch, state: LoopState, progress: _DriftProgress
    ) -> DriftStatus:
        series, threshold = self._history.samples(loop, *stretch), self._policies.get(loop).drift_threshold
        finding = self._workers.run(examine, series, state, threshold).after(progress.doubt, state.period)
        if finding.verdict != "unclear":
            progress.doubt = finding
        if finding.verdict == "suspect":
            return DriftStatus(time=time.time(), text=f"awaits a second stretch: {finding.text}")
        return self._respond(loop, progress.version, finding, stretch)

    def _examine_heat_up(
        self, loop: LoopId, heat_up: HeatUpSpan, baseline: Baseline, version: int
    ) -> DriftStatus:
        record, samples = self._records.get(loop).of_version(version), partial(self._history.samples, loop)
        precedents = record.precedents(find_test(self._jobs.page(loop), baseline.model), samples)
        threshold = self._policies.get(loop).drift_threshold
        finding = self._workers.run(examine_heat_up, heat_up.read(samples), baseline, threshold, precedents)
        # A sensor that has slipped reads like a weaker element, and a model of it would hide the real heat.
        caution = "a sensor that has slipped would look the same" if finding.is_weaker else ""
        status = self._respond(loop, version, finding, Stretch(heat_up.lead, heat_up.end), caution)
        self._records.put(loop, record.with_finding(heat_up, finding).model_copy(update={"status": status}))
        return status

    def _respond(
        self, loop: LoopId, version: int, finding: Finding, stretch: Stretch, caution: str = ""
    ) -> DriftStatus:
        if finding.verdict == "matches":
            withdrawn = self._adaptation.withdraw(loop, "the plant matches its present model again")
            return DriftStatus(time=time.time(), text=finding.text, proposal=withdrawn)
        if finding.fit is None:
            return DriftStatus(time=time.time(), text=finding.text)
        place = {"source": str(loop), "since": stretch.start / 1e9, "until": stretch.end / 1e9}
        fit = finding.fit.model_copy(update=place)
        proposal = self._adaptation.respond(self._fleet.loop(loop), version, fit, finding.text, caution)
        return DriftStatus(time=time.time(), text=finding.text, proposal=proposal)

    def _is_troubled(self, live: LiveLoop, stretch: Stretch | HeatUpSpan) -> bool:
        """Say whether the loop has tripped, been held off or changed its sensor since.

        A loose sensor or a dying heater also fits a model for a while.
        """
        events = self._history.events(stretch.start, 2 * stretch.end - stretch.start, live.id)
        return bool(live.state.trip) or any(event.kind in ("trip", "interlock", "sensor") for event in events)


def find_test(jobs: Iterable[Job], model: PlantModel) -> HeatUpSpan | None:
    """Return the experiment to which an autotune fitted this thermal model, if that is where it came from."""
    for job in jobs:
        fitted, experiment = job.result.get("model"), job.result.get("experiment")
        if fitted and experiment and PlantModel.model_validate(fitted).thermal == model.thermal:
            status = ExperimentStatus.model_validate(experiment)
            return HeatUpSpan(status.started, status.started, (status.ended or status.started) + 1)
    return None


def _is_on_trial(state: LoopState) -> bool:
    return state.trial is not None and state.trial.state == "running"
