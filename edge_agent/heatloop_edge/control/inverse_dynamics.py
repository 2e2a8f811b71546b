"""Inverse dynamics: cancel the model's own motion, and control the integrators that remain."""

from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.control.observer import input_for
from heatloop_edge.control.pid import Pid
from heatloop_edge.control.polynomials import add, multiply
from heatloop_edge.control.ramps import Ramps
from heatloop_edge.errors import InputError
from heatloop_edge.protocol.controllers import InverseDynamicsSpec, PidSpec
from heatloop_edge.protocol.models import PlantModel

_EXTREME = 1e100  # Beyond this size, or its reciprocal, products of the model's coefficients could overflow.


class InverseDynamics(Law):
    """For a₂·y'' + a₁·y' + a₀·y = drive, with Tc the response time:

    first order:   drive = a₁·(PI(e) + r') + a₀·y,           kp 1/Tc and ti 2·Tc
    second order:  drive = a₂·PID(e) + a₁·y' + a₀·y,         SIMC for a double integrator

    r' is that of a program's ramps. A step has none, and is softened by the setpoint weight instead.
    """

    def __init__(self, spec: InverseDynamicsSpec) -> None:
        self._model = spec.model
        self._a = a = _left_side(spec.model)
        if not 1 / _EXTREME < abs(a[spec.model.order]) < _EXTREME:
            raise InputError("the model's gain or time constants are too extreme to invert")
        time = spec.response
        if spec.model.order == 1:
            pid = PidSpec(period=spec.period, kp=a[1] / time, ti=2 * time, b=0.0)
        else:
            kp, td = 0.625 * a[2] / time**2, 1.6 * time
            # Cancelling a₁·y' adds to the derivative term, which acts on the measurement alone.
            td = max(td - a[1] / kp, 0.0)
            pid = PidSpec(period=spec.period, kp=kp, ti=10 * time, td=td, tf=0.16 * time, b=0.4)
        self._pid = Pid(pid)
        self._ramps = Ramps(spec.model.model_copy(update={"curve": None}), spec.period)

    def start(self, tick: Tick) -> None:
        self._ramps.start(tick.setpoint)
        self._pid.start(self._rest(tick, self._a[0] * tick.measurement))

    def step(self, tick: Tick) -> float:
        curve = self._model.curve
        known = self._ramps.step(tick.through(curve) if curve else tick)
        known += self._a[0] * (tick.measurement - self._ramps.followed)
        return tick.clamp(input_for(self._model, known + self._pid.step(self._rest(tick, known))))

    def linearise(self) -> tuple[Linearised, ...]:
        (pid,) = self._pid.linearise()
        return (pid._replace(s=add(pid.s, multiply([-self._a[0]], pid.r)), undone=self._model.curve),)

    def _rest(self, tick: Tick, known: float) -> Tick:
        rest = tick.through(lambda input: self._model.drive(input) - known)
        self._ramps.hide(rest)
        return rest


def _left_side(model: PlantModel) -> tuple[float, ...]:
    """Return the coefficients a₀, a₁ and a₂ of the model's differential equation."""
    factors: list[tuple[float, ...]] = [(1.0, lag) for lag in model.lags]
    factors += [(0.0, 1.0)] * model.integrators
    if swing := model.resonance:
        factors.append(
            (1.0, 2 * swing.damping * swing.time_constant, swing.time_constant * swing.time_constant)
        )
    return (*multiply([1 / model.gain], *factors), 0.0, 0.0)[:3]
