"""Finds heat that a trip has not stopped, as with a welded relay. It does no I/O."""

from heatloop.fleet.alarms.conditions import OFF_DELAY
from heatloop.fleet.alarms.states import AlarmCondition
from heatloop_edge.protocol.state import LoopState

_TRIPS_OF_HEAT = ("over-temperature", "stuck-output")
_DELAY = 3.0  # s in which the trip that a reading brings about has arrived
_COOLING = 2.0  # A plant is cooling if it falls by this many K, which is well over a sensor's noise.
_HEATING = 10.0  # A plant that is off is heated if it climbs by this many K, which the weather does not do.
_ADVICE = "The agent cannot stop this heat: cut the heater's power, and check its relay."


class Overheating:
    """Follows one loop."""

    def __init__(self) -> None:
        # These are the plant time and the temperature since which a tripped plant has not cooled.
        self._since: tuple[float, float] | None = None
        self._peak = 0.0

    def look(
        self,
        output: float,
        now: float,
        state: LoopState,
        patience: float,
        is_trip_seen: bool,
        is_active: bool,
    ) -> AlarmCondition | None:
        """After a trip for heat has been seen, the plant has `patience` plant seconds to begin to cool."""
        limit, trip = state.limits.max_temperature, state.trip
        is_over = output > limit - _COOLING * is_active
        if trip and trip.code in _TRIPS_OF_HEAT and (is_trip_seen or is_active):
            if self._since is None or output <= self._peak - _COOLING:
                self._since, self._peak = (now, output), output
            self._peak = max(self._peak, output)
            began, start = self._since
            is_heated = now - began >= patience and (is_over or output >= start + _HEATING)
            if is_heated or (is_active and is_over):
                text = f"The plant is at {output:.1f} °C, and does not cool long after its trip. {_ADVICE}"
                return AlarmCondition("high", text, 0.0, OFF_DELAY)
        else:
            self._since = None
        if not is_over or (trip and trip.code == "over-temperature"):
            return None
        text = f"{output:.1f} °C is above limits.max_temperature, {limit:g} °C. {_ADVICE}"
        return AlarmCondition("high", text, _DELAY, OFF_DELAY)
