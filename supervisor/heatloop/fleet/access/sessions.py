"""Logins by password, for browsers."""

import time
from contextlib import suppress
from typing import NamedTuple

from heatloop.fleet.access.hashing import digest, new_secret
from heatloop.fleet.access.roles import Identity
from heatloop.fleet.access.throttle import LoginThrottle
from heatloop.fleet.access.users import User, Users
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database, StorageError
from heatloop.fleet.errors import Unauthenticated

SESSION_SECONDS = 12 * 3600


class _UnwrittenSession(NamedTuple):
    user: str
    expires: float
    last_change: int  # The session ends when the user is next changed.


class Sessions:
    """Logging in and out works on a full disk too, because an operator needs it to switch a heater off."""

    def __init__(self, database: Database, audit: Audit, users: Users) -> None:
        self._database = database
        self._audit = audit
        self._users = users
        self._throttle = LoginThrottle()
        # These hold the hashes of the sessions whose start, or whose end, could not be written.
        self._started: dict[str, _UnwrittenSession] = {}
        self._ended: set[str] = set()
        database.keepers.append(self._write_ends)

    def check_password(self, name: str, password: str, address: str) -> User:
        self._throttle.attempt(name.lower(), address, time.monotonic())
        user = self._users.verify(name, password)
        if user is None:
            # An unknown name is left out: it may be a password typed into the wrong field.
            known = next((each.name for each in self._users.all() if each.name.lower() == name.lower()), None)
            self._audit.record_or_keep(
                _login(known or "(unknown)").failed("refused", f"failed from {address}")
            )
            raise Unauthenticated("wrong name or password")
        if user.disabled is not None:
            self._audit.record_or_keep(_login(user.name).failed("refused", f"disabled, from {address}"))
            raise Unauthenticated(f"{user.name} is disabled: ask an engineer")
        self._throttle.succeeded(name.lower(), address)
        return user

    def log_in(self, name: str, password: str, address: str) -> str:
        """Start a session, and return its secret."""
        user = self.check_password(name, password, address)
        secret, now = new_secret(), time.time()
        try:
            with self._database.transaction():
                self._database.execute("DELETE FROM sessions WHERE expires <= ?", now)
                self._database.execute(
                    "INSERT INTO sessions VALUES (?, ?, ?)", digest(secret), user.name, now + SESSION_SECONDS
                )
        except StorageError:
            with self._database.file.lock:
                self._started = {key: each for key, each in self._started.items() if each.expires > now}
                session = _UnwrittenSession(user.name, now + SESSION_SECONDS, self._last_change(user.name))
                self._started[digest(secret)] = session
        self._audit.record_or_keep(_login(user.name, f"from {address}"))
        return secret

    def log_out(self, secret: str) -> None:
        with self._database.file.lock, suppress(StorageError):
            if self._started.pop(digest(secret), None) is None:
                self._ended.add(digest(secret))
                self._write_ends()

    def _write_ends(self) -> None:
        for hashed in self._ended.copy():
            self._database.execute("DELETE FROM sessions WHERE secret_hash = ?", hashed)
            self._ended.discard(hashed)

    def identify(self, secret: str) -> Identity:
        for row in self._database.query(
            "SELECT name, role FROM users WHERE name = ? AND disabled IS NULL", self._holder(digest(secret))
        ):
            return Identity(user=row["name"], role=row["role"])
        raise Unauthenticated("the session has ended: log in again")

    def _holder(self, hashed: str) -> str | None:
        if kept := self._started.get(hashed):
            is_open = kept.expires > time.time() and kept.last_change == self._last_change(kept.user)
            return kept.user if is_open else None
        if hashed in self._ended:
            return None
        select = "SELECT user FROM sessions WHERE secret_hash = ? AND expires > ?"
        return next((str(user) for (user,) in self._database.query(select, hashed, time.time())), None)

    def _last_change(self, name: str) -> int:
        """Return the id of a user's last change in the audit, which another process may have made."""
        select = "SELECT id FROM audit WHERE target = ? AND action != 'log-in' ORDER BY id DESC LIMIT 1"
        return next((int(id) for (id,) in self._database.query(select, f"user:{name}")), 0)


def csrf_token(session_secret: str) -> str:
    """Return a session's CSRF token, which only a page that can read the supervisor's answers learns."""
    return digest(f"csrf:{session_secret}")


def _login(user: str, detail: str = "") -> AuditedChange:
    return AuditedChange(user=user, action="log-in", target=f"user:{user}", detail=detail)
