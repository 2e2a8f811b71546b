"""Autotune, and the jobs that it runs as."""

from typing import Annotated

from fastapi import APIRouter, Body

from heatloop.fleet.jobs import Job, JobState
from heatloop.fleet.retuning.autotune_request import AutotuneRequest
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

router = APIRouter(tags=["tuning"])


@router.post(f"{LOOP}/autotune", status_code=202)
def autotune(
    caller: Engineer,
    parts: Parts,
    loop: Loop,
    request: Annotated[AutotuneRequest, Body(default_factory=AutotuneRequest)],
) -> Job:
    """Experiment, identify, design and push, on a loop or a machine. Follow the job that it returns."""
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
    """List the jobs, newest first."""
    return parts.jobs.page(loop, state, before, limit)


@router.get("/jobs/{id}")
def get_job(_: Viewer, parts: Parts, id: Id) -> Job:
    return parts.jobs.get(id)


@router.post("/jobs/{id}/cancel", status_code=202)
def cancel_job(caller: Operator, parts: Parts, id: Id, body: OptionalReason) -> Job:
    """Cancel a job, which aborts its experiment and then ends."""
    return parts.jobs.cancel(id, caller.user, body.reason)
