"""Gain scheduling: one PID whose gains follow the operating point without a bump."""

import math
from bisect import bisect_right
from collections.abc import Mapping

from heatloop_edge.control.law import Law, Linearised, Region, Tick
from heatloop_edge.control.pid import Pid
from heatloop_edge.protocol.controllers import PidSpec, ScheduleSpec
from heatloop_edge.protocol.models import PlantModel


class Schedule(Law):
    """A scheduled PID. A position counts along the points, so 1.5 is halfway from the second to the third."""

    def __init__(self, spec: ScheduleSpec) -> None:
        self._spec = spec
        self._places = [point.at for point in spec.points]
        self.signals = () if spec.on in ("setpoint", "measurement") else (spec.on,)
        self._gains = _gentlest(spec.parts())
        self._pid = Pid(self._gains)
        self._position: float | None = None
        self._setpoint = 0.0

    def start(self, tick: Tick) -> None:
        self._position, self._setpoint = None, tick.setpoint
        self._follow(tick)
        self._pid.start(tick)

    def step(self, tick: Tick) -> float:
        self._follow(tick)
        self._setpoint = tick.setpoint
        return self._pid.step(tick)

    def linearise(self) -> tuple[Linearised, ...]:
        """Return a form at each point, and between the points where the gains suit the plant least."""
        count = len(self._places)
        pairs: list[tuple[float, float]] = [(index, index) for index in range(count)]
        for index in range(count - 1):
            middle, slack = index + 0.5, self._spec.hysteresis
            stepwise = [(index, middle + slack), (index + 1, middle - slack)]
            pairs += stepwise if self._spec.stepwise else [(middle, middle)]
        reach = 0.5 + self._spec.hysteresis if self._spec.stepwise else 0.25
        return tuple(
            Pid(self._gains_at(gains))
            .linearise()[0]
            ._replace(
                model=self._model_at(plant, round(gains)),
                region=Region(
                    self._spec.on,
                    self._value_at(gains - reach),
                    self._value_at(gains + reach),
                    _mix(self._places[math.floor(plant)], self._places[math.ceil(plant)], plant % 1),
                ),
            )
            for gains, plant in pairs
        )

    def gains_for(self, value: float) -> PidSpec:
        """Return the gains in use at this value of the scheduling variable (°C for a temperature)."""
        return self._gains_at(self._position_of(value))

    def report(self) -> Mapping[str, float]:
        return {"kp": self._gains.kp}

    def _follow(self, tick: Tick) -> None:
        spec = self._spec
        own = {"setpoint": tick.setpoint + tick.datum, "measurement": tick.measurement + tick.datum}
        value = own.get(spec.on, tick.signals.get(spec.on))
        self.alarm = None
        if value is None:
            self.alarm = f"the signal {spec.on} is missing: the schedule uses its gentlest gains"
            self._position, gains = None, _gentlest(spec.parts())
        else:
            position = self._position_of(value)
            if position == self._position:
                return
            self._position, gains = position, self._gains_at(position)
        self._gains = gains
        self._pid.retune(gains, self._setpoint)

    def _position_of(self, value: float) -> float:
        places = self._places
        left = min(max(bisect_right(places, value) - 1, 0), len(places) - 2)
        position = left + min(max((value - places[left]) / (places[left + 1] - places[left]), 0.0), 1.0)
        if not self._spec.stepwise:
            return position
        if self._position is not None and abs(position - self._position) <= 0.5 + self._spec.hysteresis:
            return self._position
        return round(position)

    def _value_at(self, position: float) -> float:
        """Return the scheduling value at a position.

        The first and the last point serve all values beyond them.
        """
        if not 0 < position < len(self._places) - 1:
            return math.copysign(math.inf, position)
        return _mix(self._places[int(position)], self._places[int(position) + 1], position % 1)

    def _gains_at(self, position: float) -> PidSpec:
        index, share = int(position), position % 1
        left = self._spec.points[index].controller
        if not share:
            return left
        right = self._spec.points[index + 1].controller
        names = ("kp", "td", "tf", "b", "c", "setpoint_filter", *(("ti",) if left.ti else ()))
        return left.model_copy(
            update={name: _mix(getattr(left, name), getattr(right, name), share) for name in names}
        )

    def _model_at(self, position: float, nearest: int) -> PlantModel | None:
        index, share = int(position), position % 1
        points = self._spec.points
        left, right = points[index].model, points[index + (share > 0)].model
        if not (left and right and len(left.lags) == len(right.lags) and left.gain * right.gain > 0):
            return points[nearest].model
        # Losses add up, so the reciprocals of gain and lags are what changes evenly.
        lags = zip(sorted(left.lags), sorted(right.lags), strict=True)
        return left.model_copy(
            update={
                "gain": 1 / _mix(1 / left.gain, 1 / right.gain, share),
                "lags": tuple(1 / _mix(1 / one, 1 / other, share) for one, other in lags),
                "delay": _mix(left.delay, right.delay, share),
            }
        )


def _gentlest(pids: tuple[PidSpec, ...]) -> PidSpec:
    """Return the least gain with the slowest integral, which is safe while the operating point is unknown."""
    weakest = min(pids, key=lambda pid: abs(pid.kp))
    return weakest.model_copy(update={"ti": max(pid.ti or 0.0 for pid in pids) or None})


def _mix(left: float, right: float, share: float) -> float:
    return left + share * (right - left)
