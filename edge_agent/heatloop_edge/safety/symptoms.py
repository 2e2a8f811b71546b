"""Two faults that a model shows sooner than the backstop does. Flows of heat are in K/s."""

from heatloop_edge.safety import thresholds as th


class Standstill:
    """A reading that repeats itself while the heater is on. A coarse, healthy sensor does so too.

    The model's load may be wrong, so its drift alone proves nothing. What counts is a change of the heating,
    and more heat than the model can have been wrong by, to judge by how well it has just tracked.
    """

    def __init__(self, error: float, sensor_step: float) -> None:
        """`error` is the flow by which the model may be wrong, and `sensor_step` is in K."""
        self.time = 0.0  # The reading has stood for so many seconds,
        self.overdue_time = 0.0  # and should have moved for so many.
        self._error, self._clear = error, th.LEAST_FALL + th.FROZEN_STEPS * sensor_step
        self._mean_flow = self._by_change = self._by_heat = 0.0

    def follow(self, step: float, flow: float, cooling: float) -> None:
        """`flow` is the model's net flow into the body, and `cooling` its loss for each kelvin, in 1/s."""
        self.time += step
        self._mean_flow += (flow - self._mean_flow) * step / self.time
        kept = 1 / (1 + cooling * step)
        self._by_change = kept * (self._by_change + (flow - self._mean_flow) * step)
        self._by_heat = kept * max(self._by_heat + (flow - self._error) * step, 0.0)
        if self.overdue_time or max(abs(self._by_change), self._by_heat) > self._clear:
            self.overdue_time += step


class IdleSpell:
    """A spell with the output off, in which heat may yet arrive through a stuck relay."""

    def __init__(self, least: float) -> None:
        """Unexplained heat counts from this share of full power."""
        self._least = least
        self.time = self.heated_time = 0.0  # s
        self.peak = 0.0  # This is the highest rise so far, K.
        self._share = 0.0

    def follow(self, step: float, rise: float, share: float, reaction: float) -> None:
        """`share` is the heat that the model cannot explain, as a share of full power."""
        self.time, self.peak = self.time + step, max(self.peak, rise)
        self._share += (share - self._share) * min(step / reaction, 1.0)
        self.heated_time = self.heated_time + step if self._share > self._least else 0.0
