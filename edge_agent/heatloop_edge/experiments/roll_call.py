"""The roll call of a machine: each heater in turn gives one short pulse, and its own sensor must answer.

Each generator here yields once a period, and the readings are new when it goes on.
"""

from collections.abc import Generator, Iterator, Sequence

from heatloop_edge.experiments.reach import patience
from heatloop_edge.experiments.zone import ZoneUnderTest

_ANSWER, _LEAST_ANSWER = 2.0, 1.0  # resolutions, and K: a rise that is no noise
_LEAD = 2.0  # times the rise of its own sensor, by which another must lead to count as the one that answered
_LATE = 1.5  # times the slowest answer so far; a zone that takes longer is asked twice
_FADED = 0.5  # of the steepest slope: the coast has shown how long it lasts


class JointTestError(Exception):
    """Why a machine's test gives up."""


class _Listener:
    """How far one sensor has risen since a pulse began, beyond the rise that it had already."""

    def __init__(self, zone: ZoneUnderTest, span: float) -> None:
        self.zone, self._began = zone, zone.trace.now
        slope = zone.trace.slope(span)
        self._trend = slope if slope * span > zone.trace.resolution / 2 else 0.0
        self.start = self._lowest = zone.reading
        self.rise = 0.0

    @property
    def has_answered(self) -> bool:
        return self.rise >= max(_ANSWER * self.zone.trace.resolution, _LEAST_ANSWER)

    def listen(self) -> None:
        level = self.zone.reading - self._trend * (self.zone.trace.now - self._began)
        self._lowest = min(self._lowest, level)
        self.rise = level - self._lowest


class RollCall:
    def __init__(self, zones: Sequence[ZoneUnderTest]) -> None:
        self.suspicion = ""  # what it has heard from another zone's sensor, until it knows why
        self._zones = zones
        self._span = 0.0  # s of the last coast, which show the sensors' trends; none has one at first
        self._longest = 0.0  # s until the slowest answer so far

    def call(self, zone: ZoneUnderTest) -> Iterator[None]:
        """Set the zone's lag and rate, or raise JointTestError."""
        began, start = zone.trace.now, zone.reading
        ring, heard = [zone], (yield from self._pulse(zone))
        waited, has_stirred = zone.switched_at - began, zone.reading - start > zone.trace.resolution
        is_late = 0 < _LATE * self._longest < waited
        # Crossed wires form a ring: the heater of each zone in it warms the sensor of the next.
        while heard and heard not in ring:
            ring.append(heard)
            heard = yield from self._pulse(heard)
        if heard is zone and len(ring) > 1:
            raise JointTestError(_crossed([each.name for each in ring]))
        # Heat from earlier pulses can pass for a late answer, or reach another sensor first.
        if is_late if heard is zone else len(ring) > 1 and has_stirred:
            heard = yield from self._pulse(zone)
        if heard is zone:
            self._longest, self.suspicion = max(self._longest, waited), ""
            return
        other = f", though that of {ring[1].name} rose" if len(ring) > 1 else ""
        raise JointTestError(
            f"{zone.name} does not answer its heater: in {zone.trace.now - began:.0f} s its reading has gone "
            f"from {start:.1f} to {zone.reading:.1f} °C{other}. Check that its sensor is in place, then "
            "the heater, its fuse and its supply"
        )

    def _pulse(self, zone: ZoneUnderTest) -> Generator[None, None, ZoneUnderTest | None]:
        """Return the zone whose sensor answered this heater, once the coast has faded."""
        listeners = [_Listener(each, self._span) for each in self._zones]
        own, trace = listeners[self._zones.index(zone)], zone.trace
        began, heat_before, heard = trace.now, zone.heat, None
        zone.switch(True)
        while heard is None and trace.now - began <= patience(trace.period):
            yield
            for each in listeners:
                each.listen()
            rivals = [each for each in listeners if each.has_answered and each.rise > _LEAD * own.rise]
            heard = max(rivals, key=lambda each: each.rise) if rivals else own if own.has_answered else None
        zone.switch(False)
        if heard is None:
            return None
        if heard is not own and not self.suspicion:
            first, second = (each.name for each in self._zones if each in (zone, heard.zone))
            self.suspicion = (
                f"the sensor of {heard.zone.name} rose while only {zone.name} was heated, so the sensors or "
                f"the heaters of {first} and {second} are swapped, or the relay of {heard.zone.name} is stuck"
            )
        slope = yield from self._coast(heard.zone, began)
        self._span = lag = trace.now - zone.switched_at
        if heard is own:
            rise = max(zone.reading - own.start, own.rise) + max(slope, 0.0) * lag
            zone.lag, zone.rate = lag, rise / max(zone.heat - heat_before, trace.period)
        return heard.zone

    def _coast(self, zone: ZoneUnderTest, began: float) -> Generator[None, None, float]:
        """Wait until the rise has slowed, and return its slope."""
        trace, cut_at, steepest = zone.trace, zone.trace.now, 0.0
        while True:
            yield
            slope = trace.slope((trace.now - began) / 2)
            steepest, since = max(steepest, slope), trace.now - cut_at
            has_faded = slope <= _FADED * steepest and since >= (cut_at - began) / 2
            if has_faded or since > patience(trace.period):
                return slope


def _crossed(names: Sequence[str]) -> str:
    listed = f"{', '.join(names[:-1])} and {names[-1]}"
    return (
        f"the sensors or the heaters of {listed} are swapped: the heater of {names[0]} warms the sensor of "
        f"{names[1]}, and that of {names[-1]} warms the sensor of {names[0]}. Check their wiring"
    )
