"""Proposals, from their making to the end of their trial."""

from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import Field

from heatloop.fleet.retuning.preview import DesignRequest
from heatloop.fleet.retuning.proposals import Proposal, ProposalState, ProposalSummary
from heatloop.fleet.retuning.tuner import Reason
from heatloop.web.context import (
    LOOP,
    Before,
    Engineer,
    Id,
    Limit,
    Loop,
    LoopFilter,
    Operator,
    OptionalReason,
    Parts,
    Viewer,
)
from heatloop_edge.protocol.base import Spec
from heatloop_edge.protocol.trials import TrialSpec

router = APIRouter(tags=["proposals"])


class ProposeRequest(DesignRequest):
    reason: Reason = ""


class Approval(Spec):
    trial: TrialSpec = TrialSpec()
    reason: Reason = ""
    override: Reason = Field("", description="Why margins outside the guard's bounds are acceptable.")


@router.post(f"{LOOP}/proposals", status_code=201)
def propose(
    caller: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[ProposeRequest, Body(default_factory=ProposeRequest)],
) -> Proposal:
    """Design a tuning and keep it, with its evidence, for approval."""
    return parts.proposals.propose(loop, request, caller.user, request.reason)


@router.get("/proposals")
def list_proposals(
    _: Viewer,
    parts: Parts,
    loop: LoopFilter,
    state: ProposalState | None = None,
    before: Before = None,
    limit: Limit = 100,
) -> list[ProposalSummary]:
    """List the proposals, newest first."""
    return parts.proposals.page(loop, state, before, limit)


@router.get("/proposals/{id}")
def get_proposal(_: Viewer, parts: Parts, id: Id) -> Proposal:
    return parts.proposals.get(id)


@router.post("/proposals/{id}/approve")
def approve_proposal(
    caller: Engineer, parts: Parts, id: Id, body: Annotated[Approval, Body(default_factory=Approval)]
) -> Proposal:
    """Start its trial, if the guard allows it."""
    return parts.proposals.approve(id, body.trial, caller.user, body.reason, body.override)


@router.post("/proposals/{id}/reject")
def reject_proposal(caller: Engineer, parts: Parts, id: Id, body: OptionalReason) -> Proposal:
    return parts.proposals.reject(id, caller.user, body.reason)


@router.post("/proposals/{id}/confirm")
def confirm_proposal(caller: Engineer, parts: Parts, id: Id, body: OptionalReason) -> Proposal:
    """End its trial and keep the new tuning."""
    return parts.proposals.end_trial(id, True, caller.user, body.reason)


@router.post("/proposals/{id}/revert")
def revert_proposal(caller: Operator, parts: Parts, id: Id, body: OptionalReason) -> Proposal:
    """End its trial and go back to the last good tuning."""
    return parts.proposals.end_trial(id, False, caller.user, body.reason)
