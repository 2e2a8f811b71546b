"""Rollups that any number of writers keep right without reading the database or knowing of each other.

InfluxDB cannot widen a stored minimum, only overwrite it. So each writer keeps its own point in a bucket,
at a random offset from the bucket's start, and readers merge all the points of a bucket. The points travel
with their samples: whatever was acknowledged is in the rollups too. A writer that forgets a point (a restart,
a failed write, a late backlog) simply begins another.
"""

import random
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from heatloop.history.envelope import FIELDS, MINUTE, ROLLUPS, Envelope, merge, minute_parts, widen
from heatloop.history.influx.lines import field_list, tags
from heatloop.history.store import Delivery

MEASUREMENTS = {width: f"peaks_{width // MINUTE}m" for width in ROLLUPS}

_OFFSETS = 10**10  # A point's random offset is below this many ns, which is within the shortest bucket.
# An unused point is remembered for at least this many seconds. A live one is used once a minute.
_MEMORY = 90.0
_MOST_REMEMBERED = 300_000

_Key = tuple[str, str, str, int, int]  # A key is a site, an agent, a loop, a width and a start.
_Point = tuple[int, Envelope]  # A point is a time, and the envelope that is known to be stored there.


class Rollups:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        # This generator is private, so that no global seed can make two writers collide.
        self._random = random.Random()
        self._recent: dict[_Key, _Point] = {}
        self._older: dict[_Key, _Point] = {}
        self._turned = time.monotonic()

    @contextmanager
    def writing(self, deliveries: Sequence[Delivery]) -> Iterator[list[str]]:
        """Yield the lines to write with these samples. Leaving without an error says that they are stored."""
        minutes: dict[_Key, Envelope] = {}
        for site, agent, samples, _ in deliveries:
            for loop, timestamp, envelope in minute_parts(samples):
                widen(minutes, (site, agent, loop, MINUTE, timestamp - timestamp % MINUTE), envelope)
        changed = self._claim(minutes)
        # What a stored minute covers is covered by the longer buckets that were written with it.
        longer: dict[_Key, Envelope] = {}
        for (site, agent, loop, _, start), (_, envelope) in changed.items():
            for width in ROLLUPS[1:]:
                widen(longer, (site, agent, loop, width, start - start % width), envelope)
        changed |= self._claim(longer)
        yield [_line(key, point) for key, point in changed.items()]
        with self._lock:
            self._recent.update(changed)

    def _claim(self, arrived: dict[_Key, Envelope]) -> dict[_Key, _Point]:
        """Return the points that must change.

        They are forgotten meanwhile, so that no two writes race for one.
        """
        changed = {}
        with self._lock:
            if time.monotonic() > self._turned + _MEMORY or len(self._recent) > _MOST_REMEMBERED:
                self._older, self._recent, self._turned = self._recent, {}, time.monotonic()
            for key, envelope in arrived.items():
                point = self._recent.pop(key, None) or self._older.pop(key, None)
                if point is None:
                    changed[key] = (key[-1] + self._random.randrange(_OFFSETS), envelope)
                elif (widened := merge(point[1], envelope)) != point[1]:
                    changed[key] = (point[0], widened)
                else:
                    self._recent[key] = point
        return changed


def _line(key: _Key, point: _Point) -> str:
    site, agent, loop, width, _ = key
    fields = field_list(FIELDS, point[1])
    return f"{MEASUREMENTS[width]},{tags(site, agent, loop)} {fields} {point[0]}"
