"""Results that are dear to compute, shared by the workers of one run and never kept for the next."""

import fcntl
import hashlib
import os
import pickle
from functools import cache, wraps
from pathlib import Path

FOLDER_VARIABLE = "HEATLOOP_TEST_SHARED"


def once_a_run(function):
    """Like `cache`, for a function whose arguments have a telling `repr` and whose result can be pickled.

    A worker waits for another that is computing the same. Outside pytest it is a plain `cache`.
    """

    @cache
    @wraps(function)
    def shared(*args, **kwargs):
        if not (folder := os.environ.get(FOLDER_VARIABLE)):
            return function(*args, **kwargs)
        call = repr((function.__code__.co_filename, function.__qualname__, args, kwargs))
        with Path(folder, hashlib.sha256(call.encode()).hexdigest()).open("a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            file.seek(0)
            if not (stored := file.read()):
                file.write(stored := pickle.dumps(function(*args, **kwargs)))
        # The worker that computed it gets a copy too, so that a test sees the same whichever came first.
        return pickle.loads(stored)

    return shared
