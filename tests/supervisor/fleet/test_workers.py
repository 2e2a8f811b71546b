import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from heatloop import HeatloopError, InputError
from heatloop.fleet.workers import Workers
from heatloop.times import parse_timestamp
from tests.support.services import wait_until


def test_work_runs_in_one_low_priority_process_that_close_ends():
    with closing(Workers(1, 120)) as workers:
        worker = psutil.Process(workers.run(os.getpid))
        assert worker.nice() > os.nice(0) or worker.nice() == 19
        with pytest.raises(InputError, match="is not a time"):
            workers.run(parse_timestamp, "soon", 0)
        with pytest.raises(HeatloopError, match="the calculation failed"):
            workers.run(int, "one")
        assert workers.run(print, "noise") is None
        assert workers.run(os.getpid) == worker.pid
    assert not worker.is_running()


def test_a_worker_that_dies_is_replaced():
    with closing(Workers(1, 120)) as workers:
        with pytest.raises(HeatloopError, match="was stopped"):
            workers.run(os._exit, 1)
        assert workers.run(abs, -1) == 1


def test_work_past_the_time_limit_is_ended():
    with closing(Workers(1, 0.2)) as workers, pytest.raises(HeatloopError, match=r"over 0\.2 s"):
        workers.run(time.sleep, 600)


def test_a_busy_worker_ends_when_its_supervisor_is_killed():
    program = (
        "from heatloop.fleet.workers import Workers\n"
        "Workers(1, 600).run(exec, 'import os; print(os.getpid(), flush=True)\\nwhile True: pass')"
    )
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.PIPE) as parent:
        worker = psutil.Process(int(parent.stderr.readline()))
        parent.kill()

    def has_ended():
        try:
            return worker.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    assert wait_until(has_ended, "the worker's end")
