"""Feedforward from measured disturbances and from the coming setpoint."""

import math
from collections import deque
from collections.abc import Callable, Mapping

from heatloop_edge.control.law import Structure, Tick, build_law
from heatloop_edge.control.ramps import Ramps
from heatloop_edge.protocol.controllers import FeedforwardPath, FeedforwardSpec

# A heater output this large comes from a broken signal, and adding it would round the feedback's part away.
_ABSURD = 1e12


class _Path:
    """Feeds one signal's changes forward. A change while the signal is missing is left to the feedback."""

    def __init__(self, spec: FeedforwardPath, period: float) -> None:
        self._spec = spec
        self._weight = -math.expm1(-period / spec.lag) if spec.lag else 1.0
        self._lead = spec.lead / period
        self._whole, self._fraction = divmod(spec.delay / period, 1)
        self.start()

    def start(self) -> None:
        self._last: float | None = None
        self._lagged = 0.0
        self._waiting = deque([0.0] * (int(self._whole) + 2), maxlen=int(self._whole) + 2)

    def step(self, signals: Mapping[str, float]) -> float:
        """Advance one period, and return the heater output that this path adds."""
        spec, waiting = self._spec, self._waiting
        value = signals.get(spec.signal)
        if value is not None:
            value = spec.table(value) if spec.table else (spec.gain or 0.0) * value
            value = value if abs(value) < _ABSURD else None
        change = 0.0 if value is None or self._last is None else value - self._last
        self._last = value
        waiting.append(waiting[-1] + change)
        delayed = waiting[1] + self._fraction * (waiting[0] - waiting[1])
        rise = self._weight * (delayed - self._lagged)
        self._lagged += rise
        return self._lagged + self._lead * rise


class Feedforward(Structure):
    """Adds feedforward to a law, whose bounds shrink by what is added so that it cannot wind up."""

    def __init__(self, spec: FeedforwardSpec) -> None:
        super().__init__(build_law(spec.controller))
        self._own_signals = tuple(dict.fromkeys(path.signal for path in spec.paths))
        self.signals = tuple(dict.fromkeys(self._own_signals + self.signals))
        self._paths = [_Path(path, spec.period) for path in spec.paths]
        self._ramps = spec.model and Ramps(spec.model, spec.period)
        self._added = 0.0

    def start(self, tick: Tick) -> None:
        for path in self._paths:
            path.start()
            path.step(tick.signals)
        if self._ramps:
            self._ramps.start(tick.setpoint)
        self._added = 0.0
        self._inner.start(tick)

    def report(self) -> Mapping[str, float]:
        return {**self._inner.report(), "feedforward": self._added}

    def _run(self, tick: Tick, inner: Callable[[Tick], float]) -> float:
        added = sum(path.step(tick.signals) for path in self._paths)
        added += self._ramps.step(tick) if self._ramps else 0.0
        rest = tick.through(lambda input: input - added)
        rest.applied = tick.applied - self._added
        self._added = added
        if self._ramps:
            self._ramps.hide(rest)
        input = inner(rest) + added
        missing = [name for name in self._own_signals if name not in tick.signals]
        self.alarm = (
            f"the signal {missing[0]} is missing: its feedforward is held" if missing else self._inner.alarm
        )
        return tick.clamp(input)
