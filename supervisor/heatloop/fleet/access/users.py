"""Users and their passwords."""

import time
from typing import Annotated, Any

from pydantic import Field, SecretStr

from heatloop.fleet.access.hashing import hash_password, password_matches
from heatloop.fleet.access.preferences import drop_preferences
from heatloop.fleet.access.roles import Role
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, Spec, Text

UserName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.@-]{0,63}$")]
Password = Annotated[SecretStr, Field(max_length=256)]
MIN_PASSWORD = 10


class User(Report):
    name: str
    role: Role
    has_password: bool
    created: float
    disabled: float | None = Field(None, description="Since when the user cannot log in or use a token.")


class NewUser(Spec):
    name: UserName
    role: Role
    password: Password | None = Field(None, description="Without one, the user can only use tokens.")
    reason: Text = ""


class UserChange(Spec):
    role: Role | None = None
    password: Password | None = None
    disabled: bool | None = None
    reason: Text = ""


class Users:
    def __init__(self, database: Database, audit: Audit) -> None:
        self._database = database
        self._audit = audit

    def all(self) -> list[User]:
        return [_user(row) for row in self._database.query("SELECT * FROM users ORDER BY name")]

    def get(self, name: str) -> User:
        for row in self._database.query("SELECT * FROM users WHERE name = ?", name):
            return _user(row)
        raise NotFound(f"there is no user {name[:64]!r}")

    def verify(self, name: str, password: str) -> User | None:
        rows = self._database.query("SELECT * FROM users WHERE name = ?", name)
        matches = password_matches(password, rows[0]["password_hash"] if rows else None)
        return _user(rows[0]) if matches else None

    def add(self, new: NewUser, by: str) -> User:
        hashed = _hashed(new.password)
        with self._database.transaction():
            if self._database.query("SELECT 1 FROM users WHERE name = ?", new.name):
                raise Conflict(f"there is a user {new.name} already")
            self._database.execute(
                "INSERT INTO users VALUES (?, ?, ?, ?, NULL)", new.name, new.role, hashed, time.time()
            )
            self._record(by, "add-user", new.name, None, {"role": new.role}, new.reason)
            return self.get(new.name)

    def change(self, name: str, change: UserChange, by: str) -> User:
        """Change a user's role or password, or disable or enable them.

        A new password ends the user's sessions, and so does disabling. Their tokens work again once enabled.
        """
        if change.role is None and change.password is None and change.disabled is None:
            raise InputError("give a role or a password, or say whether the user is disabled")
        hashed = _hashed(change.password)
        with self._database.transaction():
            user = self.get(name)
            before: dict[str, object] = {"role": user.role}
            after: dict[str, object] = {"role": change.role or user.role}
            if after["role"] != "engineer" or change.disabled:
                self._keep_an_engineer(user)
            self._database.execute("UPDATE users SET role = ? WHERE name = ?", after["role"], name)
            if hashed:
                self._database.execute("UPDATE users SET password_hash = ? WHERE name = ?", hashed, name)
                after["password"] = "changed"
            if change.disabled is not None:
                since = (user.disabled or time.time()) if change.disabled else None
                self._database.execute("UPDATE users SET disabled = ? WHERE name = ?", since, name)
                before["disabled"], after["disabled"] = user.disabled is not None, change.disabled
            if hashed or change.disabled:
                self._database.execute("DELETE FROM sessions WHERE user = ?", user.name)
            action = {None: "change-user", True: "disable-user", False: "enable-user"}[change.disabled]
            self._record(by, action, user.name, before, after, change.reason)
            return self.get(name)

    def remove(self, name: str, by: str, reason: str = "") -> User:
        """Remove a user, end their sessions and revoke their tokens."""
        with self._database.transaction():
            user = self.get(name)
            self._keep_an_engineer(user)
            self._database.execute("DELETE FROM users WHERE name = ?", name)
            self._database.execute("DELETE FROM sessions WHERE user = ?", user.name)
            self._database.execute(
                "UPDATE tokens SET revoked = ? WHERE user = ? AND revoked IS NULL", time.time(), user.name
            )
            drop_preferences(self._database, user.name)
            self._record(by, "remove-user", user.name, {"role": user.role}, None, reason)
            return user

    def _keep_an_engineer(self, leaving: User) -> None:
        if [user for user in self.all() if user.role == "engineer" and user.disabled is None] == [leaving]:
            raise Conflict(f"{leaving.name} is the last engineer: add or enable another first")

    def _record(self, by: str, action: str, name: str, before: Any, after: Any, reason: str) -> None:
        self._audit.record(
            AuditedChange(
                user=by, action=action, target=f"user:{name}", before=before, after=after, reason=reason
            )
        )


def _user(row: Any) -> User:
    return User(**row, has_password=row["password_hash"] is not None)


def _hashed(password: SecretStr | None) -> str | None:
    if password is None:
        return None
    if len(password) < MIN_PASSWORD:
        raise InputError(f"a password needs at least {MIN_PASSWORD} characters")
    return hash_password(password.get_secret_value())
