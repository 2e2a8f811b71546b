"""An envelope is the least and greatest temperature, heater output and setpoint of some samples.

Merging envelopes is idempotent and takes no order, so rollups made of them survive replays and late data.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import inf
from operator import itemgetter
from typing import TypeVar

from heatloop_edge.protocol.telemetry import SampleRow

MINUTE = 60 * 10**9
ROLLUPS = (MINUTE, 15 * MINUTE)  # These widths are in ns, and each is a multiple of the first.
SIGNALS = ("output", "input", "setpoint")
FIELDS = tuple(f"{signal}_{end}" for signal in SIGNALS for end in ("min", "max"))

# The values are in the order of FIELDS. A signal with no value has the least inf and the greatest -inf.
Envelope = tuple[float, float, float, float, float, float]
Bucket = tuple[str, int, int]  # A bucket is a loop, a width and a start.

_Key = TypeVar("_Key")
_NOTHING = (inf, -inf)
_time = itemgetter(1)


def merge(a: Envelope, b: Envelope) -> Envelope:
    # This is three times as fast as min() and max(), and it runs for every live sample.
    return (
        a[0] if a[0] < b[0] else b[0],
        a[1] if a[1] > b[1] else b[1],
        a[2] if a[2] < b[2] else b[2],
        a[3] if a[3] > b[3] else b[3],
        a[4] if a[4] < b[4] else b[4],
        a[5] if a[5] > b[5] else b[5],
    )


def roll_up(samples: Sequence[SampleRow]) -> dict[Bucket, Envelope]:
    """Return the envelope of one agent's samples in every bucket that they touch."""
    buckets: dict[Bucket, Envelope] = {}
    for loop, time, envelope in minute_parts(samples):
        for width in ROLLUPS:
            widen(buckets, (loop, width, time - time % width), envelope)
    return buckets


def widen(envelopes: dict[_Key, Envelope], key: _Key, envelope: Envelope) -> None:
    before = envelopes.get(key)
    envelopes[key] = merge(before, envelope) if before else envelope


def minute_parts(samples: Sequence[SampleRow]) -> Iterator[tuple[str, int, Envelope]]:
    """Yield envelopes that together cover the samples. Each is of one loop, within the minute of its time."""
    if len(samples) <= 2 * len({row[0] for row in samples}):
        # This is a live batch, and sorting it into minutes would cost several times what it saves.
        for loop, time, _, _, output, input, setpoint, _ in samples:
            outputs = _NOTHING if output is None else (output, output)
            setpoints = _NOTHING if setpoint is None else (setpoint, setpoint)
            yield loop, time, (*outputs, input, input, *setpoints)
        return
    loops = defaultdict(list)
    for row in samples:
        loops[row[0]].append(row)
    for loop, rows in loops.items():
        for time, envelope in _minutes(rows):
            yield loop, time, envelope


def _minutes(rows: list[SampleRow]) -> Iterator[tuple[int, Envelope]]:
    rows.sort(key=_time)
    first = 0
    while first < len(rows):
        time = rows[first][1]
        last = bisect_left(rows, time - time % MINUTE + MINUTE, first, key=_time)
        _, _, _, _, outputs, inputs, setpoints, _ = zip(*rows[first:last], strict=True)
        yield time, (*_extremes(outputs), *_extremes(inputs), *_extremes(setpoints))
        first = last


def _extremes(values: Sequence[float | None]) -> tuple[float, float]:
    present = [value for value in values if value is not None]
    present.sort()  # Sorting is quicker than min() and max(), since it compares floats directly.
    return (present[0], present[-1]) if present else _NOTHING
