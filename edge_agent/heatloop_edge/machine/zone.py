"""A loop that is a zone of a machine. It keeps its own law, limits and protection.

While the machine runs, the zone obeys its orders. While the machine is off, the zone may be run alone.
Either way its output stays within what the machine's coordinator allows.
"""

import math
from collections.abc import Hashable, Mapping
from itertools import islice
from typing import NamedTuple, Protocol

from heatloop_edge.control import Law
from heatloop_edge.devices.device import Reading
from heatloop_edge.errors import InputError
from heatloop_edge.experiments import InitialConditions
from heatloop_edge.loop.journal import LOCAL, Origin
from heatloop_edge.loop.loop import HAS_FALLEN, RESTARTED, Loop, Snapshot
from heatloop_edge.loop.memory import SavedLoop
from heatloop_edge.loop.modes import Operation
from heatloop_edge.loop.regulator import Balance, Preview
from heatloop_edge.loop.tuning import LoopTuning
from heatloop_edge.machine.coordinator import Coordinator, HeaterAccount
from heatloop_edge.machine.forecast import ZoneForecast, response_of
from heatloop_edge.protocol import commands, machines, stops
from heatloop_edge.protocol.state import Mode, Trip
from heatloop_edge.protocol.telemetry import MAX_EXTRAS, Sample

_RETUNE_STEP = 20.0  # K; radiation shortens an element's lag, but hardly over less than this
_AT_CAP = 1e-9  # of full output, for rounding


class ZoneOrder(NamedTuple):
    """What a machine asks of a zone. With neither a setpoint nor an input, the heater stands by."""

    setpoint: float | None = None  # °C, with the zone's offset
    input: float | None = None  # This is the heater output in the machine's heat-up test.
    preview: Preview | None = None
    outputs: Mapping[str, float] = {}
    most_duty: float = 1.0  # A soft start allows this share of full output.


class ZoneOwner(Protocol):
    """The machine, as its zones see it."""

    name: str
    coordinator: Coordinator

    def require_idle(self, zone: str) -> None: ...

    def take_back(self, zone: str) -> bool: ...

    def note_zone_off(self, zone: str) -> None: ...

    def note_zone_trip(self, zone: str, trip: Trip) -> None: ...


