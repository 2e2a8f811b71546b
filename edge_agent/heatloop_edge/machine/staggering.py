"""Time-proportioning for heaters that may not all be on at once.

Each relay keeps an account of the on-time that it owes its zone, and those that owe most take their turn
first. The driver is only ever told fully on or off. A `duty` is a share of full output. Times are in seconds.
"""

import math
from collections.abc import Sequence

from heatloop_edge.safety.heater_current import RelayTiming

_ROUNDING = 1e-6  # s
_MOST_OWED = 1.4  # cycles; heat that came any later would part the zones, so it is given up
_LONGEST_WAIT = 2.0  # times that; a relay owes no more than its present duty would run up in this time
_PWM_CYCLE = 4  # periods; a heater on fast PWM has no cycle to keep, so it gets a short one
# A driver times its cycles by a clock of its own, and starts no pulse before the last cycle is over. In an
# unbroken series of cycles each pulse would start later than the last, so one cycle in so many is a period
# longer. A ceramic resonator is 0.5 % off, which leaves a pulse at most 2 % of a cycle late.
_LEAP_CYCLES = 4
_RIGHT_OF_WAY = 0.8  # cycles; a pulse is cut short only for a relay that is so much further behind
_FULL = 0.98  # A relay with a higher duty could never make up for a pause.
_GRAINS = 200  # Loads are told apart to one part in so many of the free watts, which bounds the work.


class StaggeredRelay:
    """Like its driver, it starts at most one pulse in a cycle. It switches only at its zone's ticks."""

    def __init__(self, watts: float, timing: RelayTiming, period: float) -> None:
        periods = math.ceil(timing.cycle / period - _ROUNDING) if timing.cycle else _PWM_CYCLE
        self.watts, self.cycle = watts, max(periods, 1) * period
        self.most_owed = _MOST_OWED * self.cycle
        self.is_on = False
        self.has_turn = False  # It may be on, once the watts are free.
        self.owed = 0.0
        self.given_up = 0.0  # This is the share of the last period that it owed beyond its bound.
        self._period, self._min_on = period, timing.min_on
        # A driver may count the pause from its next reading.
        self._min_off = timing.min_off and timing.min_off + period
        self._duty = 0.0
        self._leap = 0.0  # The present cycle is so much longer than the driver's.
        self._time = self._switched_at = self._cycle_end = -math.inf

    def account(self, now: float, duty: float) -> None:
        """Settle the period that ends at `now`, and take the duty of the next one."""
        owed = max(self.owed + (self._duty - self.is_on) * self._period, -self.cycle)
        self.given_up = max(owed - self._bound(self._duty), 0.0) / self._period
        self.owed = min(owed, self._bound(self._duty), self._bound(duty))
        self._time, self._duty = now, duty

    def _bound(self, duty: float) -> float:
        """Once the controller cuts back, a debt from its time at high output would only overshoot."""
        return min(_LONGEST_WAIT * duty * self.most_owed + max(self._min_on, self._period), self.most_owed)

    def switch(self, now: float, is_on: bool) -> None:
        # A driver whose relay is still on at the end of a cycle has begun the next one.
        is_stopping = self.is_on and not is_on
        if (is_on or self.is_on) and self._is_cycle_over(now + self._leap * is_stopping):
            # All relays leap at the same time, since those that are in step can be packed best.
            between = _LEAP_CYCLES * self.cycle + self._period
            is_leaping = (
                self.cycle > self._period
                and (now + _ROUNDING) % between >= between - self.cycle - self._period
            )
            self._leap = self._period * is_leaping
            self._cycle_end = now + self.cycle + self._leap
        if is_on != self.is_on:
            self.is_on, self._switched_at = is_on, now

    def stop(self, now: float) -> None:
        """End a pulse at once, and forget what is owed."""
        self.switch(now, False)
        self._duty = self.owed = self.given_up = 0.0

    def wants(self, now: float) -> bool:
        """Whether it would be on from `now`, if it were alone."""
        held, due = now - self._switched_at + _ROUNDING, self._due(now)
        if self.is_on:
            return held < self._min_on or self._duty >= 1 or (self._duty > 0 and due > self._period / 2)
        is_worth_a_pulse = self._duty > 0 and due > max(self._min_on - _ROUNDING, self._period / 2)
        return self._is_cycle_over(now) and held >= self._min_off and is_worth_a_pulse

    def is_committed(self, now: float) -> bool:
        """Whether it is in a pulse that no other relay may cut short."""
        is_young = now - self._switched_at + _ROUNDING < self._min_on
        return self.is_on and (is_young or self._duty >= _FULL)

    def urgency(self, now: float) -> float:
        """How many cycles it would be behind after a cycle without its turn."""
        is_running = self.is_on and not self._is_cycle_over(now)
        return self._owed_at(now) / self.cycle + self._duty + _RIGHT_OF_WAY * is_running

    def _due(self, now: float) -> float:
        """The on-time from `now` that would settle its account by the end of the cycle."""
        left = self.cycle if self._is_cycle_over(now) else self._cycle_end - now
        return self._owed_at(now) + self._duty * left

    def _owed_at(self, now: float) -> float:
        return self.owed + (self._duty - self.is_on) * min(now - self._time, self._period)

    def _is_cycle_over(self, now: float) -> bool:
        return now >= self._cycle_end - _ROUNDING


def stagger(heaters: Sequence[tuple[float, RelayTiming, float]]) -> list[StaggeredRelay]:
    """Make the relays for heaters that share a budget, from the watts, timing and period of each."""
    relays = [StaggeredRelay(*heater) for heater in heaters]
    for relay in relays:  # Each may have to wait for the longest pulse of another.
        relay.most_owed = max(each.most_owed for each in relays)
    return relays


def give_turns(relays: Sequence[StaggeredRelay], now: float, watts: float) -> float:
    """Set `has_turn` for the period from `now`, within `watts`. Return the watts that none of them needs."""
    waiting = []
    for relay in relays:
        wants = relay.wants(now)
        relay.has_turn = wants and relay.is_committed(now)
        watts -= relay.watts * relay.has_turn
        if wants and not relay.has_turn:
            waiting.append(relay)
    if not waiting:
        return watts
    # Room is kept for the one that is furthest behind, or small heaters would never let a large one in.
    first, *others = sorted(waiting, key=lambda relay: -relay.urgency(now))
    first.has_turn = first.watts <= watts
    for relay in _best_fit(others, now, watts - first.watts):
        relay.has_turn = True
    return watts - sum(relay.watts for relay in waiting)


def _best_fit(relays: Sequence[StaggeredRelay], now: float, watts: float) -> Sequence[StaggeredRelay]:
    """Choose the relays within `watts` that owe the most energy."""
    if sum(relay.watts for relay in relays) <= watts:
        return relays
    best: dict[int, tuple[float, float, tuple[StaggeredRelay, ...]]] = {0: (0.0, 0.0, ())}
    for relay in relays:
        energy = relay.watts * relay.urgency(now)
        for owed, load, chosen in list(best.values()):
            if load + relay.watts <= watts:
                grain = math.ceil((load + relay.watts) / watts * _GRAINS)
                if grain not in best or owed + energy > best[grain][0]:
                    best[grain] = (owed + energy, load + relay.watts, (*chosen, relay))
    return max(best.values(), key=lambda each: each[0])[2]
