"""Every error is answered as {"error": code, "message": text}."""

from collections.abc import Mapping
from types import SimpleNamespace
from typing import cast

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import ValidationError
from starlette.exceptions import HTTPException

from heatloop.fleet import errors
from heatloop.fleet.link import AgentOffline, NoReply, UnknownLoop
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import Report, explain


class Problem(Report):
    error: str
    message: str


class TooLarge(InputError):
    pass


_SECRETS = frozenset({"password", "current", "url", "urls"})

# The first that matches counts.
_KINDS: tuple[tuple[type[Exception], int, str], ...] = (
    (errors.Unauthenticated, 401, "unauthenticated"),
    (errors.Forbidden, 403, "forbidden"),
    (errors.NotFound, 404, "not-found"),
    (UnknownLoop, 404, "not-found"),
    (errors.Conflict, 409, "conflict"),
    (errors.Rejected, 409, "rejected"),
    (errors.Unsafe, 409, "unsafe"),
    (TooLarge, 413, "too-large"),
    (errors.TooManyAttempts, 429, "too-many-attempts"),
    (errors.Busy, 503, "busy"),
    (AgentOffline, 503, "offline"),
    (NoReply, 504, "no-reply"),
    (InputError, 422, "invalid"),
    (HeatloopError, 503, "unavailable"),
)


def problem(status: int, code: str, message: str, headers: Mapping[str, str] | None = None) -> JSONResponse:
    text = message.encode(errors="replace").decode()
    return JSONResponse({"error": code, "message": text}, status, headers)


def answer(error: Exception) -> JSONResponse:
    headers = {}
    if isinstance(error, errors.Unauthenticated):
        headers["WWW-Authenticate"] = "Bearer"
    elif isinstance(error, errors.TooManyAttempts):
        headers["Retry-After"] = str(error.wait)
    for kind, status, code in _KINDS:
        if isinstance(error, kind):
            return problem(status, code, str(error), headers)
    return problem(500, "internal", "an internal error, which the supervisor has logged")


def add_handlers(app: FastAPI) -> None:
    @app.exception_handler(HeatloopError)
    @app.exception_handler(Exception)
    async def _raised(_: Request, error: Exception) -> JSONResponse:
        return answer(error)

    @app.exception_handler(HTTPException)
    async def _http(_: Request, error: HTTPException) -> JSONResponse:
        code = "not-found" if error.status_code == 404 else "invalid"
        return problem(error.status_code, code, error.detail, error.headers)

    @app.exception_handler(RequestValidationError)
    async def _invalid(_: Request, error: RequestValidationError) -> JSONResponse:
        return answer(InputError(_cause(error)))


def _cause(error: RequestValidationError) -> str:
    problems = [{**each, "loc": each["loc"][1:] or each["loc"]} for each in error.errors()]
    if problems[0]["type"] == "json_invalid":
        return f"the body is not JSON: {problems[0]['ctx']['error']}"
    if isinstance(error.body, bytes):
        return "send the body as JSON, with Content-Type: application/json"
    for each in problems:
        if _SECRETS.intersection(each["loc"]) or "://" in str(each.get("input"))[:200]:
            each["input"] = None  # An error message must never repeat a secret.
    # FastAPI's error holds the same problems as pydantic's.
    return explain(cast(ValidationError, SimpleNamespace(errors=lambda **_: problems)), error.body)
