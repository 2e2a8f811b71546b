"""Secrets are stored only as hashes."""

import hashlib
import secrets
import threading
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

# These are OWASP's least settings for Argon2id. Hashing two at a time bounds the memory that a rush of logins
# can take.
_HASHER = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)
_TURNS = threading.Semaphore(2)


def hash_password(password: str) -> str:
    with _TURNS:
        return _HASHER.hash(_encoded(password))


def password_matches(password: str, stored: str | None) -> bool:
    """With no stored hash it takes as long to say no, so that timing does not tell which users exist."""
    against = stored or _decoy()
    with _TURNS:
        try:
            return _HASHER.verify(against, _encoded(password)) and stored is not None
        except (VerificationError, InvalidHashError):
            return False


def _encoded(secret: str) -> bytes:
    # JSON can hold lone surrogates, which strict UTF-8 cannot encode.
    return secret.encode(errors="surrogatepass")


@cache
def _decoy() -> str:
    return hash_password(new_secret())


def new_secret() -> str:
    return secrets.token_urlsafe(32)


def digest(secret: str) -> str:
    """Return a quick hash, which is enough for a random secret."""
    return hashlib.sha256(_encoded(secret)).hexdigest()
