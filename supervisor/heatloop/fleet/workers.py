"""Low-priority processes for numerical work, which in a thread would hold up ingest and the API.

Not multiprocessing: that imports the embedding program's main module again, cannot stop a running task,
and leaves its workers behind when their parent is killed.
"""

import importlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any, ParamSpec, TypeVar, cast

from heatloop.fleet.errors import Busy
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.loading import loading

NICENESS = 5
MAX_WAITING = 16

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_Process = subprocess.Popen[bytes]


class Workers:
    """Processes start on first use, and one that dies or overruns is replaced."""

    def __init__(self, count: int, time_limit: float) -> None:
        self._time_limit = time_limit
        self._places = threading.Semaphore(count + MAX_WAITING)
        self._turns = threading.Semaphore(count)
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._all: set[_Process] = set()
        self._closed = False

    def run(
        self, task: Callable[_Arguments, _Result], *args: _Arguments.args, **kwargs: _Arguments.kwargs
    ) -> _Result:
        """Wait for the result of a module-level function."""
        if not self._places.acquire(blocking=False):
            raise Busy("too many calculations are waiting: try again shortly")
        try:
            with self._turns:
                failure, result = self._exchange(pickle.dumps((task, args, kwargs)))
        finally:
            self._places.release()
        if failure:
            raise failure(result)
        return cast(_Result, result)

    def prepare(self, module: str) -> None:
        """Have a first process start and import `module`, without waiting for it."""

        def load() -> None:
            with suppress(HeatloopError):
                self.run(_load, module)

        if not self._all:
            threading.Thread(target=load, name="prepare", daemon=True).start()

    def _exchange(self, request: bytes) -> Any:
        process = self._take()
        assert process.stdin and process.stdout
        overrun = threading.Timer(self._time_limit, process.kill)
        overrun.daemon = True
        overrun.start()
        try:
            _send(process.stdin, request)
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                self._all.discard(process)
            _end(process)
            raise HeatloopError(
                f"the calculation was stopped, ran out of memory or took over {self._time_limit:g} s"
            ) from None
        finally:
            overrun.cancel()
        with self._lock:
            self._idle.append(process)
        return answer

    def _take(self) -> _Process:
        with self._lock:
            if self._closed:
                raise Busy("the supervisor is stopping")
            while self._idle:
                process = self._idle.pop()
                if process.poll() is None:
                    return process
                self._all.discard(process)
                _end(process)
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the supervisor, which then ends its workers itself.
            )
            self._all.add(process)
            return process

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for process in self._all:
                process.kill()
                process.wait()
            while self._idle:
                _end(self._idle.pop())


def _load(module: str) -> None:
    with loading():
        importlib.import_module(module)


def _end(process: _Process) -> None:
    process.kill()
    with suppress(OSError), process:
        pass


def _send(pipe: IO[bytes], request: bytes) -> None:
    # The request is pickled once more, so that the reader need not import anything to find its end.
    pickle.dump(request, pipe)
    pipe.flush()


def _serve() -> None:
    os.nice(NICENESS)
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # A stray print must not garble an answer.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_read_requests, args=(requests,), daemon=True).start()
    while True:
        answers.write(_answer(requests.get()))
        answers.flush()


def _read_requests(requests: "queue.SimpleQueue[bytes]") -> None:
    """The pipe closes however the supervisor ends, and then so does this process, even in mid-task."""
    try:
        while True:
            requests.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def _answer(request: bytes) -> bytes:
    try:
        with loading():
            task, args, kwargs = pickle.loads(request)
        return pickle.dumps((None, task(*args, **kwargs)))
    except HeatloopError as error:
        return pickle.dumps((InputError if isinstance(error, InputError) else HeatloopError, str(error)))
    except Exception as error:
        traceback.print_exc()
        return pickle.dumps((HeatloopError, f"the calculation failed: {error!r}"))


if __name__ == "__main__":
    _serve()
