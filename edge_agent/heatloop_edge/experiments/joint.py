"""The heat-up test of a machine: all zones rise together, and then rest in turns at their targets.

The test is one generator, which yields once a period. A `gap` is how far a zone is below its target, in K.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from statistics import fmean

from heatloop_edge.dynamics.rooms import USUAL_ROOM
from heatloop_edge.errors import InputError
from heatloop_edge.experiments.reach import ReachJudge, patience
from heatloop_edge.experiments.roll_call import JointTestError, RollCall
from heatloop_edge.experiments.signal import ExperimentProgress
from heatloop_edge.experiments.trace import Trace
from heatloop_edge.experiments.zone import ZoneOutset, ZoneUnderTest
from heatloop_edge.protocol.experiments import HeatUpSpec

_REST_SAMPLES = 12
_LEAST_SHARE = 0.3  # of the way from the room to the target: the least rise that shows the zones well
_USUAL_SPREAD = 0.05  # of that way; also the most that the test uses of a wider `spread`
_LEAST_SPREAD = 4.0  # resolutions; zones cannot be told apart more finely
_SWING = 0.3  # of the rise in one lag at full power: on and off cannot hold a zone more finely
_LEAD = 0.5  # of the spread: a zone that is this far ahead of the last one waits, until half of that is left
_RATE_AIM = 0.8  # of `limits.setpoint_rate`, since the zones swing about their ramp
_LEAST_PAUSE = 0.25  # lags; shorter pauses would hide the heater's lags from the fit
_LONGEST_COAST, _LONGEST_REST, _LONGEST_RETURN = 3.0, 5.0, 10.0  # lags
_SETTLED = 2.0  # lags over which a zone's swings even out
_LAG_IN_COASTS = 1.5  # at most; the losses end a coast before all of its heat has shown
_USUAL_TURN = 5.0  # lags for a rest and the return from it; this serves only to forecast the end


class JointHeatUp(ExperimentProgress):
    def __init__(
        self,
        spec: HeatUpSpec,
        zones: Mapping[str, ZoneOutset],
        max_watts: float | None,
        spread: float | None,
    ) -> None:
        for name, outset in zones.items():
            if problem := _problem(spec, outset):
                raise InputError(f"zone {name}: {problem}")
        self._zones = [ZoneUnderTest(name, outset, spec.target) for name, outset in zones.items()]
        self._max_watts = max_watts or math.inf
        self._way = fmean(zone.target for zone in self._zones) - USUAL_ROOM
        self._wanted_spread = min(spread or math.inf, _USUAL_SPREAD * self._way)
        self._turns = self._turns_left = len(zones).bit_length()
        self._last: Trace | None = None  # minus the widest gap, during a rise
        self.roll_call = RollCall(self._zones)
        self._script = self._run()
        self.phase = "resting"
        self.levels = {zone.name: zone.off for zone in self._zones}

    def advance(self, now: float, measurements: Mapping[str, float], applied: Mapping[str, float]) -> bool:
        """Set `levels` for the coming period. False once the test is over."""
        for zone in self._zones:
            zone.follow(now, measurements[zone.name], applied[zone.name])
        try:
            next(self._script)
        except StopIteration:
            return False
        except JointTestError as error:
            self.failure = str(error)
            return False
        share = self._share()
        self.levels = {
            zone.name: zone.off + zone.is_on * share * (zone.on - zone.off) for zone in self._zones
        }
        return True

    def results(self) -> dict[str, float]:
        return {"lag": self._lag} if self._lag else {}

    def remaining(self) -> float | None:
        at_target = (self._turns_left * _USUAL_TURN + 1) * self._lag
        if self._turns_left < self._turns:
            return at_target
        slope = self._last.slope(_LONGEST_REST * self._lag) if self._last else 0.0
        return at_target + max(self._gap, 0.0) / slope if slope > 0 else None

    @property
    def _now(self) -> float:
        return self._zones[0].trace.now

    @property
    def _period(self) -> float:
        return self._zones[0].trace.period

    @property
    def _lag(self) -> float:
        return max(zone.lag for zone in self._zones)

    @property
    def _last_zone(self) -> ZoneUnderTest:
        return max(self._zones, key=lambda zone: zone.gap)

    @property
    def _gap(self) -> float:
        return self._last_zone.gap

    @property
    def _slope(self) -> float:
        lag = self._lag
        return fmean(zone.trace.slope(lag) for zone in self._zones)

    @property
    def _spread(self) -> float:
        resolution = max(zone.trace.resolution for zone in self._zones)
        swing = min(_SWING * max(zone.rate * zone.lag for zone in self._zones), _LEAST_SHARE * self._way)
        return max(self._wanted_spread, _LEAST_SPREAD * resolution, swing)

    def _share(self) -> float:
        """The zones that are on share what the budget leaves, each with the same part of its power."""
        least = sum(zone.watts * zone.off / zone.on for zone in self._zones)
        wanted = sum(zone.watts * (1 - zone.off / zone.on) for zone in self._zones if zone.is_on)
        return min(max(self._max_watts - least, 0.0) / wanted, 1.0) if wanted else 1.0

    def _run(self) -> Iterator[None]:
        for _ in range(_REST_SAMPLES):
            yield
        yield from self._make_room()
        for zone in self._zones:
            self.phase = f"checking the wiring of {zone.name}"
            if not zone.lag:
                yield from self.roll_call.call(zone)
        self.phase = "heating half way"
        yield from self._rise(self._gap / 2)
        self.phase, cut_at = "coasting to the peak", self._now
        yield from self._coast()
        for zone in self._zones:
            # An element that glows is far quicker than it was in the roll call.
            zone.lag = min(zone.lag, _LAG_IN_COASTS * (self._now - cut_at))
        self.phase = "heating to the target"
        yield from self._rise(0.0)
        # The binary digits of its number say when a zone rests, so any two are apart in some turn.
        for turn in range(self._turns):
            self.phase = f"resting some zones, turn {turn + 1} of {self._turns}"
            self._turns_left -= 1
            yield from self._rest([zone for number, zone in enumerate(self._zones, 1) if number >> turn & 1])
        self.phase = "cooling from the target"
        yield from self._coast()
        yield from self._wait(self._lag / 2)

    def _wait(self, seconds: float) -> Iterator[None]:
        end = self._now + seconds
        while self._now < end:
            yield

    def _make_room(self) -> Iterator[None]:
        """A machine that is near its target, or still coasts, has first to drift back."""
        began = self._now
        while True:
            waited, zone = self._now - began, min(self._zones, key=lambda each: each.gap)
            span, lacking = max(waited / 2, _REST_SAMPLES * self._period), _LEAST_SHARE * self._way - zone.gap
            is_coasting = any(
                each.trace.slope(span) * span > 2 * each.trace.resolution for each in self._zones
            )
            is_late = waited > patience(self._period)
            if lacking <= 0 and (is_late or not is_coasting):
                return
            if is_late and -zone.trace.slope(span) * 10 * waited < lacking:
                raise JointTestError(
                    f"with the heaters off {zone.name} stays at {zone.reading:.1f} °C, and its target, "
                    f"{zone.target:g} °C, must be clearly above that"
                )
            self.phase = "drifting back from the target"
            yield

    def _rise(self, goal: float) -> Iterator[None]:
        """Heat until every gap is near `goal`. The last zone stays on, and the others wait for it."""
        began, first_gap, judge = self._now, self._gap, ReachJudge()
        self._last = last = Trace(began, -first_gap)
        rates = [zone.limits.setpoint_rate for zone in self._zones if zone.limits.setpoint_rate]
        rate = _RATE_AIM * min(rates) if rates else None
        floor, waiting = 0.0, self._zones
        while waiting:
            coming, lead = self._coming_gaps(), _LEAD * self._spread
            if rate:
                floor = max(first_gap - rate * (self._now - began + self._lag), 0.0)
            self._steer(coming, max(self._front(coming) - lead, floor))
            yield
            last.add(self._now, -self._gap)
            waiting = [zone for zone in waiting if zone.gap > goal + lead]
            if (end := judge.hopeless_level(last, 1.0, began, -goal - lead, self._lag)) is not None:
                raise JointTestError(self._out_of_reach(-end))

    def _out_of_reach(self, gap: float) -> str:
        zone = self._last_zone
        budget = ", a low max_watts" if sum(each.watts for each in self._zones) > self._max_watts else ""
        return (
            f"{zone.target:g} °C is out of reach: {zone.name} is at {zone.reading:.1f} °C and levels off "
            f"near {zone.target - gap:.0f} °C. Choose a nearer target, or look for a weak or dead element, "
            f"a loose sensor{budget} or a low max_input"
        )

    def _coming_gaps(self) -> dict[ZoneUnderTest, float]:
        """All zones look equally far ahead, so those that rise together have the same coming gap."""
        lag, slope = self._lag, self._slope
        return {zone: zone.coming_gap() - slope * (lag - zone.lag) for zone in self._zones}

    def _front(self, coming: Mapping[ZoneUnderTest, float]) -> float:
        """The coming gap of the zone that has been last for a while.

        If a dip counted, the zones would take turns at being last, and all would wait half of the time.
        """
        now, span = self._now, _SETTLED * self._lag
        gaps = {zone: zone.target - zone.trace.mean(now - span, now) for zone in self._zones}
        last = max(gaps, key=gaps.__getitem__)
        slope = self._slope
        front = min(coming[last], gaps[last] - slope * (span / 2 + self._lag))
        # A quick zone may have been last, and be far ahead by now.
        return max(front, self._gap - slope * self._lag - _LEAD * self._spread)

    def _steer(self, coming: Mapping[ZoneUnderTest, float], aim: float) -> None:
        hysteresis = _LEAD * self._spread / 2
        for zone, gap in coming.items():
            if gap <= aim:
                zone.switch(False)
            elif gap >= aim + hysteresis and self._now - zone.switched_at >= _LEAST_PAUSE * zone.lag:
                zone.switch(True)

    def _coast(self) -> Iterator[None]:
        """All are off until each has peaked."""
        began, rising = self._now, self._zones
        for zone in rising:
            zone.switch(False)
        yield from self._wait(_LEAST_PAUSE * self._lag)
        while rising and (since := self._now - began) < _LONGEST_COAST * self._lag:
            rising = [zone for zone in rising if zone.trace.slope(since / 2) > 0]
            yield

    def _rest(self, resting: Sequence[ZoneUnderTest]) -> Iterator[None]:
        """These zones are off until they have fallen by the spread, and return. The others hold on."""
        began, returning = self._now, list(resting)
        for zone in resting:
            zone.switch(False)
        while returning and (since := self._now - began) < (_LONGEST_REST + _LONGEST_RETURN) * self._lag:
            self._steer({zone: gap for zone, gap in self._coming_gaps().items() if zone not in resting}, 0.0)
            yield
            is_late, spread = since > _LONGEST_REST * self._lag, self._spread
            resting = [zone for zone in resting if zone.gap < spread and not is_late]
            returning = [zone for zone in returning if zone in resting or zone.gap > _LEAD * spread]


def _problem(spec: HeatUpSpec, outset: ZoneOutset) -> str | None:
    conditions, target = outset.conditions, spec.target + outset.offset
    if problem := conditions.limits.setpoint_problem(target):
        return f"the target {problem}"
    if spec.cooling or conditions.cools or conditions.limits.max_input <= 0 or target <= USUAL_ROOM:
        return "a machine's test only heats, to above room temperature. Tune a cooler as a loop of its own"
    return None
