"""What follows from drift: a proposal and, where the policy says so, its trial and its confirmation."""

import time
from contextlib import suppress
from dataclasses import dataclass

from heatloop.design import TuneOptions
from heatloop.fleet.errors import Conflict
from heatloop.fleet.link import LiveLoop
from heatloop.fleet.monitoring import scales
from heatloop.fleet.monitoring.drift import ALIKE, are_alike
from heatloop.fleet.monitoring.heat_ups.baseline import Baseline
from heatloop.fleet.monitoring.metrics import Metrics, measure
from heatloop.fleet.policies import Policies, Policy
from heatloop.fleet.retuning.designer import Designer
from heatloop.fleet.retuning.fits import Fits, StoredFit
from heatloop.fleet.retuning.preview import DesignRequest
from heatloop.fleet.retuning.proposals import Proposal, Proposals, ProposalSummary
from heatloop.history import History
from heatloop_edge.control.schedule import Schedule
from heatloop_edge.protocol.controllers import Controller, PidSpec, ScheduleSpec, ThermalSpec
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.protocol.trials import TrialSpec

MONITOR = "(monitor)"  # The brackets keep it apart from every user's name.
# After a rejection or a revert, a like proposal is not made again for this many plant seconds.
SNUBBED_FOR = 7 * 86400.0

_WATCH = 6  # This many response times of good behaviour confirm a trial.
_WATCHES_A_TRIAL = 4  # A trial lasts this many times as long as the good behaviour that confirms it.
_LONGEST_TRIAL = 7 * 86400.0  # The edge accepts no trial of more than this many seconds.
_REDESIGNED = {"lq", "mpc", "smith", "inverse-dynamics", "kalman", "feedforward", "on-off"}
# Stored samples in auto must cover this share of the watched time, which allows for some gaps.
_LEAST_COVERED = 0.8
_ALWAYS = 0.999  # This share of the time in auto means all of it, apart from rounding.
# A loop that is at a limit for this share of the time says too little about its tuning.
_MOST_SATURATED = 0.5
_STANDINGS = {
    "trial": "was applied as a trial",
    "confirmed": "was applied as a trial, and is confirmed",
    "reverted": "was applied as a trial, and is reverted",
}


@dataclass(frozen=True)
class Adaptation:
    history: History
    fits: Fits
    designer: Designer
    proposals: Proposals
    policies: Policies

    def respond(self, live: LiveLoop, version: int, fit: StoredFit, evidence: str, caution: str = "") -> int:
        """Respond to drift from this version's model.

        Return the proposal that covers it. `caution` is a reason to leave the decision
        to an engineer, whatever the policy.
        """
        ours = self.proposals.by(MONITOR, live.id)
        for summary in ours:
            is_snubbed = (
                summary.state in ("rejected", "reverted") and _age(live, summary.changed) < SNUBBED_FOR
            )
            if summary.state == "open" or is_snubbed:
                proposal = self.proposals.get(summary.id)
                if _are_alike(proposal.preview.model, fit.model, live.state):
                    return summary.id
        policy = self.policies.get(live.id)
        request = DesignRequest(options=_options(live.state, policy), fit=self.fits.keep(fit).id)
        bounded, held_back = None, ""
        if policy.retune == "apply":
            tried = [each.changed for each in ours if each.decided_by == MONITOR]
            if caution:
                held_back = caution
            elif tried and _age(live, max(tried)) < policy.min_interval:
                held_back = "the last automatic trial is too recent"
            else:
                bounded, held_back = self._within_bounds(live.state, request, policy)
        reason = f"drift: {evidence}" + (held_back and f"; not applied, since {held_back}")
        proposal = self.proposals.propose(live.id, bounded or request, MONITOR, reason, based_on=version)
        self._supersede(ours, f"proposal {proposal.id} has newer evidence")
        if bounded and self.policies.get(live.id) == policy:
            self._start_trial(live, proposal, policy)
        return proposal.id

    def withdraw(self, loop: LoopId, evidence: str) -> int | None:
        """Close the open proposal for a drift that has gone again, and return it."""
        return self._supersede(self.proposals.by(MONITOR, loop), f"withdrawn, since {evidence}")

    def standing(self, loop: LoopId, id: int) -> str:
        """Say how a proposal stands now, or nothing if it is no longer kept."""
        for summary in self.proposals.by(MONITOR, loop):
            if summary.id == id:
                state = _STANDINGS.get(summary.state, f"is {summary.state}")
                return f"proposal {id} {state}" + (summary.outcome and f" ({summary.outcome})")
        return ""

    def _supersede(self, proposals: list[ProposalSummary], why: str) -> int | None:
        closed = None
        for summary in proposals:
            if summary.state == "open":
                with suppress(Conflict):  # A conflict means that someone has just decided on it.
                    self.proposals.supersede(summary.id, MONITOR, why)
                    closed = summary.id
        return closed

    def _within_bounds(
        self, state: LoopState, request: DesignRequest, policy: Policy
    ) -> tuple[DesignRequest | None, str]:
        """Return the request for a tuning that may be applied automatically, or why there is none."""
        old = state.controller
        if not isinstance(old, PidSpec | ThermalSpec):
            return None, "only the change of a PID or of the thermal law can be bounded"
        if state.mode != "auto":
            return None, "the loop is not in auto"
        designed = self.designer.preview(state, request)[0].new.controller
        controller: Controller
        if isinstance(old, PidSpec) and isinstance(designed, PidSpec):
            if designed.kp * old.kp < 0:
                return None, "the controller would change its direction"
            controller = towards(old, designed, policy.max_change)
        elif isinstance(old, ThermalSpec) and isinstance(designed, ThermalSpec):
            controller = thermal_towards(old, designed, policy.max_change)
        else:
            return None, "the kind of controller would change"
        bounded = request.model_copy(update={"controller": controller})
        check = self.designer.preview(state, bounded)[0].new.check
        return (
            (bounded, "")
            if check.allowed and check.checked
            else (None, "no gains within the bounds pass the guard")
        )

    def _start_trial(self, live: LiveLoop, proposal: Proposal, policy: Policy) -> None:
        watch = _watch(live.state.model_copy(update={"model": proposal.preview.model}))
        trial = TrialSpec(confirm_within=_WATCHES_A_TRIAL * watch, band=policy.trial_band)
        self.proposals.approve(proposal.id, trial, MONITOR, "the loop's policy is to apply")

    def review_trial(self, live: LiveLoop) -> None:
        """Confirm an automatic trial once the loop behaves.

        Otherwise the edge reverts it when its time is up.
        """
        trial, sample, policy = live.state.trial, live.sample, self.policies.get(live.id)
        if (
            trial is None
            or trial.state != "running"
            or sample is None
            or policy.retune != "apply"
            or not live.online
        ):
            return
        watch = _watch(live.state)
        start = sample.time - scales.timestamp_span(live, watch)
        ours = [each for each in self.proposals.page(live.id, "trial") if each.decided_by == MONITOR]
        if not ours or start < trial.started:
            return
        tolerance = trial.spec.band / 5
        metrics = measure(self.history.samples(live.id, start, sample.time + 1), live.state, tolerance)
        if metrics and behaves(metrics, watch, tolerance):
            evidence = (
                f"{metrics.window:.0f} s in auto with no oscillation and a mean error of "
                f"{metrics.settled_error:.2g} K"
            )
            self.proposals.end_trial(ours[0].id, True, MONITOR, evidence)


