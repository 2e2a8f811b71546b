"""Bearer tokens, for the command line and for programs."""

import hmac
import secrets
import time
from typing import Annotated

from pydantic import Field

from heatloop.fleet.access.hashing import digest, new_secret
from heatloop.fleet.access.roles import Identity, Role, lesser
from heatloop.fleet.access.users import UserName, Users
from heatloop.fleet.audit import Audit, AuditedChange
from heatloop.fleet.database import Database
from heatloop.fleet.errors import Conflict, NotFound, Unauthenticated
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.base import Report, Spec, Text

# The brackets keep it apart from every user's name.
STARTUP_USER = "(startup token)"


class Token(Report):
    id: str
    user: str
    role: Role
    label: str
    created: float
    expires: float | None
    revoked: float | None


class IssuedToken(Token):
    token: str = Field(description="The secret. It is shown only this once.")


class NewToken(Spec):
    user: UserName
    role: Role | None = Field(None, description="At most the user's own, which is the default.")
    label: Annotated[str, Field(max_length=128)] = ""
    days: Annotated[float, Field(gt=0, le=36500)] | None = Field(None, description="Null never expires.")
    reason: Text = ""


class Tokens:
    def __init__(self, database: Database, audit: Audit, users: Users, startup: str | None = None) -> None:
        """`startup` is an engineer's token that is never stored, and so ends with this process."""
        self._database = database
        self._audit = audit
        self._users = users
        self._startup = digest(startup) if startup else None

    def all(self) -> list[Token]:
        return [Token(**row) for row in self._database.query("SELECT * FROM tokens ORDER BY created")]

    def get(self, id: str) -> Token:
        for row in self._database.query("SELECT * FROM tokens WHERE id = ?", id):
            return Token(**row)
        raise NotFound("there is no token with that id")

    def issue(self, new: NewToken, by: str) -> IssuedToken:
        id, secret, now = secrets.token_hex(4), f"hl_{new_secret()}", time.time()
        with self._database.transaction():
            user = self._users.get(new.user)
            if user.disabled is not None:
                raise Conflict(f"{user.name} is disabled: enable them first")
            role = new.role or user.role
            if lesser(role, user.role) != role:
                raise InputError(f"{user.name} has the role {user.role}, so their token cannot be {role}")
            expires = new.days and now + new.days * 86400
            self._database.execute(
                "INSERT INTO tokens VALUES (?, ?, ?, ?, ?, ?, ?, NULL)",
                *(id, digest(secret), user.name, role, new.label, now, expires),
            )
            token = self.get(id)
            self._audit.record(
                AuditedChange(
                    user=by, action="issue-token", target=f"token:{id}", after=token, reason=new.reason
                )
            )
        return IssuedToken(**dict(token), token=secret)

    def revoke(self, id: str, by: str, reason: str = "") -> Token:
        with self._database.transaction():
            before = self.get(id)
            if before.revoked:
                return before
            self._database.execute("UPDATE tokens SET revoked = ? WHERE id = ?", time.time(), id)
            after = self.get(id)
            self._audit.record(
                AuditedChange(
                    user=by,
                    action="revoke-token",
                    target=f"token:{id}",
                    before=before,
                    after=after,
                    reason=reason,
                )
            )
            return after

    def identify(self, secret: str) -> Identity:
        """Return whose token this is. Its role is never more than its user's present role."""
        hashed = digest(secret)
        if self._startup and hmac.compare_digest(hashed, self._startup):
            return Identity(user=STARTUP_USER, role="engineer")
        for user, role, own_role in self._database.query(
            "SELECT user, tokens.role, users.role FROM tokens JOIN users ON name = user"
            " WHERE secret_hash = ? AND revoked IS NULL AND (expires IS NULL OR expires > ?)"
            " AND disabled IS NULL",
            hashed,
            time.time(),
        ):
            return Identity(user=user, role=lesser(role, own_role))
        raise Unauthenticated("the token is unknown, expired or revoked, or its user is disabled")
