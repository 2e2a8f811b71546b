"""The interface of a store, and what all stores do alike."""

import re
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

from heatloop.history.series import Series
from heatloop.history.trend import END_OF_TIME, TimeGrid, Trend
from heatloop_edge.errors import HeatloopError, InputError
from heatloop_edge.protocol.base import NAME_PATTERN, Name
from heatloop_edge.protocol.telemetry import Event, Sample, SampleRow
from heatloop_edge.protocol.topics import LoopId

MAX_SERIES_ROWS = 1_000_000
MAX_EVENTS = 10_000
MAX_METRICS = 100_000
PAGE_ROWS = 20_000

Values = Mapping[str, float]

_NAME = re.compile(NAME_PATTERN)
_TAGS = frozenset({"time", "site", "agent", "loop"})


class StoreUnavailable(HeatloopError):
    """The store is down, full or refuses us. What was being written must be taken as not stored."""


class StoredEvent(Event):
    site: Name
    agent: Name


class Delivery(NamedTuple):
    """What one agent sent, already validated."""

    site: str
    agent: str
    samples: Sequence[SampleRow] = ()
    events: Sequence[Event] = ()


class RangeContents(NamedTuple):
    """What a range of one loop holds."""

    rows: int
    extras: list[str]


class HeldPoints(NamedTuple):
    """How much of one agent's is in quarantine."""

    site: str
    agent: str
    points: int
    size: int  # bytes
    reason: str


class Quarantine(ABC):
    """A lasting and bounded place for the points that a store rejects. Methods may raise StoreUnavailable."""

    @property
    @abstractmethod
    def reason(self) -> str:
        """What the store said when it last rejected a point."""

    @abstractmethod
    def keep(self, deliveries: Sequence[Delivery]) -> set[tuple[str, str]]:
        """Keep the points that the store rejects. Return the agents whose points could not be kept."""

    @abstractmethod
    def held(self) -> list[HeldPoints]: ...

    @abstractmethod
    def retry(self, site: str, agent: str) -> int:
        """Offer the store the next few of an agent's points again, and return how many it now took."""

    @abstractmethod
    def lines(self, site: str, agent: str) -> Iterator[str]:
        """Yield an agent's points as text, a bounded number at a time."""

    @abstractmethod
    def discard(self, site: str, agent: str) -> int:
        """Give up an agent's points, and return their number."""


