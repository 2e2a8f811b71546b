"""A proposal is approved, runs as a trial on the edge, and is confirmed or reverted."""

import time
from typing import Any, Literal

from pydantic import Field

from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.commands import new_command_id
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound
from heatloop.fleet.retuning.designer import Designer
from heatloop.fleet.retuning.fits import StoredFit
from heatloop.fleet.retuning.preview import DesignRequest, Preview
from heatloop.fleet.retuning.tuner import Justification, Tuner
from heatloop.fleet.retuning.versions import Versions
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.commands import Tune
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.topics import LoopId
from heatloop_edge.protocol.trials import TrialSpec

ProposalState = Literal["open", "trial", "confirmed", "reverted", "rejected", "superseded"]


class ProposalSummary(Report):
    id: int = 0
    loop: str
    state: ProposalState = "open"
    author: str
    reason: str
    created: float
    changed: float = Field(0.0, description="When it was last decided on or moved to another state.")
    based_on: int = Field(description="The loop's version when it was made.")
    decided_by: str | None = Field(None, description="Who approved or rejected it.")
    outcome: str = Field("", description="Why it ended as it did.")
    trials: tuple[str, ...] = Field((), description="The ids of the commands sent to start its trial.")


class ProposalEvidence(Report):
    fit: StoredFit | None = Field(
        description="The data and the model fitted to them; null for a model given as such."
    )
    preview: Preview


class Proposal(ProposalEvidence, ProposalSummary):
    pass


