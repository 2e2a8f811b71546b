"""One law for a heater and a cooler: a positive input heats, a negative one cools."""

from collections.abc import Callable
from dataclasses import replace

from heatloop_edge.control.law import Law, Structure, Tick, build_law
from heatloop_edge.protocol.controllers import SplitRangeSpec


class SplitRange(Structure):
    """The inner law's input is a demand in units of heating, so its linear form holds on both sides."""

    def __init__(self, spec: SplitRangeSpec) -> None:
        super().__init__(build_law(spec.controller))
        self._idle, self._cooler_strength = spec.deadband / 2, spec.cooler_strength
        self._demand = 0.0

    def start(self, tick: Tick) -> None:
        self._demand = 0.0
        self._inner.start(self._as_demand(tick))

    def _run(self, tick: Tick, inner: Callable[[Tick], float]) -> float:
        self._demand = demand = inner(self._as_demand(tick))
        self.alarm = self._inner.alarm
        return tick.clamp(
            max(demand - self._idle, 0.0) + min(demand + self._idle, 0.0) / self._cooler_strength
        )

    def _as_demand(self, tick: Tick) -> Tick:
        idle = min(max(self._demand, -self._idle), self._idle)

        def demand(input: float) -> float:
            if input == 0:  # anywhere in the deadband
                return idle
            return input + self._idle if input > 0 else input * self._cooler_strength - self._idle

        inner = tick.through(demand)
        return replace(inner, input_rate=tick.input_rate * min(self._cooler_strength, 1.0))


def build(spec: SplitRangeSpec) -> Law:
    return SplitRange(spec)