class History(ABC):
    """Blocking and thread-safe. Times are timestamps in ns since 1970, and a range is start <= time < end.

    Any method may raise StoreUnavailable.
    """

    quarantine: Quarantine | None = None  # A store that never rejects a point has none.

    @abstractmethod
    def write(self, deliveries: Sequence[Delivery]) -> int:
        """Store durably, and return how many points the store rejected. A repeat changes nothing."""

    @property
    def emptied_at(self) -> float | None:
        """The monotonic time at which the store was last found to have lost what this process had written."""
        return None

    @abstractmethod
    def check(self) -> None:
        """Raise StoreUnavailable unless the store answers."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def samples(self, loop: LoopId, start: int, end: int) -> Series:
        pages: list[Series] = []
        for page in self.pages(loop, start, end):
            pages.append(page)
            if sum(map(len, pages)) > MAX_SERIES_ROWS:
                raise InputError(f"{loop} has over {MAX_SERIES_ROWS:,} samples there: take a shorter range")
        return Series.joined(pages)

    def pages(self, loop: LoopId, start: int, end: int) -> Iterator[Series]:
        """Yield the samples in order, a bounded number at a time."""
        start, end = _range(start, end)
        while start < end and len(page := self._page(checked_names(loop), start, end, PAGE_ROWS)):
            yield page
            start = int(page.time[-1]) + 1

    def census(self, loop: LoopId, start: int, end: int) -> RangeContents:
        return self._census(checked_names(loop), *_range(start, end))

    def trend(self, loop: LoopId, start: int, end: int, points: int = 1000) -> Trend:
        """Return the least and greatest value of each signal in at most `points` buckets."""
        grid = TimeGrid.over(*_range(start, end), points)
        return Trend.from_rows(self._peaks(checked_names(loop), grid), grid.width)

    def latest(self, start: int, end: int, loop: LoopId | None = None) -> dict[LoopId, Sample]:
        """Return the last sample in the range of every loop that has one, or of `loop` alone."""
        return self._latest(*_range(start, end), loop and checked_names(loop))

    def events(
        self, start: int, end: int, loop: LoopId | None = None, limit: int = 1000, kind: str = ""
    ) -> list[StoredEvent]:
        """Return the newest `limit` events of one loop, or of all loops and agents, newest first."""
        if not 1 <= limit <= MAX_EVENTS:
            raise InputError(f"limit must be from 1 to {MAX_EVENTS:,}")
        if kind and not _NAME.fullmatch(kind):
            raise InputError(f"{kind[:80]!r} cannot be a kind of event")
        return self._events(*_range(start, end), loop and checked_names(loop), limit, kind)

    def write_metrics(self, loop: LoopId, time: int, values: Mapping[str, float | None]) -> None:
        """Store figures on a loop's performance. Those that are None or not finite are left out."""
        if finite := _finite(values):
            self._write_metrics(int(time), {checked_names(loop): finite})

    def write_agent_metrics(self, time: int, agents: Mapping[tuple[str, str], Values]) -> None:
        """Store figures on the health of agents, by site and agent."""
        self._write_metrics(
            int(time), {checked_names(LoopId(*key, "")): _finite(each) for key, each in agents.items()}
        )

    def write_run(self, loop: LoopId, time: int, figures: Mapping[str, str | float | None]) -> None:  # noqa: B027
        """Store a run's figures for dashboards, if the store can have any. The record is kept elsewhere."""

    def metrics(self, loop: LoopId, start: int, end: int) -> list[tuple[int, Values]]:
        """Return up to MAX_METRICS times and values, in order. The loop "" stands for the agent itself."""
        return self._metrics(checked_names(loop), *_range(start, end), MAX_METRICS)

    @abstractmethod
    def _page(self, loop: LoopId, start: int, end: int, limit: int) -> Series:
        """Return the first samples of the range. The page is empty only if the range is."""

    @abstractmethod
    def _census(self, loop: LoopId, start: int, end: int) -> RangeContents: ...

    @abstractmethod
    def _peaks(self, loop: LoopId, grid: TimeGrid) -> Sequence[Sequence[Any]]:
        """Return rows of a bucket's start and its envelope, in order. A bucket may come in several parts."""

    @abstractmethod
    def _latest(self, start: int, end: int, loop: LoopId | None) -> dict[LoopId, Sample]: ...

    @abstractmethod
    def _events(
        self, start: int, end: int, loop: LoopId | None, limit: int, kind: str
    ) -> list[StoredEvent]: ...

    @abstractmethod
    def _write_metrics(self, time: int, metrics: Mapping[LoopId, Values]) -> None: ...

    @abstractmethod
    def _metrics(self, loop: LoopId, start: int, end: int, limit: int) -> list[tuple[int, Values]]: ...


def newer_schema(store: str, found: int, known: int) -> InputError:
    return InputError(
        f"{store} has schema version {found}, but this Heatloop knows {known}: upgrade Heatloop"
    )


def _range(start: int, end: int) -> tuple[int, int]:
    if end < start:
        raise InputError("the range ends before it starts")
    return min(max(int(start), 0), END_OF_TIME), min(max(int(end), 0), END_OF_TIME)


def checked_names(loop: LoopId) -> LoopId:
    """Check a loop's names, since they stand unquoted in queries and a LoopId can be built from any text."""
    LoopId.parse(str(loop if loop.loop else loop._replace(loop="0")))
    return loop


def _finite(values: Mapping[str, float | None]) -> dict[str, float]:
    for name in values:
        if name in _TAGS or not _NAME.fullmatch(name):
            raise InputError(f"{name[:80]!r} cannot be the name of a metric")
    # Unlike math.isfinite, this also copes with an integer too large for a float.
    largest = sys.float_info.max
    return {
        name: float(value) for name, value in values.items() if value is not None and abs(value) <= largest
    }
