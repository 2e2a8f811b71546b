"""Logins by password, for browsers."""

import time

from heatloop.fleet.access.hashing import digest, new_secret
from heatloop.fleet.access.roles import Identity
from heatloop.fleet.access.throttle import LoginThrottle
from heatloop.fleet.access.users import User, Users
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Unauthenticated

SESSION_SECONDS = 12 * 3600


class Sessions:
    def __init__(self, database: Database, audit: Audit, users: Users) -> None:
        self._database = database
        self._audit = audit
        self._users = users
        self._throttle = LoginThrottle()

    def check_password(self, name: str, password: str, address: str) -> User:
        self._throttle.attempt(name.lower(), address, time.monotonic())
        user = self._users.verify(name, password)
        if user is None:
            # An unknown name is left out: it may be a password typed into the wrong field.
            known = next((each.name for each in self._users.all() if each.name.lower() == name.lower()), None)
            self._audit.record(_login(known or "(unknown)").failed("refused", f"failed from {address}"))
            raise Unauthenticated("wrong name or password")
        self._throttle.succeeded(name.lower(), address)
        return user

    def log_in(self, name: str, password: str, address: str) -> str:
        """Start a session, and return its secret."""
        user = self.check_password(name, password, address)
        secret, now = new_secret(), time.time()
        with self._database.transaction():
            self._database.execute("DELETE FROM sessions WHERE expires <= ?", now)
            self._database.execute(
                "INSERT INTO sessions VALUES (?, ?, ?)", digest(secret), user.name, now + SESSION_SECONDS
            )
            self._audit.record(_login(user.name, f"from {address}"))
        return secret

    def log_out(self, secret: str) -> None:
        self._database.execute("DELETE FROM sessions WHERE secret_hash = ?", digest(secret))

    def identify(self, secret: str) -> Identity:
        for row in self._database.query(
            "SELECT user, role FROM sessions JOIN users ON name = user WHERE secret_hash = ? AND expires > ?",
            digest(secret),
            time.time(),
        ):
            return Identity(**row)
        raise Unauthenticated("the session has ended: log in again")


def csrf_token(session_secret: str) -> str:
    """Return a session's CSRF token, which only a page that can read the supervisor's answers learns."""
    return digest(f"csrf:{session_secret}")


def _login(user: str, detail: str = "") -> AuditedChange:
    return AuditedChange(user=user, action="log-in", target=f"user:{user}", detail=detail)
