"""A loop's tuning: designing one, pushing it, and its versions."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Body
from pydantic import Field

from heatloop.fleet.link import UnknownLoop
from heatloop.fleet.retuning.preview import DesignRequest, Preview, RowId
from heatloop.fleet.retuning.tuner import Justification, Pushed, VersionNumber
from heatloop.fleet.retuning.versions import Difference, Version, diff
from heatloop.web.context import (
    LOOP,
    Before,
    Engineer,
    Limit,
    Loop,
    Operator,
    OptionalReason,
    Parts,
    Viewer,
)
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import parse
from heatloop_edge.protocol.commands import Tune
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.trials import TrialSpec

router = APIRouter(tags=["tuning"])


class PushRequest(Justification):
    controller: Controller | None = None
    model: PlantModel | None = None
    fit: RowId | None = Field(None, description="In place of `model`: that of this fit.")
    forget_model: bool = False
    trial: TrialSpec | None = None


class RollbackRequest(Justification):
    to: VersionNumber | None = Field(None, description="By default the last good version.")


@router.post(f"{LOOP}/design")
def design(
    _: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[DesignRequest, Body(default_factory=DesignRequest)],
) -> Preview:
    """Preview a new tuning beside the present one. The loop is not changed."""
    preview, _fit = parts.designer.preview(parts.fleet.loop(loop).state, request)
    return parts.designer.reviewed(loop, preview)


@router.post(f"{LOOP}/tuning")
def push(caller: Engineer, parts: Parts, loop: Loop, request: PushRequest) -> Pushed:
    """Send a controller, a model or both, if the guard allows it."""
    if request.fit and request.model:
        raise InputError("give a fit or a model, not both")
    model = parts.fits.get(request.fit).model if request.fit else request.model
    parts_of_tune = {key: getattr(request, key) for key in ("controller", "forget_model", "trial")}
    return parts.tuner.push(loop, parse(Tune, parts_of_tune | {"model": model}), caller.user, request)


@router.post(f"{LOOP}/trial/confirm")
def confirm_trial(caller: Engineer, parts: Parts, loop: Loop, body: OptionalReason) -> LoopState:
    return parts.tuner.end_trial(loop, True, caller.user, body.reason)


@router.post(f"{LOOP}/trial/revert")
def revert_trial(caller: Operator, parts: Parts, loop: Loop, body: OptionalReason) -> LoopState:
    return parts.tuner.end_trial(loop, False, caller.user, body.reason)


@router.post(f"{LOOP}/rollback")
def roll_back(
    caller: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[RollbackRequest, Body(default_factory=RollbackRequest)],
) -> Pushed:
    """Send an earlier version again, if the guard allows it."""
    return parts.tuner.roll_back(loop, request.to, caller.user, request)


@router.get(f"{LOOP}/versions")
def list_versions(
    _: Viewer, parts: Parts, loop: Loop, before: Before = None, limit: Limit = 100
) -> list[Version]:
    """List a loop's versions, newest first."""
    with suppress(UnknownLoop):  # A loop that has gone keeps its versions.
        parts.tuner.present(loop)
    parts.versions.latest(loop)
    return parts.versions.page(loop, before, limit)


@router.get(f"{LOOP}/diff")
def diff_versions(
    _: Viewer, parts: Parts, loop: Loop, old: VersionNumber | None = None, new: VersionNumber | None = None
) -> list[Difference]:
    """Compare two versions, by default the present one against the one before it."""
    later = parts.versions.get(loop, new) if new else parts.tuner.present(loop)[1]
    return diff(parts.versions.get(loop, old or max(later.number - 1, 1)), later)
