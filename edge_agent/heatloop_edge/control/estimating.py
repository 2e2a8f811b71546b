"""What the laws with a Kalman filter share: running it, and bridging missing readings."""

from abc import abstractmethod
from collections.abc import Callable, Mapping

from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.control.observer import LoadObserver, NoiseLevels
from heatloop_edge.control.polynomials import add, multiply, with_exact_integrator
from heatloop_edge.protocol.controllers.model_based import EstimatingSpec

_ROUNDING = 1e-9  # This share of the bridge keeps rounding from ending it one period early.


class EstimatingLaw(Law):
    def __init__(self, spec: EstimatingSpec, observer: type[LoadObserver] = LoadObserver) -> None:
        noises = NoiseLevels(spec.sensor_noise, spec.load_noise, spec.process_noise)
        self.observer = observer(spec.model, spec.period, noises)
        self.bridge = spec.bridge
        self._missed = 0  # This counts the readings that were missed in a row.
        self._is_fresh = True

    def start(self, tick: Tick) -> None:
        self.observer.start(tick.measurement, tick.applied)
        self._missed, self._is_fresh = 0, True

    def step(self, tick: Tick) -> float:
        self.observer.predict(tick.applied)
        self.observer.correct(tick.measurement)
        self._missed = 0
        input = self._control(tick)
        self._is_fresh = False
        return input

    def coast(self, tick: Tick) -> float:
        self.observer.predict(tick.applied)
        self._missed += 1
        is_bridged = self._missed * self.observer.period <= self.bridge * (1 + _ROUNDING)
        return self._control(tick) if is_bridged else self._hold(tick)

    def report(self) -> Mapping[str, float]:
        return self.observer.report()

    @abstractmethod
    def _control(self, tick: Tick) -> float:
        """Return the heater output, computed from the observer and not from `tick.measurement`."""

    def _hold(self, tick: Tick) -> float:
        return tick.clamp(tick.applied)

    def _form(self, move: Callable[[LoadObserver, float, float], float]) -> Linearised:
        """Return the linear form of a law that changes the drive by `move(observer, setpoint, drive)`."""
        poles, from_input, from_output = self.observer.transfer(lambda twin: move(twin, 0.0, 0.0))
        resting = self.observer.linear_twin()
        own = multiply(poles, (1.0, -1.0 - move(resting, 0.0, 1.0)))
        return Linearised(
            r=with_exact_integrator(add(own, multiply([-1.0], from_input))),
            s=multiply([-1.0], from_output),
            t=multiply([move(resting, 1.0, 0.0)], poles),
            undone=self.observer.model.curve,
        )
