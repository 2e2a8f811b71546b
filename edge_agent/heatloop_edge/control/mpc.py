"""Model predictive control within input, rate and soft temperature limits, with a PID to fall back on."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING

from heatloop_edge.control.estimating import EstimatingLaw
from heatloop_edge.control.law import Linearised, Tick, build_law
from heatloop_edge.control.observer import LoadObserver, input_for
from heatloop_edge.extras import require_extra
from heatloop_edge.protocol.controllers import MpcSpec

if TYPE_CHECKING:
    from heatloop_edge.control.planning import Array

_LEAST_FALLBACK_PERIODS = 10  # The PID runs for at least this many periods before the solver is tried again.


class Mpc(EstimatingLaw):
    """After a failed or late solve the PID runs for one horizon, and then the solver is tried again."""

    def __init__(self, spec: MpcSpec) -> None:
        for library in ("numpy", "daqp"):
            require_extra("mpc", library, "the law 'mpc'")
        from heatloop_edge.control.planning import QuadraticProgram

        super().__init__(spec)
        self._spec = spec
        self.planner = QuadraticProgram(spec, self.observer.prompt)
        self._fallback = build_law(spec.fallback)
        self._fallback_periods = 0
        self._least = -math.inf if spec.soft_min is None else spec.soft_min
        self._most = math.inf if spec.soft_max is None else spec.soft_max

    def start(self, tick: Tick) -> None:
        super().start(tick)
        self.alarm, self._fallback_periods = None, 0

    def linearise(self) -> tuple[Linearised, ...]:
        """Return the form that holds away from every limit, followed by that of the fallback."""

        def move(observer: LoadObserver, setpoint: float, drive: float) -> float:
            return float(self.planner.unconstrained @ (self._coasting(observer, drive) - setpoint))

        return (self._form(move), *self._fallback.linearise())

    def _control(self, tick: Tick) -> float:
        if self._is_fresh:
            return self._hold(tick)
        if self._fallback_periods:
            self._fallback_periods -= 1
            return self._fallback.step(self._for_fallback(tick))
        input = self._plan(tick)
        if input is not None and not (tick.is_late and tick.is_late()):
            self.alarm = None
            return input
        if not self.alarm:
            self._fallback.start(self._for_fallback(tick))
        self.alarm = f"the solve {'failed' if input is None else 'was late'}: the fallback PID is in control"
        self._fallback_periods = max(round(self._spec.horizon / self._spec.period), _LEAST_FALLBACK_PERIODS)
        return self._fallback.step(self._for_fallback(tick))

    def _plan(self, tick: Tick) -> float | None:
        model, planner = self.observer.model, self.planner
        # A heater output outside the limits, as after off, is brought back within them in one step.
        applied = min(max(tick.applied, tick.min_input), tick.max_input)
        drive = model.drive(applied)
        step = tick.input_rate * self._spec.period
        reach = min(model.drive(applied + step) - drive, drive - model.drive(applied - step))
        ahead = [tick.preview(time) for time in planner.times] if tick.preview else [tick.setpoint]
        planner.pose(
            self._coasting(self.observer, drive),
            [min(max(setpoint, self._least), self._most) for setpoint in ahead],
            (model.drive(tick.min_input) - drive, model.drive(tick.max_input) - drive),
            reach,
        )
        plan = planner.solve()
        return None if plan is None else tick.clamp(input_for(model, drive + planner.first_move(plan)))

    def _coasting(self, observer: LoadObserver, drive: float) -> "Array":
        outputs: Array = (
            self.planner.free @ [*observer.ahead(), drive + observer.load] + observer.model.offset
        )
        return outputs

    def _for_fallback(self, tick: Tick) -> Tick:
        return replace(
            tick,
            setpoint=min(max(tick.setpoint, self._least), self._most),
            measurement=self.observer.output if self._missed else tick.measurement,
        )
