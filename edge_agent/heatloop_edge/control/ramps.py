"""Feedforward of the coming setpoint."""

from collections.abc import Callable

from heatloop_edge.control.approach import coasting_time
from heatloop_edge.control.law import Tick
from heatloop_edge.control.observer import input_for
from heatloop_edge.protocol.models import PlantModel


class Ramps:
    """Gives the heater output that makes the model follow a program's ramps.

    Steps are left to the feedback.
    """

    def __init__(self, model: PlantModel, period: float) -> None:
        self._model, self._period = model, period
        # The heater must act this many seconds before the setpoint moves.
        self._early = max(model.delay + coasting_time(model) - model.lead, 0.0)
        inertia = (max(model.lags, default=0.0), 1.0, 0.0)[model.integrators]
        self._inertia = inertia / model.gain  # This is the drive that a ramp of 1 K/s needs.
        self.start(0.0)

    def start(self, setpoint: float, *, is_at_rest: bool = False) -> None:
        """Start at this setpoint (°C). With `is_at_rest`, the feedback starts from the holding output."""
        self._setpoint, self._change = setpoint, 0.0
        self.followed = 0.0  # The setpoint has moved by this many K on ramps.
        self._steady = 0.0  # Holding that change takes this much heater output.
        self._is_fresh = not is_at_rest

    @property
    def is_idle(self) -> bool:
        """Say whether a step at the same setpoint, with no preview, would add nothing and change nothing."""
        return not (self._change or self._steady or self._is_fresh)

    def step(self, tick: Tick) -> float:
        """Advance one period, and return the heater output to add to the feedback's."""
        setpoint, model = tick.setpoint, self._model
        before, is_fresh = self._change, self._is_fresh
        self._setpoint, self._change, self._is_fresh = setpoint, setpoint - self._setpoint, False
        if tick.preview is None:
            return self._steady
        push = self._push(setpoint, tick.preview)
        if is_fresh:
            # On taking over halfway up a ramp, the feedback starts from a heater output that already includes
            # the push.
            self._steady -= common_part(push, tick.applied - model.steady_input(tick.measurement))
            return 0.0
        if change := common_part(before, self._change):
            self.followed += change
            self._steady += model.steady_input(setpoint) - model.steady_input(setpoint - change)
        return self._steady + push

    def _push(self, setpoint: float, preview: Callable[[float], float]) -> float:
        """Return the heater output that the coming ramp needs, beyond that which holds the setpoint."""
        period, early, model = self._period, self._early, self._model
        halfway, coming, then, after = map(preview, (early / 2, early, early + period, early + 2 * period))
        rise = 2 * common_part(halfway - setpoint, coming - halfway)
        slope = common_part(then - coming, after - then)
        if not (rise or slope):
            return 0.0
        drive = model.drive(model.steady_input(setpoint + rise)) + self._inertia * slope / period
        return input_for(model, drive) - model.steady_input(setpoint)

    def hide(self, inner: Tick) -> None:
        """Take the ramps out of the feedback's tick, so that its setpoint weights do not hold it back."""
        inner.setpoint -= self.followed
        inner.measurement -= self.followed
        inner.datum += self.followed
        inner.preview = None


def common_part(one: float, other: float) -> float:
    """Return what two changes in a row have in common, which is all of a ramp and nothing of a step."""
    return min(one, other, key=abs) if one * other > 0 else 0.0