class Proposals:
    def __init__(
        self, database: Database, audit: Audit, designer: Designer, tuner: Tuner, versions: Versions
    ) -> None:
        self._database = database
        self._audit = audit
        self._designer = designer
        self._tuner = tuner
        self._versions = versions

    def page(
        self,
        loop: LoopId | None = None,
        state: ProposalState | None = None,
        before: int | None = None,
        limit: int = 100,
    ) -> list[ProposalSummary]:
        """List the matching proposals, newest first."""
        matching = {"loop": loop and str(loop), "state": state}
        rows = self._database.newest("SELECT document FROM proposals", matching, before, limit)
        return [ProposalSummary.model_validate_json(text) for (text,) in rows]

    def by(self, author: str, loop: LoopId) -> list[ProposalSummary]:
        """List this author's proposals for a loop, newest first."""
        matching = {"loop": str(loop), "json_extract(document, '$.author')": author}
        rows = self._database.newest("SELECT document FROM proposals", matching, None, 100)
        return [ProposalSummary.model_validate_json(text) for (text,) in rows]

    def get(self, id: int) -> Proposal:
        for summary, evidence in self._database.query(
            "SELECT document, evidence FROM proposals WHERE id = ?", id
        ):
            parts = (
                ProposalSummary.model_validate_json(summary),
                ProposalEvidence.model_validate_json(evidence),
            )
            return Proposal(**dict(parts[0]), **dict(parts[1]))
        raise NotFound(f"there is no proposal {id}")

    def propose(
        self, loop: LoopId, request: DesignRequest, user: str, reason: str = "", based_on: int | None = None
    ) -> Proposal:
        """Design a tuning and keep it as a proposal.

        With `based_on`, the loop must still have that version.
        """
        state, version = self._tuner.present(loop)
        if based_on not in (None, version.number):
            raise Conflict(f"the tuning of {loop} changed meanwhile")
        preview, fit = self._designer.preview(state, request)
        if not _is_fitted_to(str(loop), fit):
            preview = self._designer.reviewed(loop, preview)
        summary = ProposalSummary(
            loop=str(loop), author=user, reason=reason, created=time.time(), based_on=version.number
        )
        with self._database.transaction():
            id = self._database.execute(
                "INSERT INTO proposals (loop, state, document, evidence) VALUES (?, '', '', ?)",
                str(loop),
                ProposalEvidence(fit=fit, preview=preview).model_dump_json(),
            )
            self._store(summary.model_copy(update={"id": id}))
            after = {"proposal": id, "controller": preview.new.controller}
            self._audit.record(
                AuditedChange(user=user, action="propose", target=str(loop), after=after, reason=reason)
            )
        return self.get(id)

    def approve(self, id: int, trial: TrialSpec, user: str, reason: str = "", override: str = "") -> Proposal:
        """Start its trial. It stays open until the edge shows the trial, so it can be approved again."""
        command = new_command_id()
        with self._database.transaction():
            proposal = self._in_state(id, "open")
            self._store(proposal, trials=(*proposal.trials, command))
        tune = Tune(controller=proposal.preview.new.controller, model=proposal.preview.model, trial=trial)
        why = f"proposal {id}" + (f": {reason or proposal.reason}" if reason or proposal.reason else "")
        justification = Justification(override=override, based_on=proposal.based_on).model_copy(
            update={"reason": why}
        )
        loop, is_own = LoopId.parse(proposal.loop), _is_fitted_to(proposal.loop, proposal.fit)
        self._tuner.push(loop, tune, user, justification, "proposal", command, is_own_model=is_own)
        return self.get(id)

    def reject(self, id: int, user: str, reason: str = "") -> Proposal:
        with self._database.transaction():
            self._move(self._in_state(id, "open"), "rejected", user, reason, decided_by=user)
        return self.get(id)

    def supersede(self, id: int, user: str, why: str) -> None:
        with self._database.transaction():
            self._move(self._in_state(id, "open"), "superseded", user, why)

    def end_trial(self, id: int, keep: bool, user: str, reason: str = "") -> Proposal:
        proposal = self._in_state(id, "trial")
        self._tuner.end_trial(LoopId.parse(proposal.loop), keep, user, reason, proposal.trials[-1])
        return self.get(id)

    def observe(self, loop: LoopId, _: LoopState) -> None:
        """Update the loop's proposals from its versions, which have seen this state first."""
        for proposal in (*self.page(loop, "open"), *self.page(loop, "trial")):
            later = [each for each in self._versions.page(loop) if each.number > proposal.based_on]
            ours = next((each for each in later if each.command in proposal.trials), None)
            if ours is None:
                if later:
                    self._move(
                        proposal, "superseded", "(supervisor)", f"the loop has version {later[0].number}"
                    )
                continue
            state: ProposalState = "trial" if ours.trial == "running" else ours.trial or "confirmed"
            if state != proposal.state:
                revert = next((each for each in later if each.number == ours.number + 1), None)
                outcome = revert.reason if revert and state == "reverted" else ""
                self._move(proposal, state, "(edge)", outcome, decided_by=ours.author, trials=(ours.command,))

    def _in_state(self, id: int, state: ProposalState) -> Proposal:
        proposal = self.get(id)
        if proposal.state != state:
            outcome = proposal.outcome and f" ({proposal.outcome})"
            raise Conflict(f"the state of proposal {id} is {proposal.state}{outcome}, not {state}")
        return proposal

    def _move(
        self, proposal: ProposalSummary, state: ProposalState, user: str, outcome: str, **changes: Any
    ) -> None:
        self._store(proposal, state=state, outcome=outcome, **changes)
        self._audit.record(
            AuditedChange(
                user=user,
                action="proposal",
                target=proposal.loop,
                before={"proposal": proposal.id, "state": proposal.state},
                after={"proposal": proposal.id, "state": state},
                reason=outcome,
            )
        )

    def _store(self, proposal: ProposalSummary, **changes: Any) -> None:
        summary = ProposalSummary(**dict(proposal) | changes | {"changed": time.time()})
        self._database.execute(
            "UPDATE proposals SET state = ?, document = ? WHERE id = ?",
            *(summary.state, summary.model_dump_json(), summary.id),
        )


def _is_fitted_to(loop: str, fit: StoredFit | None) -> bool:
    """Say whether the fit is of this loop's history. An upload's has no range of time, whatever its name."""
    return fit is not None and fit.source == loop and fit.since is not None
