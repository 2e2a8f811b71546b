"""The polynomial law R·u = T·setpoint − S·y."""

import math
from collections import deque
from operator import mul

from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.protocol.controllers import RstSpec

# R has an integrator if R(1) is below this share of its coefficients' size, which allows for rounding.
_INTEGRATOR_TOLERANCE = 1e-9


class Rst(Law):
    """In observer form: Ao·v = T·setpoint − S·y + (Ao − R)·u, where u is v within its bounds.

    While the input is at a bound the law's poles are those of Ao, so it cannot wind up even if R is unstable.
    """

    def __init__(self, spec: RstSpec) -> None:
        self._form = Linearised(spec.r, spec.s, spec.t)
        self._r, self._s, self._t = (
            [each / spec.r[0] for each in part] for part in (spec.r[1:], spec.s, spec.t)
        )
        self._observer = [each / spec.observer[0] for each in spec.observer[1:]]
        self._integrates = abs(math.fsum(spec.r)) <= _INTEGRATOR_TOLERANCE * math.fsum(map(abs, spec.r))
        self._steady = [math.fsum(part) for part in (self._s, self._t)]
        self.start(Tick(0.0, 0.0))

    def start(self, tick: Tick) -> None:
        # The histories hold changes from this point, because large coefficients would round away an absolute
        # value's digits.
        self._origin = (tick.applied, tick.measurement, tick.setpoint)
        self._inputs, self._measurements, self._setpoints, self._excesses = (
            deque([0.0] * len(part), maxlen=len(part)) for part in (self._r, self._s, self._t, self._observer)
        )
        s, t = self._steady
        # Without integral action, the heater output that is applied now stays as a bias.
        self._drive = t * tick.setpoint - s * tick.measurement if self._integrates else 0.0
        self._wanted: float | None = None

    def step(self, tick: Tick) -> float:
        input, measurement, setpoint = self._origin
        drive = 0.0
        if self._wanted is not None:
            self._inputs.appendleft(tick.applied - input)
            self._excesses.appendleft(self._wanted - tick.applied)
            drive = self._drive
        self._measurements.appendleft(tick.measurement - measurement)
        self._setpoints.appendleft(tick.setpoint - setpoint)
        self._wanted = wanted = (
            input
            + drive
            + sum(map(mul, self._t, self._setpoints))
            - sum(map(mul, self._s, self._measurements))
            - sum(map(mul, self._r, self._inputs))
            - sum(map(mul, self._observer, self._excesses))
        )
        return tick.clamp(wanted)

    def linearise(self) -> tuple[Linearised, ...]:
        return (self._form,)
