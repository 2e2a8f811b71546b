"""The application: the routes, inside the limits that hold for all of them."""

import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from anyio.to_thread import current_default_thread_limiter
from fastapi import FastAPI

from heatloop import __version__
from heatloop.fleet.supervisor import Supervisor
from heatloop.web.console import add_console
from heatloop.web.context import API
from heatloop.web.middleware import BodyLimits
from heatloop.web.problems import Problem, add_handlers
from heatloop.web.routes import (
    access,
    alarms,
    audit,
    fits,
    health,
    history,
    jobs,
    loops,
    machines,
    monitoring,
    operating,
    proposals,
    recipes,
    runs,
    tuning,
    upkeep,
)

# Each is served under /api/v1. The role that a route needs is the type of its first argument.
ROUTERS = (
    loops.router,
    history.router,
    operating.router,
    machines.router,
    recipes.router,
    runs.router,
    fits.router,
    tuning.router,
    jobs.router,
    proposals.router,
    monitoring.router,
    alarms.router,
    access.router,
    audit.router,
    upkeep.router,
)

# Requests that wait for a silent agent or a calculation hold a thread each, and must leave some for "off".
_THREADS = 200


@asynccontextmanager
async def _lifespan(_: FastAPI) -> AsyncIterator[None]:
    current_default_thread_limiter().total_tokens = _THREADS
    yield


def build_app(supervisor: Supervisor) -> FastAPI:
    # FastAPI hides this false alarm itself, but not for models that are built on first use.
    warnings.filterwarnings("ignore", message="The 'alias' attribute with value")
    app = FastAPI(
        title="Heatloop",
        version=__version__,
        description="Watch, operate and retune temperature loops. Seconds and °C throughout.",
        openapi_url=f"{API}/openapi.json",
        docs_url=None,  # Both stock pages load their scripts from the internet.
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
        responses={"4XX": {"model": Problem}, "5XX": {"model": Problem}},
        lifespan=_lifespan,
    )
    app.state.supervisor = supervisor
    add_handlers(app)
    app.include_router(health.router)
    for router in ROUTERS:
        app.include_router(router, prefix=API)
    add_console(app)
    app.add_middleware(BodyLimits, uploads=frozenset({API + fits.UPLOAD}))
    return app
