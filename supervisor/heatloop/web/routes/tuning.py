"""Identifying, designing, pushing, versions and autotune."""

from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Body, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from heatloop.fleet.jobs import Job, JobState
from heatloop.fleet.link import UnknownLoop
from heatloop.fleet.retuning.autotune import AutotuneRequest
from heatloop.fleet.retuning.fits import Fit, ModelKind
from heatloop.fleet.retuning.preview import DesignRequest, Preview, RowId
from heatloop.fleet.retuning.tuner import Grounds, Pushed, VersionNumber
from heatloop.fleet.retuning.versions import Difference, Version, diff
from heatloop.logs.options import ReadOptions
from heatloop.times import FORMS, time_range
from heatloop.web.context import (
    LOOP,
    Before,
    Engineer,
    Id,
    Limit,
    Loop,
    LoopFilter,
    MaybeReasoned,
    Operator,
    Parts,
    Viewer,
)
from heatloop.web.middleware import read_body
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Label, Name, Spec, parse
from heatloop_edge.protocol.commands import Tune
from heatloop_edge.protocol.controllers import Controller
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import LoopState
from heatloop_edge.protocol.trials import TrialSpec

router = APIRouter(tags=["tuning"])

UPLOAD = "/fits"
MAX_UPLOAD_BYTES = 32 << 20
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class IdentifyRequest(Spec):
    since: Label = Field(description=FORMS)
    until: Label = "now"
    model: ModelKind = "auto"
    disturbances: Annotated[tuple[Name, ...], Field(max_length=16)] = ()


class Upload(ReadOptions):
    """A column is a name, or a number counted from 1; those not given are guessed."""

    name: Label = "upload.csv"
    model: ModelKind = "auto"


class PushRequest(Grounds):
    controller: Controller | None = None
    model: PlantModel | None = None
    fit: RowId | None = Field(None, description="In place of `model`: that of this fit.")
    forget_model: bool = False
    trial: TrialSpec | None = None


class RollbackRequest(Grounds):
    to: VersionNumber | None = Field(None, description="By default the last good version.")


@router.post(f"{LOOP}/identify")
def identify_history(_: Engineer, parts: Parts, loop: Loop, request: IdentifyRequest) -> Fit:
    """Fit a model to a stretch of the loop's history. The loop is not changed."""
    parts.designer.prepare()
    start, end = time_range(request.since, request.until)
    return parts.fits.keep(parts.fits.of_history(loop, start, end, request.model, request.disturbances))


@router.post(UPLOAD, openapi_extra={"requestBody": {"required": True, "content": _FILE}})
async def identify_upload(
    _: Engineer, parts: Parts, upload: Annotated[Upload, Query()], request: Request
) -> Fit:
    """Fit a model to the log file that is the request's body."""
    data = await read_body(request, MAX_UPLOAD_BYTES)
    reading = upload.model_dump(exclude={"name", "model"})
    fit = await run_in_threadpool(parts.fits.of_upload, data, upload.name, upload.model, reading)
    return await run_in_threadpool(parts.fits.keep, fit)


@router.get("/fits/{id}")
def get_fit(_: Viewer, parts: Parts, id: Id) -> Fit:
    return parts.fits.get(id)


@router.post(f"{LOOP}/design")
def design(
    _: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[DesignRequest, Body(default_factory=DesignRequest)],
) -> Preview:
    """A new tuning beside the present one. The loop is not changed."""
    return parts.designer.preview(parts.fleet.loop(loop).state, request)[0]


@router.post(f"{LOOP}/tuning")
def push(caller: Engineer, parts: Parts, loop: Loop, request: PushRequest) -> Pushed:
    """Send a controller, a model or both, if the guard allows it."""
    if request.fit and request.model:
        raise InputError("give a fit or a model, not both")
    model = parts.fits.get(request.fit).model if request.fit else request.model
    parts_of_tune = {key: getattr(request, key) for key in ("controller", "forget_model", "trial")}
    return parts.tuner.push(loop, parse(Tune, parts_of_tune | {"model": model}), caller.user, request)


@router.post(f"{LOOP}/trial/confirm")
def confirm_trial(caller: Engineer, parts: Parts, loop: Loop, body: MaybeReasoned) -> LoopState:
    return parts.tuner.end_trial(loop, True, caller.user, body.reason)


@router.post(f"{LOOP}/trial/revert")
def revert_trial(caller: Operator, parts: Parts, loop: Loop, body: MaybeReasoned) -> LoopState:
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
    """Newest first."""
    with suppress(UnknownLoop):  # a loop that has gone keeps its versions
        parts.tuner.present(loop)
    parts.versions.latest(loop)
    return parts.versions.page(loop, before, limit)


@router.get(f"{LOOP}/diff")
def diff_versions(
    _: Viewer, parts: Parts, loop: Loop, old: VersionNumber | None = None, new: VersionNumber | None = None
) -> list[Difference]:
    """By default, the present version against the one before it."""
    later = parts.versions.get(loop, new) if new else parts.tuner.present(loop)[1]
    return diff(parts.versions.get(loop, old or max(later.number - 1, 1)), later)


@router.post(f"{LOOP}/autotune", status_code=202)
def autotune(
    caller: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[AutotuneRequest, Body(default_factory=AutotuneRequest)],
) -> Job:
    """Experiment, identify, design and push. Follow the job that it returns."""
    return parts.autotuner.start(loop, request, caller.user)


@router.get("/jobs")
def list_jobs(
    _: Viewer,
    parts: Parts,
    loop: LoopFilter,
    state: JobState | None = None,
    before: Before = None,
    limit: Limit = 100,
) -> list[Job]:
    """Newest first."""
    return parts.jobs.page(loop, state, before, limit)


@router.get("/jobs/{id}")
def get_job(_: Viewer, parts: Parts, id: Id) -> Job:
    return parts.jobs.get(id)


@router.post("/jobs/{id}/cancel", status_code=202)
def cancel_job(caller: Operator, parts: Parts, id: Id, body: MaybeReasoned) -> Job:
    """It aborts its experiment and then ends."""
    return parts.jobs.cancel(id, caller.user, body.reason)
