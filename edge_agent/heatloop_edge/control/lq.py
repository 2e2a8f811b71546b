"""Linear-quadratic control. It chooses the input's change, which gives integral action and no windup."""

from heatloop_edge.control import matrices
from heatloop_edge.control.estimating import EstimatingLaw
from heatloop_edge.control.law import Linearised, Tick
from heatloop_edge.control.matrices import dot
from heatloop_edge.control.observer import LoadObserver, input_for, with_held_input
from heatloop_edge.protocol.controllers import LqSpec


class Lq(EstimatingLaw):
    """`gain` acts on the state one dead time ahead and on the last drive, less their steady values."""

    def __init__(self, spec: LqSpec) -> None:
        super().__init__(spec)
        prompt = self.observer.prompt
        transition, entry = with_held_input(prompt), [*prompt.b_new, 1.0]
        weights = matrices.outer([*prompt.c, 0.0])
        weights[-1][-1] = spec.input_weight
        move_weight = spec.rate_weight / spec.period**2
        cost = [dot(row, entry) for row in matrices.riccati(transition, entry, weights, move_weight)]
        scale = move_weight + dot(cost, entry)
        self.gain = [value / scale for value in matrices.product([cost], transition)[0]]

    def linearise(self) -> tuple[Linearised, ...]:
        return (self._form(self._move),)

    def _control(self, tick: Tick) -> float:
        if self._is_fresh:
            return self._hold(tick)
        model = self.observer.model
        drive = model.drive(tick.applied)
        return tick.clamp(input_for(model, drive + self._move(self.observer, tick.setpoint, drive)))

    def _move(self, observer: LoadObserver, setpoint: float, drive: float) -> float:
        steady, holding = observer.rest(setpoint)
        errors = [value - wanted for value, wanted in zip(observer.ahead(), steady, strict=True)]
        return -dot(self.gain, [*errors, drive + observer.load - holding])
