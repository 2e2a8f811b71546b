"""The Smith predictor: a PID that is tuned as if the plant had no dead time."""

from collections.abc import Callable

from heatloop_edge.control import matrices
from heatloop_edge.control.law import Linearised, Structure, Tick
from heatloop_edge.control.observer import input_for
from heatloop_edge.control.pid import Pid
from heatloop_edge.control.polynomials import add, multiply, with_exact_integrator
from heatloop_edge.dynamics import SampledModel
from heatloop_edge.protocol.controllers import SmithSpec


class Smith(Structure):
    def __init__(self, spec: SmithSpec) -> None:
        super().__init__(Pid(spec.controller))
        self._spec, self._model = spec, spec.model
        self._on_its_way = _DelayedResponse(spec)

    def start(self, tick: Tick) -> None:
        self._on_its_way.settle(self._model.drive(tick.applied))
        self._inner.start(tick.through(self._model.drive))

    def linearise(self) -> tuple[Linearised, ...]:
        (pid,) = self._inner.linearise()
        above, below = _DelayedResponse(self._spec).polynomials()
        r = add(multiply(pid.r, below), multiply(pid.s, above))
        r = with_exact_integrator(r) if self._spec.controller.ti else r
        s, t = multiply(pid.s, below), multiply(pid.t, below)
        return (pid._replace(r=r, s=s, t=t, undone=self._model.curve),)

    def _run(self, tick: Tick, inner: Callable[[Tick], float]) -> float:
        predicted = tick.through(self._model.drive)
        predicted.measurement += self._on_its_way.step(predicted.applied)
        return tick.clamp(input_for(self._model, inner(predicted)))


class _DelayedResponse:
    """The change of the temperature that the dead time still hides."""

    def __init__(self, spec: SmithSpec) -> None:
        self._prompt = SampledModel(spec.model.scaled(delay=0.0), spec.period)
        self._delayed = SampledModel(spec.model, spec.period)

    def settle(self, drive: float) -> None:
        """Put both models at rest under this drive."""
        for each in (self._prompt, self._delayed):
            each.settle(each.model.gain * drive)

    def step(self, drive: float) -> float:
        """Advance one period under this drive, and return the hidden change in K."""
        return self._prompt.step(drive) - self._delayed.step(drive)

    def polynomials(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Return the numerator and denominator in powers of 1/z.

        It applies a pulse, so call it only at rest at 0.
        """
        below = matrices.characteristic(self._delayed.system.a)
        length = len(below) + self._delayed.system.delay + 1
        return multiply(below, [self.step(float(index == 1)) for index in range(length)])[:length], below
