"""How warm the other zones of a machine can make a zone whose own heater is off. It needs no model."""

import math
from collections.abc import Mapping

from heatloop_edge.protocol.thermal import TRUSTED_OUTPUT


class OtherZones:
    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self._temperatures = tuple(f"{name}.{TRUSTED_OUTPUT}" for name in names)
        self._inputs = tuple(f"{name}.input" for name in names)
        self.signals = (*self._temperatures, *self._inputs)
        self._readings: dict[str, float] = {}  # A zone that has lost its reading counts with its last one.
        self._heated_at: float | None = None
        self._warmest = -math.inf

    def warmest(
        self, now: float, signals: Mapping[str, float], also: tuple[str, ...], coasting: float
    ) -> float:
        """Return the highest of their temperatures and of the signals `also`, in °C.

        Once all their heaters have been off for `coasting` seconds it can only fall. Otherwise zones whose
        relays have stuck would excuse each other, and so would one and the neighbours that it warms.
        """
        self._readings |= {name: signals[name] for name in (*self._temperatures, *also) if name in signals}
        if self._heated_at is None or not self.names or any(signals.get(name) for name in self._inputs):
            self._heated_at = now
        warmest = max(self._readings.values(), default=-math.inf)
        self._warmest = warmest if now - self._heated_at <= coasting else min(warmest, self._warmest)
        return self._warmest
