"""Identifying a model, from history or from a file."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from heatloop.fleet.retuning.fits import ModelKind, StoredFit
from heatloop.logs.options import ReadOptions
from heatloop.times import FORMS, time_range
from heatloop.web.context import (
    LOOP,
    Engineer,
    Id,
    Loop,
    Parts,
    Viewer,
)
from heatloop.web.middleware import read_body
from heatloop_edge.protocol.base import Name, ShortText, Spec
from heatloop_edge.protocol.thermal import Temperature

router = APIRouter(tags=["tuning"])

UPLOAD = "/fits"
MAX_UPLOAD_BYTES = 32 << 20
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_AT = "The working temperature, °C. By default the farthest that the data go."


class IdentifyRequest(Spec):
    since: ShortText = Field(description=FORMS)
    until: ShortText = "now"
    model: ModelKind = "auto"
    at: Temperature | None = Field(None, description=_AT)
    disturbances: Annotated[tuple[Name, ...], Field(max_length=16)] = ()


class Upload(ReadOptions):
    """A column is a name, or a number counted from 1; those not given are guessed."""

    name: ShortText = "upload.csv"
    model: ModelKind = "auto"
    at: Temperature | None = Field(None, description=_AT)


@router.post(f"{LOOP}/identify")
def identify_history(_: Engineer, parts: Parts, loop: Loop, request: IdentifyRequest) -> StoredFit:
    """Fit a model to a stretch of the loop's history. The loop is not changed."""
    parts.designer.prepare()
    start, end = time_range(request.since, request.until)
    fit = parts.fits.of_history(loop, start, end, request.model, request.disturbances, request.at)
    return parts.fits.keep(fit)


@router.post(UPLOAD, openapi_extra={"requestBody": {"required": True, "content": _FILE}})
async def identify_upload(
    _: Engineer, parts: Parts, upload: Annotated[Upload, Query()], request: Request
) -> StoredFit:
    """Fit a model to the log file that is the request's body."""
    data = await read_body(request, MAX_UPLOAD_BYTES)
    reading = upload.model_dump(exclude={"name", "model", "at"})
    fit = await run_in_threadpool(parts.fits.of_upload, data, upload.name, upload.model, reading, upload.at)
    return await run_in_threadpool(parts.fits.keep, fit)


@router.get("/fits/{id}")
def get_fit(_: Viewer, parts: Parts, id: Id) -> StoredFit:
    return parts.fits.get(id)
