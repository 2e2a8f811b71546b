"""A thermal model plans the input, and a PID acts on how far the reading is from the model's.

While the input is at a limit and the setpoint is far off, feedback can do nothing. The loop is then on an
*approach*: the PID rests, and the plan is made afresh each period from the observer's estimate. Otherwise
the model runs on uncorrected, so the PID alone closes the loop, and the loop has the PID's margins.

A zone's plan also makes up for the heat that it shares with its neighbours. It then acts as if they were as
warm as it is, which is the plant that its PID was designed for.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

from heatloop_edge.control.law import Law, Linearised, Tick, build_law
from heatloop_edge.control.observer import sensor_error
from heatloop_edge.control.ramps import common_part
from heatloop_edge.control.thermal.observer import ThermalEstimate, ThermalObserver, reaction_time
from heatloop_edge.control.thermal.planner import ThermalPlanner
from heatloop_edge.dynamics.neighbours import Neighbourhood
from heatloop_edge.protocol.controllers import PidSpec, ThermalSpec

_LEAST_NOISE = 0.01  # K, for a model that states none
_FAR = 10  # times the sensor's noise
_FAR_SHARE = 0.25  # of the proportional band
_LANDING = 1.0  # reaction times from the cut-back until the PID takes over
_SHARED_LAG = 0.5  # reaction times; the planner would pass on the noise of the neighbours' readings enlarged


class ThermalLaw(Law):
    def __init__(self, spec: ThermalSpec) -> None:
        self._spec, self._period = spec, spec.period
        self._feedback = build_law(spec.controller)
        self._neighbourhood = Neighbourhood(spec.thermal, spec.period)
        self.signals = (*self._feedback.signals, *self._neighbourhood.signals)
        self._noise = max(sensor_error(spec.model), _LEAST_NOISE)
        self._observer = ThermalObserver(spec.thermal, spec.period, self._noise)
        self._planner = ThermalPlanner(self._observer.balance, spec.period, self._noise / 4)
        self._reaction = reaction_time(spec.thermal, spec.period)
        pids = spec.controller.parts() or (spec.controller,)
        self._kp = max(abs(pid.kp) for pid in pids if isinstance(pid, PidSpec))
        self._model: ThermalEstimate  # runs on uncorrected
        self._readings: deque[float]  # the model's, from one dead time ago until now
        self._is_slewing = False  # whether the plan moved as fast as the input may
        self._planned = self._correction = 0.0  # the two parts of the input
        self._lasting = 0.0  # the correction, smoothed
        self._landing = 0.0  # s of the approach that are left
        self._shared = 0.0  # the heat from the neighbours, smoothed, K/s

    def start(self, tick: Tick) -> None:
        is_holding = tick.applied != 0 and abs(tick.setpoint - tick.measurement) < self._far(tick)
        # The law has not seen the neighbours while it rested.
        self._neighbourhood = Neighbourhood(self._spec.thermal, self._period)
        self._shared = self._heat_from_neighbours(tick)
        load = self._load_so_far(tick) if is_holding else 0.0
        self._observer.start(tick.measurement, tick.applied, load, self._shared)
        self._started_for: float | None = tick.setpoint
        self._hand_over(tick)
        self._landing = 0.0 if is_holding else _LANDING * self._reaction

    def step(self, tick: Tick) -> float:
        if self._started_for is not None:
            shift, self._started_for = tick.setpoint - self._started_for, None
            if abs(shift) > _FAR * self._noise:
                self._resume(tick, shift)
            return tick.clamp(tick.applied)
        self._observe(tick, tick.measurement)
        if self._is_pushing(tick):
            if self._landing <= 0:
                self._observer.doubt_strength()
            self._landing = _LANDING * self._reaction
        return self._run(tick, has_reading=True)

    def coast(self, tick: Tick) -> float:
        """The cut-back comes on time even without a reading."""
        self._started_for = None
        self._observe(tick, None)
        return self._run(tick, has_reading=False)

    def linearise(self) -> tuple[Linearised, ...]:
        return self._feedback.linearise()

    def report(self) -> Mapping[str, float]:
        return {"planned_input": self._planned}

    def _observe(self, tick: Tick, reading: float | None) -> None:
        if self._neighbourhood.signals:
            change = self._heat_from_neighbours(tick) - self._shared
            self._shared += change * self._period / (_SHARED_LAG * self._reaction)
            self._model = self._model._replace(shared=self._shared)
        self._observer.follow(tick.applied, reading, self._shared)

    def _heat_from_neighbours(self, tick: Tick) -> float:
        reading = tick.measurement + tick.datum
        return self._neighbourhood.follow(tick.signals, reading).at(reading, self._reaction)

    def _resume(self, tick: Tick, shift: float) -> None:
        """After a restart, the input that `start` was given held another temperature than the present one."""
        model, load = self._spec.thermal, self._model.load
        if load:
            load += model.heat_loss(tick.measurement + shift) - model.heat_loss(tick.measurement)
        self._observer.start(tick.measurement, tick.applied, load, self._shared)
        self._landing = _LANDING * self._reaction

    def _load_so_far(self, tick: Tick) -> float:
        """The input that has held the temperature is better evidence of the load than the model is."""
        model, preview = self._spec.thermal, tick.preview
        surplus = model.heating_rate * tick.applied + self._shared - model.heat_loss(tick.measurement)
        # Half way up a ramp, some of it is what the ramp takes.
        slope = (preview(self._period) - preview(0.0)) / self._period if preview else 0.0
        ramp = slope * (1 + model.element_capacity)
        return common_part(ramp, surplus) - surplus

    def _far(self, tick: Tick) -> float:
        span = tick.max_input - tick.min_input
        return max(_FAR * self._noise, _FAR_SHARE * span / self._kp)

    def _is_pushing(self, tick: Tick) -> bool:
        """Whether the input is at a limit or slewing, on the way to a setpoint that is still far off."""
        error = tick.setpoint - tick.measurement
        is_up = error * self._spec.thermal.heating_rate > 0
        is_at_most = tick.is_held_back or tick.applied >= tick.max_input
        is_at_limit = is_at_most if is_up else tick.applied <= tick.min_input
        return (is_at_limit or self._is_slewing) and abs(error) > self._far(tick)

    def _run(self, tick: Tick, has_reading: bool) -> float:
        if self._landing > 0:
            self._landing -= self._period
            if self._landing > 0:
                self._planned = self._plan(self._observer.present(), tick)
                return self._planned
            self._hand_over(tick)
        else:
            self._advance_model(self._planned)
        planned = self._plan(self._model, self._room(tick))
        expected = self._readings[0]
        rest = tick.through(lambda input: input - planned)
        rest.setpoint, rest.measurement, rest.preview = 0.0, tick.measurement - expected, None
        rest.applied, rest.datum = self._correction, tick.datum + expected
        self._correction = (self._feedback.step if has_reading else self._feedback.coast)(rest)
        self._lasting += (self._correction - self._lasting) * self._period / self._reaction
        self._planned, self.alarm = planned, self._feedback.alarm
        # Rounding could leave the sum just short of a bound, where it would not count as being at it.
        if self._correction >= rest.high:
            return tick.high
        if self._correction <= rest.low:
            return tick.low
        return planned + self._correction

    def _plan(self, estimate: ThermalEstimate, tick: Tick) -> float:
        planned = self._planner.plan(estimate, tick)
        self._is_slewing = planned in (tick.low, tick.high) and tick.min_input < planned < tick.max_input
        return planned

    def _room(self, tick: Tick) -> Tick:
        """The bounds that are left for the plan, beside the PID's lasting correction."""
        room = replace(
            tick, min_input=tick.min_input - self._lasting, max_input=tick.max_input - self._lasting
        )
        room.advance(self._planned, self._period)
        return room

    def _hand_over(self, tick: Tick) -> None:
        """Put the model on the estimate, and let the PID start with nothing to correct."""
        self._model = self._observer.estimate
        self._readings = deque([self._model.state.sensor], maxlen=len(self._observer.inputs) + 1)
        for input in self._observer.inputs:
            self._advance_model(input)
        self._planned, self._correction, self._lasting, self._landing = tick.applied, 0.0, 0.0, 0.0
        datum = tick.datum + self._readings[0]
        self._feedback.start(Tick(0.0, 0.0, signals=tick.signals, datum=datum))

    def _advance_model(self, input: float) -> None:
        self._model = self._model.after(self._observer.balance, input, self._period)
        self._readings.append(self._model.state.sensor)


def build(spec: ThermalSpec) -> Law:
    return ThermalLaw(spec)
