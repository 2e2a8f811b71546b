"""The devices of one loop, joined into one."""

import math
from collections.abc import Callable, Iterable, Mapping

from heatloop_edge.devices.device import Device, Reading, bounded
from heatloop_edge.devices.wiring import DEVICES, WiredPart, Wiring
from heatloop_edge.errors import InputError
from heatloop_edge.extras import MissingLibrary
from heatloop_edge.plugins import log_traceback


def build_device(wiring: Wiring, shared: dict[str, object], period: float) -> Device:
    """The device of a loop. `shared` is one dict for all loops of an agent. No hardware is touched."""
    return WiredDevice(wiring, {part.key: _build_part(part, shared, period) for part in wiring.parts()})


def _build_part(part: WiredPart, shared: dict[str, object], period: float) -> Device:
    settings = part.settings
    try:
        with DEVICES.blaming(part.kind):
            if part.is_driven and (hazard := settings.hazard()):
                raise InputError(hazard)
            device: object = (settings.build if part.is_driven else settings.build_sensor)(shared, period)
            if not isinstance(device, Device):
                raise TypeError(f"build returned {type(device).__name__}, not a Device")
            return device
    except InputError as error:
        kind = MissingLibrary if isinstance(error, MissingLibrary) else InputError
        raise kind(f"{part.key}: {error}") from None


class WiredDevice(Device):
    def __init__(self, wiring: Wiring, parts: Mapping[str, Device]) -> None:
        self.parts = parts
        self._calibration, self._linearisation = wiring.calibration, wiring.linearise
        self._driven = [parts[part.key] for part in wiring.parts() if part.is_driven]
        self._sensor = parts["device" if wiring.device else "sensor"]
        self._heater = self._driven[0] if wiring.has_actuator else None
        self._cooler = parts.get("cooler")
        self._signals = {name: parts[f"signals.{name}"] for name in wiring.signals}
        self._outputs = {name: parts[f"outputs.{name}"] for name in wiring.outputs}
        self._is_in_percent = bool(wiring.cooler or wiring.linearise)
        if self._heater:
            self.input_unit, self.input_range = self._heater.input_unit, self._heater.input_range
            self.pulses = self._heater.pulses
        if self._is_in_percent:
            can_cool = self._cooler or self.input_range[0] < 0
            self.input_unit, self.input_range = "%", (-100.0 if can_cool else 0.0, 100.0)
        self.signals = (*self._sensor.signals, *self._signals)
        self.outputs = (*(self._heater.outputs if self._heater else ()), *self._outputs)
        self.sentinels = tuple(map(self._calibrated, self._sensor.sentinels))
        names = self.signals + self.outputs
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"signals: two signals or outputs of one loop have the name {twice[0]!r}")

    def open(self) -> None:
        try:
            for part in self.parts.values():
                part.open()
        except BaseException:
            self.close()
            raise
        main = self._heater or self._sensor
        self.identity, self.hard_limit = main.identity, main.hard_limit
        self.warnings = tuple(dict.fromkeys(each for part in self.parts.values() for each in part.warnings))

    @property
    def is_relay_on(self) -> bool | None:
        return self._heater.is_relay_on if self._heater else None

    def read(self, now: float) -> Reading:
        # Actuators are read too: they keep time by it, and may have cut the heater themselves.
        readings = {part: _read(part, now) for part in self.parts.values()}
        main = readings[self._sensor]
        signals = dict(main.signals)
        for name, part in self._signals.items():
            value = readings[part].value
            if value is not None and not readings[part].fault and value not in part.sentinels:
                signals[name] = value
        return Reading(
            None if main.value is None else self._calibrated(main.value),
            main.fault,
            {name: value for name, value in signals.items() if math.isfinite(value)},
            next((readings[part].latched for part in self._driven if readings[part].latched), None),
            {name: fault for name, part in self._signals.items() if (fault := readings[part].fault)},
        )

    def write(self, input: float, outputs: Mapping[str, float]) -> None:
        input = bounded(input, *self.input_range)
        heater, cooler = self._heater, self._cooler
        # Heater and cooler are never on together. The side that goes off is written first, and the other
        # waits while it finishes a pulse.
        if heater and cooler and input < 0:
            heater.write(0.0, outputs)
            _write_percent(cooler, 0.0 if heater.is_relay_on else -input)
        elif heater:
            if cooler:
                cooler.write(0.0, {})
            is_waiting = cooler and cooler.is_relay_on
            heater.write(0.0 if is_waiting else self._heater_signal(heater, input), outputs)
        for name, part in self._outputs.items():
            _write_percent(part, outputs.get(name, 0.0))

    def off(self) -> None:
        _try_all(self._driven, lambda part: part.off())

    def heater_off(self) -> None:
        if self._heater:
            self._heater.heater_off()

    def close(self) -> None:
        for key, part in self.parts.items():
            try:
                part.close()
            except Exception as error:  # A plug-in that breaks this rule must not leave the other parts on.
                log_traceback(f"closing the {key}", error)

    def cut_off(self, is_cut: bool) -> None:
        _try_all(self._driven, lambda part: part.cut_off(is_cut))

    def reset(self) -> None:
        _try_all(self._driven, lambda part: part.reset())

    def _calibrated(self, value: float) -> float:
        return self._calibration(value) if self._calibration else value

    def _heater_signal(self, heater: Device, input: float) -> float:
        if not self._is_in_percent:
            return input
        share, (least, most) = input / 100.0, heater.input_range
        if share < 0:
            return -share * least
        return most * (self._linearisation.signal(share) if self._linearisation else share)


def _read(part: Device, now: float) -> Reading:
    reading: object = part.read(now)
    if not isinstance(reading, Reading):
        raise TypeError(f"{type(part).__name__}.read returned {type(reading).__name__}, not a Reading")
    return reading


def _write_percent(part: Device, percent: float) -> None:
    part.write(bounded(percent, 0.0, 100.0) / 100.0 * part.input_range[1], {})


def _try_all(parts: Iterable[Device], action: Callable[[Device], None]) -> None:
    """One device that fails must not leave the others on."""
    errors = []
    for part in parts:
        try:
            action(part)
        except Exception as error:
            errors.append(error)
    if errors:
        raise errors[0]