def behaves(metrics: Metrics, watch: float, tolerance: float) -> bool:
    """Say whether the loop was in auto for `watch` seconds, and held its setpoint within `tolerance` K."""
    return (
        metrics.window * metrics.auto_share >= _LEAST_COVERED * watch
        and metrics.auto_share > _ALWAYS
        and metrics.oscillation == 0
        and (metrics.saturation or 0.0) < _MOST_SATURATED
        and metrics.settled_error is not None
        and metrics.settled_error <= tolerance
    )


def towards(old: PidSpec, new: PidSpec, factor: float) -> PidSpec:
    """Return `new`, with kp, ti and td kept within `factor` of the old ones. No term is added or dropped."""

    def bounded(before: float, after: float) -> float:
        return before and before * min(max(after / before, 1 / factor), factor)

    ti = old.ti and bounded(old.ti, new.ti or old.ti)
    td = bounded(old.td, new.td)
    changes = {"kp": bounded(old.kp, new.kp), "ti": ti, "td": td}
    return new.model_copy(update=changes | {"tf": td and (new.tf if new.td else old.tf)})


def thermal_towards(old: ThermalSpec, new: ThermalSpec, factor: float) -> ThermalSpec:
    """Return `new` with its whole model, but with gains within `factor` of the old ones everywhere."""
    feedback = new.controller
    if isinstance(feedback, PidSpec):
        bounded = towards(_gains_at(old, new.thermal.temperature), feedback, factor)
        return new.model_copy(update={"controller": bounded})
    points = tuple(
        point.model_copy(update={"controller": towards(_gains_at(old, point.at), point.controller, factor)})
        for point in feedback.points
    )
    return new.model_copy(update={"controller": feedback.model_copy(update={"points": points})})


def _gains_at(law: ThermalSpec, temperature: float) -> PidSpec:
    feedback = law.controller
    return Schedule(feedback).gains_for(temperature) if isinstance(feedback, ScheduleSpec) else feedback


def _are_alike(one: PlantModel, other: PlantModel, state: LoopState) -> bool:
    if one.thermal and other.thermal:
        first, second = (Baseline(each, state.limits.max_input, state.period) for each in (one, other))
        return first.behaviour.distance(second.behaviour) < ALIKE
    return are_alike(one, other, state.period)


def _options(state: LoopState, policy: Policy) -> TuneOptions:
    """Ask for the kind of controller that the loop has if a model is enough to design one, or else a PID."""
    old = state.controller
    if isinstance(old, PidSpec | ThermalSpec):
        pid = _gains_at(old, old.thermal.temperature) if isinstance(old, ThermalSpec) else old
        terms = "pid" if pid.td else "pi" if pid.ti else "p"
        warmup = isinstance(old, ThermalSpec) or bool(pid.warmup)
        return TuneOptions.model_validate({"preset": policy.preset, "terms": terms, "warmup": warmup})
    return TuneOptions(
        preset=policy.preset, method=old.kind if old and old.kind in _REDESIGNED else "optimal"
    )


def _watch(state: LoopState) -> float:
    longest = min(scales.MOST_ROWS * state.period, _LONGEST_TRIAL / _WATCHES_A_TRIAL)
    return min(_WATCH * scales.response_time(state), longest)


def _age(live: LiveLoop, since: float) -> float:
    return (time.time() - since) * live.agent.speed
