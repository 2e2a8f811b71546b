"""Layer 3, the heat bound: the plant stays under its limit even if the sensor lies.

Copies of the thermal model run beside the loop. The *tracker* follows every reading, and learns lasting
loads. The *forecast* follows none, and is renewed from the tracker whenever a healthy load would excuse the
gap between it and the reading. While the reading stands still, or once it has fallen away, the forecast
runs on alone. The *hottest* copy is the forecast with all the extra heat that the model may be wrong by. The
output is capped so that a temperature between these two stays under the limit.
"""

import math
from collections import deque
from typing import NamedTuple

from heatloop_edge.dynamics.neighbours import OtherHeat
from heatloop_edge.dynamics.thermal import HeatBalance, Temperatures
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.state import Trip
from heatloop_edge.protocol.thermal import Thermal
from heatloop_edge.safety import reasons
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.estimate import Estimate, Flows
from heatloop_edge.safety.fall import Fall
from heatloop_edge.safety.noise import NoiseEstimator
from heatloop_edge.safety.settings import ProtectionSettings
from heatloop_edge.safety.symptoms import IdleSpell, Standstill


class Basis(NamedTuple):
    """The model that the bound works from, how far it may be off, and the input at full output."""

    model: Thermal
    tolerances: th.Tolerances
    full: float
    room: float  # With its heater off, the plant may rest as far along as this, °C.


