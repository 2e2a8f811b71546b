"""A real shortage of file descriptors."""

import resource
from contextlib import contextmanager


@contextmanager
def no_file_descriptors(pid=0):
    """Within this, the process `pid`, or else this one, can open nothing. What is open stays so."""
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    try:
        yield
    finally:
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
