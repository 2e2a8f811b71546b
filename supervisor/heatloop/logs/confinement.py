"""Run the reader of a binary format in a process with limited memory and CPU time.

Such a reader allocates whatever a file declares, and there are too many ways to declare much in few bytes to
check for each. A reader that crashes takes only its own process with it.
"""

import os
import pickle
import signal
import subprocess
import sys
from typing import Any, Literal

from heatloop.logs import binary_readers
from heatloop.logs.limits import MAX_EXPANSION
from heatloop_edge.errors import InputError

_LEAST_MEMORY = 128_000_000  # bytes, beyond the interpreter and its libraries
_MOST_MEMORY = 4_000_000_000
_LEAST_CPU_TIME = 10  # s
_BYTES_PER_CPU_SECOND = 100_000  # A desktop reads over ten times as fast.


def read_confined(kind: Literal["workbook", "MATLAB file"], size: int, *arguments: object) -> Any:
    """What the reader for `kind` in `binary_readers` returns. `size` is the file's, in bytes."""
    memory = min(_LEAST_MEMORY + MAX_EXPANSION * size, _MOST_MEMORY)
    seconds = _LEAST_CPU_TIME + size // _BYTES_PER_CPU_SECOND
    # It is run by its path, because importing this package would take longer than most reads.
    finished = subprocess.run(
        [sys.executable, "-P", binary_readers.__file__],
        input=pickle.dumps((sys.path, kind, memory, seconds, arguments)),
        capture_output=True,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
        check=False,
    )
    if finished.returncode == 0:
        return pickle.loads(finished.stdout)
    cause = finished.stderr.decode("utf-8", "replace").strip()
    # Rust aborts when an allocation fails, and the kernel ends a process that uses up its CPU time.
    ended = finished.returncode < 0 and -finished.returncode in (
        signal.SIGABRT,
        signal.SIGXCPU,
        signal.SIGKILL,
    )
    if ended or "MemoryError" in cause or "limit exceeded" in cause:
        raise InputError(
            f"the cells in a {kind} of {size:,} bytes may take {memory / 1e6:,.0f} MB and {seconds} s "
            "to read, and these take more; if it is a log, save it as CSV"
        )
    last_line = cause.rpartition("\n")[2][:200] or "its reader crashed"
    raise InputError(f"the {kind} is damaged{' or has a password' * (kind == 'workbook')}: {last_line}")