class HeatBound:
    def __init__(
        self,
        basis: Basis,
        settings: ProtectionSettings,
        limits: Limits,
        period: float,
        sensor: NoiseEstimator,
    ) -> None:
        self.basis, self._settings, self._sensor = basis, settings, sensor
        model, self._tolerances, self._full, _ = basis
        self._sign = math.copysign(1.0, model.heating_rate * self._full)
        self._full_flow = abs(model.heating_rate * self._full)
        self._room = model.ambient
        self._limit = self._rise(limits.max_temperature if self._sign > 0 else limits.min_temperature)
        self._reaction = model.reaction_time + 2 * period
        step = min(max(self._reaction / th.STEPS_PER_REACTION, th.STEP_TIMES[0]), th.STEP_TIMES[1])
        self._ticks = max(round(max(step, model.delay / th.MOST_STEPS) / period), 1)
        self._step = self._ticks * period
        self._peak_step = max(model.element_lag(model.temperature) / th.PEAK_STEPS, self._step)
        self._delay_steps, rest = divmod(model.delay, self._step)
        self._balance = HeatBalance(model.model_copy(update={"sensor_lag": model.sensor_lag + rest}))
        self.fall: Fall | None = None
        self.tracker: Estimate
        self.forecast: Estimate
        self.hottest: Estimate
        self.cap = 1.0  # This is the most output, as a share of full output.
        self.unproven = 0.0  # After a fall has tripped, nothing is learnt or excused below this rise, K.
        self.accepted_load = 1.0  # An engineer has accepted this multiple of the model's holding output.
        self.warmed_to = -math.inf  # Zones that the model does not know may warm the plant to this, °C.
        self._accepting = 0.0  # So many learning times are left in which any load is learnt.

    def start(self, reading: float, input: float, power: float, loss: float, wall: float | None) -> None:
        """Begin from a plant whose walls may be anywhere between it and `wall`, or else the room."""
        self.tracker = Estimate(self._state_at(reading, input * power), power, loss)
        self._wall_doubt = max(
            self._rise(reading) - (0.0 if wall is None else max(self._rise(wall), 0.0)), 0.0
        )
        self._settled_loss = loss  # This follows the learnt loss more slowly.
        self._inputs: list[float] = []
        self._pending = deque([input] * int(self._delay_steps))  # These have yet to show in the reading.
        self._unexplained = 0.0  # No healthy load could have taken this much of the missing heat, K.
        self._missing = 0.0  # This is the flow that has been missing of late, K/s.
        self._idle: IdleSpell | None = None
        self._recent: deque[tuple[Flows, float]] = deque(maxlen=3)  # Each has its `_missing` beside it.
        self._trust()

    def inherit_fall(self, old: "HeatBound", input: float) -> None:
        """A fall outlives a change of the model, so that no retuning can clear it."""
        if old.fall and old._sign == self._sign:
            self.fall, old.fall.honest = old.fall, self.tracker
            self.forecast = Estimate(self._state_at(old.forecast.state.body, input))
            self.hottest = Estimate(self._state_at(old.hottest.state.body, input), 1 + th.MOST_HEAT)
            self.cap = self._cap(OtherHeat())

    def accept(self) -> None:
        """Believe the reading again, and learn the load that the plant now has, however large it is."""
        self._accepting, self._unexplained, self.unproven, self.cap = th.SETTLING, 0.0, 0.0, 1.0
        self._trust()

    def postpone_judgement(self) -> None:
        """While an interlock is open, a fall is no evidence against the sensor.

        The sensor may yet have been knocked out of place through the open door. So the fall is kept, and is
        judged from when the heat returns, with the patience that an open door gets.
        """
        if old := self.fall:
            self.fall = Fall(self.tracker, old.contact, th.ABRUPT_TIME, self._tolerances)
            self.fall.is_sudden = old.is_sudden

    def shift_readings(self, step: float) -> None:
        """Another sensor reads `step` K more. A gap between model and reading stays as wide as it was."""

        def shifted(estimate: Estimate) -> Estimate:
            return estimate._replace(state=Temperatures(*(each + step for each in estimate.state)))

        self.tracker, self.forecast = shifted(self.tracker), shifted(self.forecast)
        if self.fall:
            self.fall.honest = shifted(self.fall.honest)

    @property
    def coolest_wall(self) -> float:
        """The walls have come at least this far, °C."""
        return self.tracker.state.wall - self._sign * self._wall_doubt

    @property
    def is_trusting(self) -> bool:
        """Whether the forecast has just been renewed, so that nothing is lost if another bound takes over."""
        return not self._age

    @property
    def hides_heat(self) -> bool:
        """Whether the learnt load is so large that, if it is a sensor reading low, the limit is passed."""
        load, model = self.tracker.loss / self.tracker.power / self.accepted_load, self.basis.model
        loss = self._sign * model.heat_loss(self.tracker.state.body)
        at_limit = self._sign * model.heat_loss(self._room + self._sign * self._limit)
        is_large = min(load, 1 / self.tracker.power) > th.HIDDEN_HEAT or load > self._tolerances.odd_load
        return (
            is_large
            and load * loss * (1 + self._tolerances.heat) > at_limit
            and not (self._accepting or self._idle)
        )

    def watch(self, reading: float, input: float, load: OtherHeat, is_boiling: bool) -> Trip | None:
        """Follow one period. `input` is that of the period just ended, and `load` is measured heat."""
        self._inputs.append(input)
        if len(self._inputs) < self._ticks:
            return None
        self._pending.append(sum(self._inputs) / self._ticks)
        self._inputs, input = [], self._pending.popleft()
        level = input / self._full
        flows = self._track(reading, input, load, is_learning=level > th.IDLE and not is_boiling)
        # A cooler's strength is unknown, so on a split range the copies that run alone do not count on it.
        heat = input if level > 0 else 0.0
        self.forecast = self.forecast.after(self._balance, heat, self._step, load)
        self.hottest = self.hottest.after(self._balance, heat, self._step, load)
        rise = self._rise(self.forecast.state.sensor)
        gap = rise - self._rise(reading)
        clear = self._tolerances.fall * max(rise, 0.0) + th.LEAST_FALL + self._sensor.blur
        self._make_excuses(flows, rise, level)
        self._note_standstill(flows, level > th.IDLE, is_boiling)
        trip = None
        if level <= th.IDLE and rise < self._settings.ambient_swing:
            self._trust()  # At rest, the gap only shows that the room is not that of the model.
        elif self.fall:
            self.fall.honest = self.fall.honest.after(self._balance, heat, self._step, load)
            trip = self._judge(self.fall, reading, max(rise, clear), clear)
        elif self._standstill:
            pass
        elif gap <= self._excuse or is_boiling:
            self._trust()
        elif gap > self._excuse + clear:
            # What the tracker has learnt since the fall began is the fall itself.
            self.tracker = self.forecast._replace(state=self.tracker.state)
            self.fall = Fall(
                self.tracker, self._rise(reading) / max(rise, clear), self._age, self._tolerances
            )
        is_doubted = self.fall or self._standstill or (self._age and gap > th.CAPPED_GAP * clear)
        self.cap = self._cap(load) if is_doubted else 1.0
        return trip or self._frozen(reading) or self._stuck(reading, level, flows, clear)

    def _rise(self, temperature: float) -> float:
        return self._sign * (temperature - self._room)

    def _state_at(self, temperature: float, input: float) -> Temperatures:
        model = self.basis.model
        element = model.element_temperature(temperature, model.heating_rate * input)
        return Temperatures(element, temperature, temperature, temperature)

    def _trust(self) -> None:
        """Renew the forecast from the tracker, with no more load than may be learnt."""
        state, power, loss = self.tracker
        if self._rise(state.sensor) > self.unproven:
            self.unproven = 0.0
        # A load that has just gone is not unlearnt yet, and the forecast must not count on it.
        gone = max(-self._missing - self._sensor.blur / self._reaction, 0.0)
        if gone and (losing := self._sign * self.basis.model.heat_loss(state.body)) > 0:
            loss = max(loss - gone / losing, loss / (1 + self._tolerances.loss))
        self.forecast = Estimate(
            state, power, min(loss, power * self._tolerances.most_load * self.accepted_load)
        )
        self.hottest = self.forecast._replace(power=power * (1 + th.MOST_HEAT))
        self._trusted = state.sensor
        self._standstill: Standstill | None = None
        self.fall, self._excuse, self._age = None, 0.0, 0.0

    def _track(self, reading: float, input: float, load: OtherHeat, is_learning: bool) -> Flows:
        model, sign, step = self.basis.model, self._sign, self._step
        tracker = self.tracker.after(self._balance, input, step, load)
        element, body, _, sensor = tracker.state
        conductance = model.wall_conductance(body)
        shared = load.at(sensor, step) if model.neighbours else 0.0
        flows = Flows(
            missing=sign * (sensor - reading) / step,
            heating=max(sign * (model.element_flow(element, body) + shared), 0.0),
            losing=max(sign * model.heat_loss(body), 0.0) * tracker.loss,
            soaking=conductance * self._wall_doubt + th.SHARED_HEAT * abs(shared),
            least=th.LEAST_FLOW * self._full_flow,
        )
        self.tracker = tracker.moved_to(reading)
        self._missing += (flows.missing - self._missing) * step / max(self._reaction, step)
        self._wall_doubt *= math.exp(-step * conductance / model.wall_capacity)
        self._recent.append((flows, self._missing))
        if is_learning and not (self.fall or self.unproven):
            # The missing flow holds the noise of two readings. Weighed by flows that hold the same noise,
            # it would teach a bias, so the weights are those from before both.
            earlier, shortfall = self._recent[0]
            weighed = earlier._replace(missing=flows.missing)
            largest = max(weighed.heating, weighed.losing, weighed.least)
            resolving = self._sensor.blur / (th.LEARNING_ERROR * largest)
            share = step / max(th.LEARNING_REACTIONS * self._reaction, th.LEAST_LEARNING_TIME, resolving)
            learnt = self.tracker.learnt(weighed, share, shortfall, sign * self._wall_doubt)
            known = min(th.COLD_RISE * self._limit, self._rise(model.temperature) / 2)
            if self._rise(reading) < known and not self._accepting:
                # The model has seen the plant far hotter, so a great loss down here is a sensor coming off.
                most = max(self.tracker.loss / self.tracker.power, self._tolerances.cold_load)
                learnt = learnt._replace(loss=min(learnt.loss, most * learnt.power))
            self.tracker = learnt
            self._wall_doubt *= 1 - share
            self._settled_loss += (self.tracker.loss - self._settled_loss) * share / th.SETTLING
            if self._accepting:
                is_tracking = abs(self._missing) < th.LEARNING_ERROR * max(flows.heating, flows.least)
                self._accepting = max(self._accepting - share * is_tracking, 0.0)
                self.accepted_load = max(self.tracker.loss / self.tracker.power, 1.0)
        return flows

    def _make_excuses(self, flows: Flows, rise: float, level: float) -> None:
        """Add up the gap that a healthy load could open, and the missing heat that none could take."""
        tolerances, model = self._tolerances, self.basis.model
        usual_loss = flows.losing / min(self.tracker.loss, 1.0)
        warming = max(flows.heating - flows.losing, 0.0)
        by_load = tolerances.loss * usual_loss + tolerances.power * warming
        unknown = flows.soaking + (flows.heating + flows.losing if self._accepting else 0.0)
        if level <= th.IDLE:
            unknown += tolerances.cooling * self._full_flow
        if self.unproven:
            by_load = unknown = 0.0
        elif rise < th.COLD_RISE * self._limit:
            cold = max(th.COLD_POWER * flows.heating, self._settings.ambient_swing * model.loss)
            # A quick plant makes up for a part of any missing flow before its sensor shows it.
            unknown += max(cold / (1 + model.loss * model.sensor_lag) - tolerances.charge * warming, 0.0)
        self._excuse += (
            min(by_load, tolerances.speed * max(rise, 0.0) + tolerances.charge * warming) + unknown
        ) * self._step
        self._unexplained = max(self._unexplained + (flows.missing - by_load - unknown) * self._step, 0.0)
        self._age += self._step

    def _note_standstill(self, flows: Flows, is_heated: bool, is_boiling: bool) -> None:
        if self._sensor.repeats < self._ticks or is_boiling:
            self._standstill = None
        elif self._standstill or is_heated:
            model, (_, body, wall, _) = self.basis.model, self.tracker.state
            losing = self.forecast.loss * model.heat_loss(body) + model.wall_flow(body, wall)
            error = th.TRACKING_ERROR * abs(self._missing) + th.LEARNING_ERROR * flows.heating + flows.soaking
            # A door that is open has been learnt by the tracker alone.
            error += max(self.tracker.loss - self.forecast.loss, 0.0) * abs(model.heat_loss(body))
            self._standstill = self._standstill or Standstill(
                error + self._sensor.step / self._reaction, self._sensor.step
            )
            self._standstill.follow(self._step, flows.heating - self._sign * losing, model.loss)

    def _judge(self, fall: Fall, reading: float, rise: float, clear: float) -> Trip | None:
        fall.age += self._step
        fall.is_sudden = fall.is_sudden or self._unexplained > clear
        shown, honest = self._rise(reading), self._rise(fall.honest.state.sensor)
        if fall.compare(shown, rise, honest, self._sensor.blur, self._reaction):
            fall.honest = self.tracker
        # After a trip the gap shrinks as the plant cools, which says nothing of the sensor.
        if fall.is_made_good(rise - shown, clear) and not (self.unproven and self._idle):
            self._unexplained = 0.0
            self._trust()
            return None
        cooling_time = rise / abs(self.basis.model.heat_loss(self._room + self._sign * rise))
        if (self._idle and self._idle.time > self._reaction) or not fall.is_never_made_good(
            self._reaction, cooling_time, self._settings.patience
        ):
            return None
        before = self._rise(self._trusted)
        self.unproven = max(self.unproven, th.PROVING_RISE * before)
        if (
            before < self._settings.ambient_swing
            and shown < min(before, 0.0) - th.LEAST_FALL - self._sensor.blur
        ):
            return reasons.reversed_sensor(self._trusted, reading)
        if fall.contact < th.COLD:
            return reasons.no_response(fall.age, self._trusted, reading)
        return reasons.sensor_detached(fall.age, self.forecast.state.sensor, reading)

    def _frozen(self, reading: float) -> Trip | None:
        still, wait = self._standstill, self._reaction * self._settings.patience
        if not still or still.overdue_time < wait or self._sensor.repeats < th.FROZEN_READINGS:
            return None
        if self._rise(reading) > self._settings.ambient_swing:
            return reasons.frozen(still.time, reading)
        # A cold plant stands still by itself, so this is rather a heater that does not heat.
        is_late = still.time > th.ANSWER_REACTIONS * wait
        return reasons.no_response(still.time, reading, reading) if is_late else None

    def _stuck(self, reading: float, level: float, flows: Flows, clear: float) -> Trip | None:
        if level > th.IDLE:
            self._idle = None
            return None
        idle = self._idle = self._idle or IdleSpell(self._tolerances.stuck)
        # While the relay took over, some of its heat was learnt as a smaller loss. A charge that was learnt
        # to be lighter would cool faster, but that is too unsure to trip on.
        loss = max(self._settled_loss, self.tracker.loss) / max(self.tracker.power, 1.0)
        arrived = flows.losing * (loss / self.tracker.loss - 1) - flows.missing
        rise, rest = self._rise(reading), max(self._rise(self.basis.room), 0.0)
        rest = max(rest, self.warmed_to - self._room)
        idle.follow(
            self._step, rise, arrived / self._full_flow / self.tracker.power + min(level, 0.0), self._reaction
        )
        # Hot walls bring the temperature back after a door has closed, but not to where it has been.
        is_hot = rise > max(idle.peak - clear, rest + self._settings.ambient_swing)
        has_waited = idle.heated_time > th.ANSWER_REACTIONS * self._reaction * self._settings.patience
        return reasons.stuck(idle.time, reading) if is_hot and has_waited else None

    def _feared(self) -> Estimate:
        """The forecast, with the extra heat that the model needs if the sensor is as loose as it has seemed.

        A loose sensor's contact stays as it was, so a gap that narrows may be the model drifting.
        """
        is_still = self._standstill and not self.fall
        share = (th.STANDSTILL_HEAT if is_still else self._tolerances.heat) / th.MOST_HEAT
        rise = self._rise(self.forecast.state.sensor)
        if self.fall and (doubt := self._rise(self.hottest.state.sensor) - rise) > 0:
            share += self.fall.crept * rise / doubt
        return self.forecast.towards(self.hottest, min(share, 1.0))

    def _cap(self, load: OtherHeat) -> float:
        """The share of full output that, given for a while and then cut, just keeps under the limit."""
        estimate = self._feared()
        for input in self._pending:
            estimate = estimate.after(
                self._balance, input if input / self._full > 0 else 0.0, self._step, load
            )
        ceiling = self._limit
        if self.fall and self.fall.contact < th.COLD:
            ceiling -= (1 - self._tolerances.reach) * max(ceiling - self._rise(self._trusted), 0.0)
        high = self._peak(estimate, self._full, load)
        if high <= ceiling:
            return 1.0
        low = self._peak(estimate, 0.0, load)
        return (ceiling - low) / (high - low) if low < ceiling else 0.0

    def _peak(self, estimate: Estimate, input: float, load: OtherHeat) -> float:
        peak = -math.inf
        for _ in range(th.HELD_STEPS):
            estimate = estimate.after(self._balance, input, self._peak_step, load)
            peak = max(peak, self._rise(estimate.state.body))
        for _ in range(th.MOST_STEPS):
            estimate = estimate.after(self._balance, 0.0, self._peak_step, load)
            if self._rise(estimate.state.body) <= peak:
                break
            peak = self._rise(estimate.state.body)
        return peak
