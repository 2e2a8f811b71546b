"""The errors that reach a user, each with one message that names the cause."""


class HeatloopError(Exception):
    """A well-formed request could not be carried out. The command line exits with 1."""


class InputError(HeatloopError, ValueError):
    """A file, flag, setting or message is wrong. The command line exits with 2."""


def describe(error: BaseException) -> str:
    """Give the message of one of these errors. Any other gets its type too, since `'valve'` says nothing."""
    name, text = type(error).__name__, str(error)
    if not text:
        return name
    return text if isinstance(error, HeatloopError) else f"{name}: {text}"
