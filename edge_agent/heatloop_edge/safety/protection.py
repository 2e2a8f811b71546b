"""One loop's protection, in three layers. It detects and caps; the loop latches.

1. `sensor.py`: the limits, and which readings to believe.
2. `backstop.py`: rules that learn nothing and need no model.
3. `bound.py`: the heat bound, on the loop's model or on one that it learns from a heat-up.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Annotated

from pydantic import Field

from heatloop_edge.dynamics.neighbours import Neighbourhood, OtherHeat
from heatloop_edge.protocol.base import Report
from heatloop_edge.protocol.controllers import ControllerSpec
from heatloop_edge.protocol.limits import Limits
from heatloop_edge.protocol.models import PlantModel
from heatloop_edge.protocol.state import Mode, Trip
from heatloop_edge.protocol.thermal import NEIGHBOUR_HEAT, Thermal
from heatloop_edge.safety import reasons
from heatloop_edge.safety import thresholds as th
from heatloop_edge.safety.action import action_of
from heatloop_edge.safety.backstop import Backstop, room_for
from heatloop_edge.safety.bound import Basis, HeatBound
from heatloop_edge.safety.noise import NoiseEstimator
from heatloop_edge.safety.other_zones import OtherZones
from heatloop_edge.safety.rough_model import HeatUpLearner, from_transfer_function
from heatloop_edge.safety.sensor import SensorScreen
from heatloop_edge.safety.settings import ProtectionSettings

_Factor = Annotated[float, Field(gt=0)]


class ProtectionMemory(Report):
    """What the protection keeps across a restart. The field names are those of the state file."""

    learnt: Thermal | None = None  # This is the model from a heat-up, for a loop that has none.
    power: _Factor = 1.0
    loss: _Factor = 1.0
    accepted_load: _Factor = 1.0
    wall: float | None = None  # The walls had come at least this far, °C. Only a thermal model has any.
    unproven: float = 0.0  # The sensor has yet to follow the model up to this rise, K.
    has_fallen: bool = False  # The reading had fallen suddenly, and that was not yet made good.


class Protection:
    """Call `screen` and then `watch` on every tick, in every mode, and keep the output within `cap`."""

    def __init__(
        self, settings: ProtectionSettings, limits: Limits, period: float, sentinels: Iterable[float] = ()
    ) -> None:
        self._settings, self._limits, self._period = settings, limits, period
        self._screen = SensorScreen(limits, settings.spike, tuple(sentinels))
        self._sensor = NoiseEstimator()
        self._backstop: Backstop | None = None
        self._bound: HeatBound | None = None
        self._learner: HeatUpLearner | None = None
        self._memory = ProtectionMemory()
        self._model: PlantModel | None = None
        self._skipped: str | None = None
        self._skipped_at = self._watched_at = self._held_back_at = -math.inf
        self._input = 0.0
        self._is_unfinished = False  # The learnt model is of a heat-up that has not ended, or was spoilt.
        self._is_fall_expected = False  # The fall, if there is one, came with an open interlock.
        self._others = OtherZones(())
        self._neighbourhood: Neighbourhood | None = None
        self._reading: float | None = None  # This is a zone's last good one.
        self._shared = 0.0  # The neighbours gave this heat in the last period, K/s.
        self.retune(None, None)

    @property
    def alarms(self) -> Mapping[str, str]:
        """Present conditions short of a trip: code to explanation."""
        bound, fall = self._bound, self._bound and self._bound.fall
        is_held_back = fall and self._watched_at - self._held_back_at < th.SKIP_ALARM_TIME
        is_expected = fall and self._is_fall_expected and fall.age < th.ABRUPT_TIME + th.DOOR_TIME
        is_held_back = is_held_back and not (is_expected and fall and fall.age < th.RETURNING_TIME)
        hides_heat = bound and self._model and bound.hides_heat
        alarms = {
            "reading-skipped": self._skipped,
            "weak-response": self._backstop and self._backstop.is_stalled and reasons.WEAK_RESPONSE,
            "sudden-fall": fall and fall.is_alarming and not is_expected and reasons.SUDDEN_FALL,
            "hidden-heat": reasons.HELD_BACK if is_held_back else hides_heat and reasons.HIDDEN_HEAT,
        }
        return {code: text for code, text in alarms.items() if isinstance(text, str)}

    @property
    def zones(self) -> tuple[str, ...]:
        """The other zones of its machine. They may warm it, whatever its model says."""
        return self._others.names

    @zones.setter
    def zones(self, names: tuple[str, ...]) -> None:
        self._others = OtherZones(names)

    @property
    def signals(self) -> tuple[str, ...]:
        """The signals of other loops that `watch` reads."""
        known = self._neighbourhood.signals if self._neighbourhood else ()
        return (*known, *self._others.signals)

    @property
    def doubts_reading(self) -> bool:
        """Whether the reading has fallen away from the model, so that no other loop should count on it."""
        return bool(self._bound and (self._bound.fall or self._bound.unproven))

    def report(self) -> Mapping[str, float]:
        """Return the values that are worth recording in a trend."""
        if not (self._neighbourhood and self._thermal):
            return {}
        return {NEIGHBOUR_HEAT: self._shared / self._thermal.heating_rate}

    @property
    def noise(self) -> float:
        """The standard deviation of the sensor's noise, K; 0 without the heater checks."""
        return self._sensor.noise

    @property
    def cap(self) -> float | None:
        """The input that the coming period may not go beyond, if the heat bound sets one."""
        return self._bound.cap * self._full if self._bound and self._bound.cap < 1 else None

    @property
    def memory(self) -> ProtectionMemory:
        if not (bound := self._bound):
            return self._memory.model_copy(update={"has_fallen": False})
        return ProtectionMemory(
            learnt=None if self._is_unfinished else self._memory.learnt,
            power=bound.forecast.power,
            loss=bound.forecast.loss,
            accepted_load=bound.accepted_load,
            wall=bound.coolest_wall if bound.basis.tolerances == th.COMMISSIONED else None,
            unproven=bound.unproven,
            has_fallen=bool(bound.fall and bound.fall.is_alarming),
        )

    def restore(self, memory: ProtectionMemory, is_same_model: bool) -> None:
        """Take up what was learnt before a restart. Call it after `retune`, and before the first `watch`."""
        self._memory = memory if is_same_model else ProtectionMemory(learnt=memory.learnt)

    def retune(
        self, model: PlantModel | None, controller: ControllerSpec | None, bridge: float = 0.0
    ) -> None:
        """Judge by this model and tuning from now on. `bridge` is how long the law can coast, in seconds.

        Raises InputError, and changes nothing, for a model that cannot be computed with.
        """
        settings, limits, action = self._settings, self._limits, action_of(controller)
        sign, model = action.sign, model or action.model
        if model:
            effect = model.gain * (model.drive(limits.max_input) - model.drive(limits.min_input))
            sign = (effect > 0) - (effect < 0)
        # Of a split range, watch the side that heats.
        is_negative = limits.max_input <= 0 or (limits.min_input < 0 and sign < 0)
        full = limits.min_input if is_negative else limits.max_input
        thermal = model and (model.thermal or from_transfer_function(model, full))
        if model != self._model:
            self._memory = ProtectionMemory(learnt=self._memory.learnt, wall=self.memory.wall)
            self._neighbourhood = (
                Neighbourhood(thermal, self._period) if thermal and thermal.neighbours else None
            )
        self._model, self._thermal, self._action, self._full = model, thermal, action, full
        self._sign = -sign if is_negative else sign  # It is 0 while nothing says whether the loop heats.
        self._is_retuned = True
        self.stale_after = max(
            settings.sensor_timeout, th.STALE_PERIODS * self._period, min(bridge, settings.max_bridge)
        )

    def screen(self, now: float, value: float | None, fault: str | None = None) -> float | None:
        """The measurement to control on, or None if this reading is not to be believed."""
        measurement = self._screen.screen(now, value, fault)
        if measurement is None:
            self._skipped = self._skipped or f"A reading was skipped: {self._screen.problem}."
            self._skipped_at = now
        elif self._skipped and now - self._skipped_at > th.SKIP_ALARM_TIME:
            self._skipped = None
        return measurement

    def watch(
        self,
        now: float,
        measurement: float | None,
        applied: float,
        mode: Mode,
        setpoint: float | None,
        signals: Mapping[str, float],
    ) -> Trip | None:
        """Why the loop must trip now, or None. `applied` is the input of the period just ended."""
        trip = self._screen.too_hot or (
            self._screen.stale(now, self.stale_after) if measurement is None else None
        )
        load = self._load(signals, None if trip else measurement)
        if not self._settings.heater_checks or not math.isfinite(applied):
            return trip
        # The model's time goes on through a gap. A reading over the limit may be wild, and counts as one.
        if measurement is None or trip:
            if self._bound:
                self._bound.watch(self._sensor.value, applied, load, is_boiling=False)
            return trip
        self._sensor.add(measurement)
        backstop = self._set_up(measurement, applied)
        if backstop.sign > 0 and (self.zones or self._neighbourhood):
            known = self._neighbourhood.signals if self._neighbourhood else ()
            backstop.warmed_to = self._others.warmest(now, signals, known, coasting=backstop.wait / 2)
            if self._bound and not self._neighbourhood:
                self._bound.warmed_to = backstop.warmed_to
        is_boiling = self._settings.is_boiling(measurement)
        level, cap = applied / self._full, self._bound.cap if self._bound else 1.0
        if cap < 1 and level >= th.HIGH * cap:
            self._held_back_at = now
        trip = backstop.watch(now, measurement, level, cap, setpoint if mode == "auto" else None, is_boiling)
        if self._bound:
            trip = self._bound.watch(measurement, applied, load, is_boiling) or trip
        if not self._thermal:
            self._learn(backstop, measurement, applied, is_boiling)
        self._watched_at, self._input = now, applied
        return trip

    def reset(self) -> None:
        """Start the backstop's waits afresh. A fall is not forgotten, so a loose sensor trips again."""
        if self._backstop:
            self._backstop = Backstop(self._settings, self._sensor, self._backstop.sign, self._backstop.room)
        self._is_retuned, self._learner = True, None

    def accept(self) -> None:
        """Believe the reading, and take the plant as it now is for normal."""
        self.reset()
        if self._bound:
            self._bound.accept()

    def hold(self, is_held: bool) -> None:
        """Say before `watch` whether an interlock holds the heater off, so that the plant may cool fast."""
        fall = self._bound and self._bound.fall
        if not (fall and fall.is_alarming):
            self._is_fall_expected = is_held or (self._is_fall_expected and bool(fall))
        if is_held and self._bound:
            self._bound.postpone_judgement()

    def stand_in(self, now: float) -> None:
        """Say after `screen` that a second sensor gives this tick's reading."""
        self._screen.usable_at = now

    def change_sensor(self, step: float) -> None:
        """The readings now come from another sensor, which is known to read `step` K more."""
        self._sensor.forget()
        if self._bound and step * (self._sign or 1) < 0:
            self._bound.shift_readings(step)

    def _set_up(self, reading: float, input: float) -> Backstop:
        """Bring the layers in line with the tuning. That needs a reading, so it waits for one."""
        if self._backstop and not self._is_retuned:
            return self._backstop
        self._is_retuned, learnt, sign = False, self._memory.learnt, self._sign or 1
        if self._backstop is None or self._backstop.sign != sign:
            self._backstop = Backstop(self._settings, self._sensor, sign, room_for(reading, self._sign))
        self._backstop.retune(self._action, is_sign_known=self._sign != 0)
        if learnt and learnt.heating_rate * self._full * self._sign < 0:
            learnt, self._memory = None, ProtectionMemory()
        model, old = self._thermal or learnt, self._bound
        tolerances = th.COMMISSIONED if self._model and self._model.thermal else th.ROUGH
        if not self._thermal and self._is_unfinished:
            tolerances = th.UNFINISHED
        rests = [self._backstop.room]
        if self._model and not self._model.integrators:
            rests.append(self._model.steady_output(0.0))
        basis = (
            Basis(model, tolerances, self._full, max(rests, key=lambda each: sign * each)) if model else None
        )
        if basis is None:
            self._bound = None
        elif old is None or old.basis._replace(room=basis.room) != basis:
            self._bound = HeatBound(basis, self._settings, self._limits, self._period, self._sensor)
            self._bound.start(reading, input, self._memory.power, self._memory.loss, self._memory.wall)
            self._bound.accepted_load = self._memory.accepted_load
            self._bound.unproven = old.unproven if old else self._memory.unproven
            if old:
                self._bound.inherit_fall(old, input)
        return self._backstop

    def _learn(self, backstop: Backstop, reading: float, input: float, is_boiling: bool) -> None:
        """Keep the model of the highest heat-up so far. One during which the reading fell teaches nothing."""
        learner, bound, old = self._learner, self._bound, self._memory.learnt
        known = abs(old.temperature - old.ambient) if old and not self._is_unfinished else 0.0
        if is_boiling or (bound and (bound.unproven or (bound.fall and bound.fall.is_sudden))):
            self._learner = None
        elif learner is None:
            if input / self._full > th.IDLE and abs(reading - backstop.room) < self._settings.ambient_swing:
                self._learner = HeatUpLearner(backstop.room, reading, self._input, self._period, known)
        else:
            model = learner.add(input, reading, self._sensor.blur)
            is_done = learner.is_done(max(backstop.wait, th.UNTUNED_WAIT))
            if bound and not bound.is_trusting:
                return
            if model and (model is not old or is_done) and model.heating_rate * self._full * self._sign >= 0:
                # If no later fit was better, the factors that have made up for this one still hold.
                kept = self.memory if model is old else ProtectionMemory()
                self._memory = kept.model_copy(update={"learnt": model})
                self._is_retuned, self._is_unfinished = True, not is_done
            if is_done:
                self._learner = None

    def _load(self, signals: Mapping[str, float], reading: float | None) -> OtherHeat:
        """Follow the measured heat for one period: that of the neighbours, or else of the disturbances."""
        if not self._neighbourhood:
            return OtherHeat(self._disturbance(signals))
        self._reading = self._reading if reading is None else reading
        if self._reading is None:
            return OtherHeat()
        heat = self._neighbourhood.follow(signals, self._reading)
        self._shared = heat.at(self._reading)
        return heat

    def _disturbance(self, signals: Mapping[str, float]) -> float:
        """The heat that the measured disturbances of a transfer function bring, K/s."""
        if not (self._model and self._thermal and self._model.disturbances):
            return 0.0
        total = 0.0
        for name, channel in self._model.disturbances.items():
            effect = channel.gain * (signals.get(name, channel.nominal) - channel.nominal)
            total += effect if channel.integrators else effect * self._thermal.loss
        return min(max(total, -th.HOTTEST), th.HOTTEST) if math.isfinite(total) else 0.0
