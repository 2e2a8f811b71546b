"""The errors that reach a user, each with one message that names the cause."""


class HeatloopError(Exception):
    """A well-formed request could not be carried out. The command line exits with 1."""


class InputError(HeatloopError, ValueError):
    """A file, flag, setting or message is wrong. The command line exits with 2."""
