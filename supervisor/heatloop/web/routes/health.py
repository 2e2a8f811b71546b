"""The routes that orchestrators and Prometheus poll."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from heatloop import __version__
from heatloop.web.context import Parts, Viewer
from heatloop_edge.protocol.base import Report

router = APIRouter(tags=["health"])


class Alive(Report):
    version: str


class Readiness(Report):
    ready: bool
    problems: list[str]


@router.get("/healthz")
async def alive() -> Alive:
    """The process answers."""
    return Alive(version=__version__)


@router.get("/readyz")
def ready(parts: Parts, response: Response) -> Readiness:
    """Answer 503 unless the broker, the store and the supervisor's own state all work."""
    problems = [*parts.fleet.health().problems, *parts.upkeep.problems()]
    response.status_code = 503 if problems else 200
    return Readiness(ready=not problems, problems=problems)


@router.get("/metrics", response_class=Response)
def metrics(_: Viewer, parts: Parts) -> Response:
    """Give the supervisor's counters in Prometheus's text format."""
    return Response(generate_latest(parts.fleet.registry), media_type=CONTENT_TYPE_LATEST)
