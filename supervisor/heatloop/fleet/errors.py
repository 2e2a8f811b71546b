"""Why the supervisor turns a request down. The API gives each its own status."""

from heatloop_edge.errors import HeatloopError, InputError


class NotFound(InputError):
    """No such user, token, version, fit, proposal or job."""


class Unauthenticated(HeatloopError):
    """No valid token, session or password."""


class Forbidden(HeatloopError):
    """The caller's role does not allow it."""


class TooManyAttempts(HeatloopError):
    def __init__(self, wait: int) -> None:
        super().__init__(f"too many failed logins: try again in {wait} s")
        self.wait = wait


class Conflict(HeatloopError):
    """Things are no longer as the caller saw them."""


class Rejected(HeatloopError):
    """The edge refused the command."""


class Unsafe(HeatloopError):
    """The guard refused the controller."""


class Busy(HeatloopError):
    """There is no room for more work now."""
