"""Sessions, users and tokens."""

from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from pydantic import Field

from heatloop.fleet.access.preferences import Preferences, read_preferences, save_preferences
from heatloop.fleet.access.roles import Identity
from heatloop.fleet.access.sessions import SESSION_SECONDS, csrf_token
from heatloop.fleet.access.tokens import IssuedToken, NewToken, Token
from heatloop.fleet.access.users import NewUser, Password, User, UserChange
from heatloop.fleet.supervisor import Supervisor
from heatloop.web.context import COOKIE, Engineer, Parts, Viewer, require_same_origin
from heatloop_edge.protocol.base import ShortText, Spec
from heatloop_edge.temperatures import TemperatureUnit

router = APIRouter(tags=["access"])

Why = Annotated[str, Query(max_length=2000)]


class Login(Spec):
    name: ShortText
    password: Password


class PasswordChange(Spec):
    current: Password
    password: Password


class LoginSession(Identity):
    csrf_token: str | None = Field(description="Send it as X-CSRF-Token with each change. Null for a token.")
    temperature_unit: TemperatureUnit = Field(
        "C", description="For display. The API always takes and gives °C."
    )


def _session(parts: Supervisor, caller: Identity, secret: str | None) -> LoginSession:
    preferences = read_preferences(parts.database, caller.user)
    return LoginSession(
        **dict(caller), **dict(preferences), csrf_token=csrf_token(secret) if secret else None
    )


def _address(request: Request) -> str:
    return request.client.host if request.client else "unknown"


@router.post("/session", dependencies=[Depends(require_same_origin)])
def log_in(parts: Parts, login: Login, request: Request, response: Response) -> LoginSession:
    """Log in, and set the session cookie."""
    secret = parts.sessions.log_in(login.name, login.password.get_secret_value(), _address(request))
    is_tls = request.url.scheme == "https"
    response.set_cookie(COOKIE, secret, SESSION_SECONDS, httponly=True, samesite="strict", secure=is_tls)
    return _session(parts, parts.sessions.identify(secret), secret)


@router.get("/session")
def who_am_i(caller: Viewer, parts: Parts, request: Request) -> LoginSession:
    return _session(parts, caller, request.cookies.get(COOKIE))


@router.put("/session/preferences")
def change_preferences(
    caller: Viewer, parts: Parts, preferences: Preferences, request: Request
) -> LoginSession:
    """Choose °C or °F for your own console, in any browser."""
    save_preferences(parts.database, caller.user, preferences)
    return _session(parts, caller, request.cookies.get(COOKIE))


@router.delete("/session", status_code=204)
def log_out(_: Viewer, parts: Parts, request: Request, response: Response) -> None:
    parts.sessions.log_out(request.cookies.get(COOKIE, ""))
    response.delete_cookie(COOKIE)


@router.put("/session/password")
def change_own_password(caller: Viewer, parts: Parts, body: PasswordChange, request: Request) -> User:
    """Change your own password, which ends all of your sessions."""
    parts.sessions.check_password(caller.user, body.current.get_secret_value(), _address(request))
    return parts.users.change(caller.user, UserChange(password=body.password), caller.user)


@router.get("/users")
def list_users(_: Engineer, parts: Parts) -> list[User]:
    return parts.users.all()


@router.post("/users", status_code=201)
def add_user(caller: Engineer, parts: Parts, new: NewUser) -> User:
    return parts.users.add(new, caller.user)


@router.patch("/users/{name}")
def change_user(caller: Engineer, parts: Parts, name: str, change: UserChange) -> User:
    return parts.users.change(name, change, caller.user)


@router.delete("/users/{name}")
def remove_user(caller: Engineer, parts: Parts, name: str, reason: Why = "") -> User:
    """Remove a user. Their sessions end and their tokens are revoked."""
    return parts.users.remove(name, caller.user, reason)


@router.get("/tokens")
def list_tokens(_: Engineer, parts: Parts) -> list[Token]:
    return parts.tokens.all()


@router.post("/tokens", status_code=201)
def issue_token(caller: Engineer, parts: Parts, new: NewToken) -> IssuedToken:
    return parts.tokens.issue(new, caller.user)


@router.delete("/tokens/{id}")
def revoke_token(caller: Engineer, parts: Parts, id: str, reason: Why = "") -> Token:
    return parts.tokens.revoke(id, caller.user, reason)
