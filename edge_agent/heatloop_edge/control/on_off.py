"""On/off control with a deadband and least on and off times."""

import math

from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.protocol.controllers import OnOffSpec

_FULL_WITHOUT_LIMIT = 100.0  # A heater without an upper limit is taken to be driven in percent.


class OnOff(Law):
    """Starting counts as a switch, so restarts cannot short-cycle a compressor."""

    def __init__(self, spec: OnOffSpec) -> None:
        self._spec = spec
        self._is_on = False
        self._periods = 0  # This counts the periods since the last switch.

    def start(self, tick: Tick) -> None:
        self._is_on = tick.applied > max(tick.min_input, 0.0)
        self._periods = 0

    def step(self, tick: Tick) -> float:
        spec = self._spec
        if not self._periods:
            return self.coast(tick)
        need = (tick.setpoint - tick.measurement) * (-1 if spec.cools else 1)
        least, urge = (spec.min_on, -need) if self._is_on else (spec.min_off, need)
        if urge > spec.deadband / 2 and self._periods >= least / spec.period - 1e-9:
            self._is_on, self._periods = not self._is_on, 0
        self._periods += 1
        full = tick.max_input if math.isfinite(tick.max_input) else _FULL_WITHOUT_LIMIT
        return tick.clamp(full if self._is_on else 0.0)

    def coast(self, tick: Tick) -> float:
        self._periods += 1
        return tick.clamp(tick.applied)

    def linearise(self) -> tuple[Linearised, ...]:
        return ()
