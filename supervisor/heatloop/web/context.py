"""What a route asks for: the supervisor, the loop in its path, a time range, and a caller with a role."""

import hmac
from collections.abc import Awaitable, Callable
from typing import Annotated

from fastapi import Body, Depends, Path, Query, Request
from fastapi.security import APIKeyCookie, HTTPAuthorizationCredentials, HTTPBearer

from heatloop.fleet.access.roles import Identity, Role
from heatloop.fleet.access.sessions import csrf_token
from heatloop.fleet.errors import Forbidden, Unauthenticated
from heatloop.fleet.supervisor import Supervisor
from heatloop.times import FORMS, time_range
from heatloop_edge.protocol.base import Spec, Text
from heatloop_edge.protocol.topics import LoopId

API = "/api/v1"
LOOP = "/loops/{site}/{agent}/{loop}"
COOKIE = "heatloop_session"
CSRF_HEADER = "X-CSRF-Token"

_TOKEN = HTTPBearer(auto_error=False, scheme_name="token")
_SESSION = APIKeyCookie(
    name=COOKIE, auto_error=False, scheme_name="session", description=f"Changes also need {CSRF_HEADER}."
)


class WithReason(Spec):
    reason: Text = ""


async def _supervisor(request: Request) -> Supervisor:
    supervisor: Supervisor = request.app.state.supervisor
    return supervisor


async def _loop(site: str, agent: str, loop: str) -> LoopId:
    return LoopId.parse(f"{site}/{agent}/{loop}")


async def _loop_filter(
    loop: Annotated[str | None, Query(description="site/agent/loop")] = None,
) -> LoopId | None:
    return LoopId.parse(loop) if loop else None


async def _range(
    since: Annotated[str, Query(description=FORMS)] = "1h", until: str = "now"
) -> tuple[int, int]:
    return time_range(since, until)


OptionalReason = Annotated[WithReason, Body(default_factory=WithReason)]
Parts = Annotated[Supervisor, Depends(_supervisor)]
Loop = Annotated[LoopId, Depends(_loop)]
LoopFilter = Annotated[LoopId | None, Depends(_loop_filter)]
Range = Annotated[tuple[int, int], Depends(_range)]
Id = Annotated[int, Path(ge=1, lt=2**62)]
Limit = Annotated[int, Query(ge=1, le=1000)]
Before = Annotated[int | None, Query(ge=1, lt=2**62, description="The id at which the last page ended.")]


def require_same_origin(request: Request) -> None:
    """Refuse a request from another site.

    Browsers say where one comes from; other clients do not, and pass.
    """
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        is_foreign = site not in ("same-origin", "none")
    else:
        is_foreign = origin is not None and origin.partition("://")[2] != request.headers.get("host")
    if is_foreign:
        raise Forbidden("the request comes from another site")


def _caller(
    request: Request,
    parts: Parts,
    token: Annotated[HTTPAuthorizationCredentials | None, Depends(_TOKEN)],
    session: Annotated[str | None, Depends(_SESSION)],
) -> Identity:
    if token:
        return parts.tokens.identify(token.credentials)
    if not session:
        raise Unauthenticated("log in, or send a token as `Authorization: Bearer TOKEN`")
    identity = parts.sessions.identify(session)
    if request.method not in ("GET", "HEAD"):
        require_same_origin(request)
        if not hmac.compare_digest(
            request.headers.get(CSRF_HEADER, "").encode(), csrf_token(session).encode()
        ):
            raise Forbidden(f"the {CSRF_HEADER} header is missing or wrong")
    return identity


def _at_least(role: Role) -> Callable[[Identity], Awaitable[Identity]]:
    async def check(caller: Annotated[Identity, Depends(_caller)]) -> Identity:
        if not caller.may_act_as(role):
            raise Forbidden(f"this needs the role {role}, and {caller.user} has {caller.role}")
        return caller

    return check


Viewer = Annotated[Identity, Depends(_at_least("viewer"))]
Operator = Annotated[Identity, Depends(_at_least("operator"))]
Engineer = Annotated[Identity, Depends(_at_least("engineer"))]
