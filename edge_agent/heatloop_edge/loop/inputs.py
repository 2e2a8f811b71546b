"""The signals that take part in a loop's protection: further sensors, interlocks and the heater current."""

from collections.abc import Callable, Iterator

from heatloop_edge.errors import InputError
from heatloop_edge.loop.journal import Journal
from heatloop_edge.loop.settings import LoopSettings, Ports
from heatloop_edge.protocol.state import Trip
from heatloop_edge.safety import Protection
from heatloop_edge.safety.heater_current import CurrentMonitor
from heatloop_edge.safety.interlock import Interlock
from heatloop_edge.safety.second_sensor import CrossCheck, Fallback, LimitSensor

Read = Callable[[str], float | None]  # It returns a signal's present value, or None if that is missing.


class SafetyInputs:
    """Call `watch` on every tick, between the protection's `screen` and its `watch`."""

    def __init__(
        self, settings: LoopSettings, ports: Ports, protection: Protection, journal: Journal
    ) -> None:
        self.held: str | None = None  # This says why the heater is held off.
        self.trip: Trip | None = None
        self._settings, self._ports, self._protection, self._journal = settings, ports, protection, journal
        limits, period, spike = settings.limits, settings.period, settings.protection.spike
        self._interlocks = [Interlock(each) for each in settings.interlocks]
        self._loads = [
            LimitSensor(
                each.signal,
                limits.model_copy(update={"max_temperature": each.max_temperature}),
                spike,
                "its max_temperature in load_sensors",
            )
            for each in settings.load_sensors
        ]
        second, current = settings.second_sensor, settings.heater_current
        self._second = second and LimitSensor(second.signal, limits, spike, "limits.max_temperature")
        self._check = second and CrossCheck(second, period)
        self._fallback = Fallback(second.max_difference, period) if second and second.fallback else None
        self._current = current and CurrentMonitor(current, ports.relay, period)
        self._is_used = any(self._named())
        self._missing_since: dict[str, float] = {}  # Each key is the setting that names the signal.
        self._lost: list[str] = []

    def check(self, loop: str, require: Callable[[str], None]) -> None:
        """Raise an InputError that names the wrong setting. `require` refuses a signal that is not there."""
        kinds: dict[str, str] = {}
        for key, signal, kind in self._named():
            owner, _, name = signal.rpartition(".")
            try:
                require(signal)
                if kind and kinds.setdefault(signal, kind) != kind:
                    raise InputError(f"{signal} cannot be both a {kinds[signal]} and a {kind}")
                if owner == loop:
                    raise InputError(f"{signal} is of this loop: name one of its signals, or another loop's")
                if owner and name in ("input", "setpoint") and not key.startswith("interlocks"):
                    raise InputError(f"{signal} is not a measurement")
                if key == "heater_current" and not self._ports.has_actuator:
                    raise InputError("the loop has no heater")
            except InputError as error:
                raise InputError(f"loops.{loop}.{key}: {error}") from None

    @property
    def is_on_fallback(self) -> bool:
        return bool(self._fallback and self._fallback.is_standing_in)

    @property
    def alarms(self) -> dict[str, str]:
        alarms: dict[str, str] = {}
        if self._lost:
            alarms["signal-lost"] = f"There is no usable value of {', '.join(self._lost)}. Check the wiring."
        if overdue := [each.why_open or "" for each in self._interlocks if each.is_overdue]:
            alarms["interlock"] = f"The heater is held off: {', and '.join(overdue)}."
        if self._second and self._check and self._check.is_alarming:
            alarms["sensor-mismatch"] = (
                f"The sensor and {self._second.signal} disagree, so neither can stand in for the other. "
                "Check that both are in place."
            )
        if self._second and self.is_on_fallback:
            alarms["fallback-sensor"] = (
                f"The loop runs on its second sensor, {self._second.signal}. Check the first and its wiring."
            )
        if self._current and self._current.alarm:
            alarms["low-current"] = self._current.alarm
        return alarms

    def watch(self, now: float, first: float | None, read: Read, applied: float, is_on: bool) -> float | None:
        """Set `held` and `trip`, and return the reading that protection is to go by.

        `first` is the screened reading of the first sensor, and `applied` the input of the period just ended.
        """
        if not self._is_used:
            return first
        self._lost, trips = [], []
        for index, interlock in enumerate(self._interlocks):
            value = read(interlock.settings.signal)
            interlock.watch(now, value, is_on)
            self._note_missing(now, f"interlocks.{index}", interlock.settings.signal, value)
        holds = [each.why_open for each in self._interlocks if each.why_open]
        for index, load in enumerate(self._loads):
            load.read(now, read(load.signal))
            trips.append(load.trip)
            self._note_missing(now, f"load_sensors.{index}", load.signal, load.value)
            if now - load.usable_at >= self._protection.stale_after:
                holds.append(f"the load sensor {load.signal} has no reading")
        self._hold(", and ".join(holds) or None, is_on)
        if monitor := self._current:
            current = read(monitor.settings.signal)
            self._note_missing(now, "heater_current", monitor.settings.signal, current)
            if current is not None:
                trips.append(monitor.watch(current, applied / self._ports.full_input))
        if (second := self._second) and (check := self._check):
            second.read(now, read(second.signal))
            trips.append(second.trip)
            self._note_missing(now, "second_sensor", second.signal, second.value)
            if first is not None and second.value is not None:
                trips.append(check.compare(first, second.value, is_on and not self.held))
            first = self._choose(now, first, second.value, check.is_apart)
            if first is not None and self.is_on_fallback:
                trips.append(second.too_hot(first))
        self.trip = next(filter(None, trips), None)
        return first

    def blended(self, reading: float | None) -> float | None:
        """Return the reading for the controller, in which a change of sensor is spread over time."""
        return reading + self._fallback.blend if reading is not None and self._fallback else reading

    def _named(self) -> Iterator[tuple[str, str, str | None]]:
        """Yield each setting's key, its signal, and what kind of signal it needs, if any."""
        settings = self._settings
        if settings.second_sensor:
            yield "second_sensor", settings.second_sensor.signal, "temperature"
        if settings.heater_current:
            yield "heater_current", settings.heater_current.signal, "current"
        for at, sensor in enumerate(settings.load_sensors):
            yield f"load_sensors.{at}", sensor.signal, "temperature"
        for at, interlock in enumerate(settings.interlocks):
            is_switch = interlock.above is None and interlock.below is None
            yield f"interlocks.{at}", interlock.signal, "switch" if is_switch else None

    def _note_missing(self, now: float, key: str, signal: str, value: float | None) -> None:
        if value is not None:
            self._missing_since.pop(key, None)
        elif now - self._missing_since.setdefault(key, now) >= self._protection.stale_after:
            self._lost.append(f"{signal} ({key.partition('.')[0]})")

    def _hold(self, why: str | None, is_on: bool) -> None:
        if is_on and bool(why) != bool(self.held):
            self._journal.note("interlock", f"heater held off: {why}" if why else "heater released")
        self.held = why
        self._protection.hold(bool(why))

    def _choose(self, now: float, first: float | None, second: float | None, is_apart: bool) -> float | None:
        if not (fallback := self._fallback):
            return first
        was_standing_in = fallback.is_standing_in
        reading = fallback.choose(first, second, is_apart)
        if fallback.is_standing_in != was_standing_in:
            self._protection.change_sensor(fallback.step)
            self._journal.note(
                "sensor", f"on the {'first' if was_standing_in else 'second'} sensor", "warning"
            )
        if reading is not None and fallback.is_standing_in:
            self._protection.stand_in(now)
        return reading
