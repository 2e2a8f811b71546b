"""The electric oven's air valve (Fedoryshyn, Klos, Savytskyi and Masniak, 2016)."""

import math

from heatloop_edge.dynamics import SampledModel
from heatloop_edge.plants.linear import SimulatedPlant
from heatloop_edge.protocol.models import Dynamics, PlantModel

_AZ, _BZ, _KZ, _N, _C = 90.46, 10.91, -0.2320, 0.8494, 0.6913
_KK, _AK, _TAU = -0.1339, 282.66, 35.0
_LONGEST_SUBSTEP = 1.0  # s; small beside the shortest time constant


class ValveChannel:
    """The rise in K for z, the valve's change from fully open.

    az·x' + x^n = c·kz·z and bz·y' + y = x, less a delayed correction element kk·ak·s/(ak·s + 1)².
    """

    def __init__(self, period: float) -> None:
        self._substeps = math.ceil(period / _LONGEST_SUBSTEP)
        self._substep = period / self._substeps
        self._x = 0.0
        self._lag = SampledModel(Dynamics(gain=1.0, lags=(_BZ,)), self._substep)
        # ak·s/(ak·s + 1)² is the difference of one lag and two.
        self._one_lag = SampledModel(Dynamics(gain=_KK, lags=(_AK,), delay=_TAU), period)
        self._two_lags = SampledModel(Dynamics(gain=_KK, lags=(_AK, _AK), delay=_TAU), period)

    def step(self, z: float) -> float:
        def slope(x: float) -> float:
            return (_C * _KZ * z - math.copysign(abs(x) ** _N, x)) / _AZ

        for _ in range(self._substeps):
            middle = self._x + slope(self._x) * self._substep / 2
            self._x += slope(middle) * self._substep
            self._lag.step(middle)
        return self._lag.output - (self._one_lag.step(z) - self._two_lags.step(z))


class Oven(SimulatedPlant):
    """The signal `valve` acts through the nonlinear channel, not through its linear stand-in."""

    def __init__(self, model: PlantModel, period: float, seed: int = 0) -> None:
        super().__init__(model, period, seed)
        self._valve = ValveChannel(period)

    def settle(self, temperature: float) -> float:
        self._valve = ValveChannel(self.period)
        return super().settle(temperature)

    def _disturb(self) -> float:
        return self._valve.step(self.signals["valve"] - 100.0)
