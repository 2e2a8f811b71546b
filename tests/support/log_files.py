"""One small run, written out in whatever way a test of the log reader needs."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from heatloop.logs import read_log_bytes
from heatloop_edge.errors import InputError

TIME = np.arange(60) * 2.0
INPUT = np.where((TIME >= 20) & (TIME < 80), 42.5, 0.0)
OUTPUT = np.round(21 + np.convolve(INPUT, 0.02 * 0.93 ** np.arange(60))[:60], 2)
RUN = list(zip(TIME.tolist(), INPUT.tolist(), OUTPUT.tolist(), strict=True))
EVENING = datetime(2024, 3, 13, 23, 59)  # The run passes midnight.
HEADER = "time,heater,temperature"


def text(header=HEADER, row="{t:g},{u:g},{y}", start=EVENING):
    """`row` is a format or a function of t, u, y, the row's number n, and its datetime d."""
    write = row.format if isinstance(row, str) else row
    rows = [write(t=t, u=u, y=y, n=n, d=start + timedelta(seconds=t)) for n, (t, u, y) in enumerate(RUN, 1)]
    return "\n".join([header, *rows] if header else rows) + "\n"


def read(content, **options):
    return read_log_bytes(content.encode() if isinstance(content, str) else content, "run.csv", **options)


def assert_run(content, **options):
    log = read(content, **options)
    np.testing.assert_allclose([log.time, log.input, log.output], [TIME, INPUT, OUTPUT], atol=2e-3)
    return log


def assert_refused(content, cause, **options):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def has_note(log, words):
    return any(words in note for note in log.notes)