class Zone(Loop):
    """It is built like any loop, and is usable once its machine has called `join`."""

    order: ZoneOrder | None = None  # It has one for as long as it follows the machine.
    _owner: ZoneOwner
    _account: HeaterAccount
    _forecast: ZoneForecast | None = None
    _forecast_for: tuple[LoopTuning, float] | None = None  # It is made for this tuning and temperature.
    _allowed = 1.0  # The coordinator allows this duty in the present period.
    _saved: SavedLoop | None = None

    def join(self, owner: ZoneOwner, account: HeaterAccount, others: tuple[str, ...]) -> None:
        self._owner, self._account = owner, account
        self.zone_of, self.protection.zones = owner.name, others

    # What the machine reads.

    @property
    def held(self) -> str | None:
        return self._inputs.held

    @property
    def objection(self) -> str | None:
        """Why it must not come back on by itself, after a restart or a reload."""
        if self._saved and self._saved.protection.has_fallen:
            return HAS_FALLEN
        return "see its alarm" if stops.STAYS_OFF in self._notices else None

    def outset(self) -> InitialConditions:
        """Describe the zone for a heat-up test. Raise InputError if it cannot take part in one."""
        self._require_no_trial()
        return self._outset()

    def require_free(self, needs_law: bool) -> None:
        """Raise InputError unless it could follow the machine now."""
        self._require("start program")
        if needs_law:
            self._require_law()

    # What the machine does with it.

    def obey(self, order: ZoneOrder, is_resuming: bool = False) -> None:
        mode: Mode = "auto" if order.input is None else "manual"
        is_new = self.order is None or mode != self.mode
        if is_new:
            self._programmer.drop_start(f"its machine, {self.zone_of}, has started")
            if not is_resuming:
                self._notices = {}
            if is_resuming and self._saved:
                self._regulator.entry = Balance(self._saved.input, self._saved.error)
            elif self.mode == "off" or self.order:
                # There is no output to continue from, so the law meets its setpoint as a step.
                self._regulator.entry = Balance(0.0, 0.0)
            self.journal.change("operate", f"mode {mode}, under its machine {self.zone_of}")
        self.order = order
        setpoint = self._setpoint if order.setpoint is None else order.setpoint
        self._select(Operation(mode, setpoint, order.input or 0.0))

    def release(self, why: str) -> None:
        """Switch off with the machine, whether it was following it or running alone."""
        # A zone that waits to resume after a restart does so only if its revision has not changed.
        was_on = self.mode != "off" or stops.STAYS_OFF in self._notices
        self.switch_off(why)
        if was_on:
            self.journal.change("operate", f"mode off, with its machine {self.zone_of}: {why}")

    def release_with_notice(self, code: str, why: str) -> None:
        if self.mode != "off":
            self._give_notice(code, f"It has switched off: {why}.")
        self.switch_off(why)

    # Commands.

    def apply(self, action: commands.Action, origin: Origin = LOCAL, law: Law | None = None) -> None:
        is_off = isinstance(action, commands.Operate) and action.mode == "off"
        if action == commands.Operate(mode="auto") and self._owner.take_back(self.name):
            self.journal.change("operate", "mode auto", origin=origin)
            return
        if isinstance(action, commands.SetFollow) and action.follow:
            raise InputError(f"{self.name} takes its setpoint from its machine, {self.zone_of}")
        if isinstance(action, commands.Operate | commands.StartExperiment) and not is_off:
            self._owner.require_idle(self.name)
        super().apply(action, origin, law)
        if is_off:
            self._owner.note_zone_off(self.name)

    def _require_start(self) -> None:
        self._owner.require_idle(self.name)
        super()._require_start()

    def switch_off(self, why: str) -> None:
        self.order = None
        super().switch_off(why)

    def latch(self, trip: Trip) -> None:
        is_new = self._trip is None
        super().latch(trip)
        if is_new:
            self._owner.note_zone_trip(self.name, trip)

    # One period of control.

    def tick(self, now: float, reading: Reading) -> Sample:
        account, coordinator, driven = self._account, self._owner.coordinator, max(self.drive, 0.0)
        self._allowed = coordinator.allowance(account, now)
        sample, extras = super().tick(now, reading), {}
        account.duty = account.demand = max(self._input, 0.0) / self.ports.full_input
        if self._is_held_back:
            account.demand, extras[machines.HELD_BACK] = self._own_most_duty(), 1.0
        self._follow_temperature(driven / self.ports.full_input)
        if relay := account.relay:
            extras[machines.DRIVEN] = driven
            relay.account(now, max(self._input, 0.0) / self._pulse_input)
            if self._effective_mode == "off":
                relay.stop(now)
        coordinator.book(account, now)
        if extras:
            sample = sample._replace(
                extras=dict(islice({**extras, **(sample.extras or {})}.items(), MAX_EXTRAS))
            )
        return sample

    def _own_most_duty(self) -> float:
        most = self._manual_input if self.mode == "manual" else self.limits.max_input
        most = min(most, math.inf if self.protection.cap is None else self.protection.cap)
        return min(max(most, 0.0) / self.ports.full_input, self.order.most_duty if self.order else 1.0)

    def _cap(self) -> float | None:
        own, full = self.protection.cap, self.ports.full_input
        most = min(self._allowed, self.order.most_duty if self.order else 1.0) * full
        if most >= self.limits.max_input or self.limits.max_input <= 0 or (own is not None and own < most):
            return own
        return most

    @property
    def _is_held_back(self) -> bool:
        cap = self._regulator.most
        is_capped = cap is not None and cap != self.protection.cap and self._effective_mode != "off"
        return is_capped and self._input >= (cap or 0.0) - _AT_CAP * self.ports.full_input

    def _follow_temperature(self, duty: float) -> None:
        period = self.settings.period
        account, reading, made = self._account, self._measurement, self._forecast_for
        if self._forecast:
            self._forecast.follow(duty, reading, period)
        if reading is not None:
            account.temperature = reading - account.offset
            if made is None or made[0] is not self._tuning or abs(made[1] - reading) > _RETUNE_STEP:
                self._forecast_for = (self._tuning, reading)
                response = response_of(self._tuning, self.ports.full_input, period, reading)
                if response and self._forecast:
                    self._forecast.retune(response)
                else:
                    self._forecast = response and ZoneForecast(response, reading)
        account.forecast = self._forecast if self.order and self.order.setpoint is not None else None

    def _demanded_setpoint(self, signals: Mapping[str, float]) -> float | None:
        return self.order.setpoint if self.order else super()._demanded_setpoint(signals)

    def _preview(self) -> Preview | None:
        return self.order.preview if self.order else super()._preview()

    def _wanted_outputs(self) -> Mapping[str, float]:
        return self.order.outputs if self.order else super()._wanted_outputs()

    # Its device.

    @property
    def _pulse_input(self) -> float:
        """A relay is fully on during a pulse. Fast PWM keeps to its limit, which may guard an element."""
        pulses = self.ports.pulses
        return self.ports.full_input if pulses and pulses.cycle else self.limits.max_input

    @property
    def drive(self) -> float:
        relay = self._account.relay
        return self._input if relay is None or self._input < 0 else self._pulse_input * relay.is_on

    def snapshot(self) -> Snapshot:
        snapshot, relay = super().snapshot(), self._account.relay
        # The driver must not finish a pulse of its own, since the watts go to another zone.
        return snapshot._replace(is_held=True) if relay and not relay.is_on else snapshot

    def confirm_drive(self, drive: float) -> None:
        account = self._account
        share = float(drive > 0) if account.relay else max(drive, 0.0) / self.ports.full_input
        self._owner.coordinator.confirm(account, account.watts * share)

    def miss_output(self) -> None:
        super().miss_output()
        self._account.duty = self._account.demand = 0.0
        if self._account.relay:
            self._account.relay.stop(self._now)

    def lose_output(self) -> None:
        super().lose_output()
        self.miss_output()
        self._account.forecast = None

    def fingerprint(self) -> Hashable:
        # A program moves the setpoint on every tick, which the samples tell.
        order = self.order
        return super().fingerprint(), order and (order.preview is not None or order.setpoint)

    # Restarts.

    def save(self, why: str = RESTARTED) -> SavedLoop:
        """A zone that follows its machine is saved as off, so that only the machine can bring it back on."""
        saved = super().save(why)
        return saved.model_copy(update={"mode": "off"}) if self.order else saved

    def restore(self, saved: SavedLoop) -> None:
        super().restore(saved)
        self._saved = saved

    def _switch_on_again(self, saved: SavedLoop, has_cooled: bool) -> None:
        self._owner.require_idle(self.name)
        super()._switch_on_again(saved, has_cooled)
