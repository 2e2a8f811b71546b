"""The PID law in ideal form, discretised by backward Euler."""

from heatloop_edge.control.filters import MeasurementFilter
from heatloop_edge.control.law import Law, Linearised, Tick
from heatloop_edge.control.polynomials import add, multiply
from heatloop_edge.protocol.controllers import PidSpec


class Pid(Law):
    """Against windup, the integral moves towards a bound only as far as it takes to reach it."""

    def __init__(self, spec: PidSpec) -> None:
        is_noisy = spec.filter > 0 or spec.average > 1
        self._filter = MeasurementFilter(spec.period, spec.filter, spec.average) if is_noisy else None
        self._adopt(spec)
        self.integral = 0.0
        self._derivative = 0.0
        self._derivative_error = 0.0
        # This is the setpoint after its filter. It is kept up to date only while something is filtered.
        self._setpoint = 0.0

    def _adopt(self, spec: PidSpec) -> None:
        self._kp, self._b, self._c = spec.kp, spec.b, spec.c
        self._integral_gain = spec.kp * spec.period / spec.ti if spec.ti else 0.0
        self._derivative_gain = spec.kp * spec.td / (spec.tf + spec.period)
        self._derivative_decay = spec.tf / (spec.tf + spec.period)
        self._setpoint_pole = spec.setpoint_filter / (spec.setpoint_filter + spec.period)
        self._is_filtered = bool(self._filter or self._setpoint_pole)

    def retune(self, spec: PidSpec, setpoint: float) -> None:
        """Change the gains without a bump. `setpoint` is that of the last step; the filters stay."""
        self._setpoint = setpoint = self._setpoint if self._is_filtered else setpoint
        measurement = self._c * setpoint - self._derivative_error
        before = self._kp * (self._b * setpoint - measurement)
        self._adopt(spec)
        self.integral += before - self._kp * (self._b * setpoint - measurement)
        self._derivative_error = self._c * setpoint - measurement

    def start(self, tick: Tick) -> None:
        # The integral will remove the present error, so the setpoint filter treats that error as a step.
        self._setpoint = tick.measurement if self._integral_gain else tick.setpoint
        setpoint, measurement = self._next_setpoint(tick), tick.measurement
        self._calm(setpoint, measurement)
        proportional = self._kp * (self._b * setpoint - measurement)
        self.integral = tick.applied - proportional - self._integral_gain * (setpoint - measurement)

    def arrive(self, tick: Tick, holding: float) -> None:
        """Take over as `start` does, but so that zero error gives the heater output `holding`."""
        self._setpoint = tick.setpoint
        self._calm(tick.setpoint, tick.measurement)
        self.integral = holding - self._kp * (self._b - 1) * tick.setpoint

    def _calm(self, setpoint: float, measurement: float) -> None:
        if self._filter:
            self._filter.start(measurement)
        self._derivative = 0.0
        self._derivative_error = self._c * setpoint - measurement

    def _next_setpoint(self, tick: Tick) -> float:
        return tick.setpoint + self._setpoint_pole * (self._setpoint - tick.setpoint)

    def step(self, tick: Tick) -> float:
        setpoint, measurement = tick.setpoint, tick.measurement
        if self._is_filtered:
            self._setpoint = setpoint = self._next_setpoint(tick)
            measurement = self._filter.step(measurement) if self._filter else measurement
        derivative_error = self._c * setpoint - measurement
        self._derivative = derivative = self._derivative_decay * self._derivative + self._derivative_gain * (
            derivative_error - self._derivative_error
        )
        self._derivative_error = derivative_error
        growth = self._integral_gain * (setpoint - measurement)
        wanted = self._kp * (self._b * setpoint - measurement) + self.integral + growth + derivative
        if wanted > tick.high:
            self.integral += min(growth, max(growth - (wanted - tick.high), 0.0))
            return tick.high
        if wanted < tick.low:
            self.integral += max(growth, min(growth + (tick.low - wanted), 0.0))
            return tick.low
        self.integral += growth
        return wanted

    def linearise(self) -> tuple[Linearised, ...]:
        difference = (1.0, -1.0)
        integrator = difference if self._integral_gain else (1.0,)
        smoother = (1.0, -self._derivative_decay) if self._derivative_gain else (1.0,)

        def numerator(proportional_weight: float, derivative_weight: float) -> tuple[float, ...]:
            return add(
                multiply([self._kp * proportional_weight], integrator, smoother),
                multiply([self._integral_gain], smoother),
                multiply([self._derivative_gain * derivative_weight], difference, integrator),
            )

        above, below = self._filter.polynomials() if self._filter else ((1.0,), (1.0,))
        return (
            Linearised(
                r=multiply(integrator, smoother, below),
                s=multiply(numerator(1.0, 1.0), above),
                t=multiply(numerator(self._b, self._c), below),
                setpoint_pole=self._setpoint_pole,
            ),
        )
