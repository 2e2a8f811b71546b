"""One law for a heater and a cooler: a positive output heats, and a negative one cools."""

from collections.abc import Callable
from dataclasses import replace

from heatloop_edge.control.law import Linearised, Structure, Tick, build_law
from heatloop_edge.protocol.controllers import SplitRangeSpec
from heatloop_edge.protocol.models import Curve


class SplitRange(Structure):
    """Splits the inner law's output, which is a demand in units of heating, between heater and cooler."""

    def __init__(self, spec: SplitRangeSpec) -> None:
        super().__init__(build_law(spec.controller))
        self._idle, self._cooler_strength = spec.deadband / 2, spec.cooler_strength
        self._demand = 0.0

    def start(self, tick: Tick) -> None:
        self._demand = 0.0
        self._inner.start(self._as_demand(tick))

    def linearise(self) -> tuple[Linearised, ...]:
        """Return the forms, with the cooler's scaling as an inverted curve that bends at 0.

        They omit the deadband.
        """
        return tuple(
            form._replace(
                undone=self._bent(form.undone),
                inputs=(self._input(form.inputs[0]), self._input(form.inputs[1])),
            )
            for form in self._inner.linearise()
        )

    def _input(self, demand: float) -> float:
        return demand if demand > 0 else demand / self._cooler_strength

    def _bent(self, undone: Curve | None) -> Curve:
        demands = sorted({-1.0, 0.0, 1.0, *(x for x, _ in (undone.points if undone else ()))})
        points = tuple((self._input(each), undone(each) if undone else each) for each in demands)
        # Validation is skipped, because this curve may have more points than a user's may.
        return Curve.model_construct(points=points)

    def _run(self, tick: Tick, inner: Callable[[Tick], float]) -> float:
        self._demand = demand = inner(self._as_demand(tick))
        self.alarm = self._inner.alarm
        return tick.clamp(
            max(demand - self._idle, 0.0) + min(demand + self._idle, 0.0) / self._cooler_strength
        )

    def _as_demand(self, tick: Tick) -> Tick:
        idle = min(max(self._demand, -self._idle), self._idle)

        def demand(input: float) -> float:
            if input == 0:  # An output of 0 stands for any demand within the deadband.
                return idle
            return input + self._idle if input > 0 else input * self._cooler_strength - self._idle

        inner = tick.through(demand)
        return replace(inner, input_rate=tick.input_rate * min(self._cooler_strength, 1.0))
